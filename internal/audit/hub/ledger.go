// Package hub keeps AWS Security Hub CSPM in step with the audit's findings.
// It is the only Security Hub that patrol knows, though AWS now gives the plain name to another.
package hub

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// LedgerVersion is the version of the ledger's JSON.
const LedgerVersion = 1

// Ledger is every finding that Security Hub may hold and is not yet done with.
// A report names a resolved finding once, and the ledger until its archive is accepted.
type Ledger struct {
	Version   int       `json:"version"`
	UpdatedAt time.Time `json:"updatedAt"`
	Entries   []Entry   `json:"entries"`
}

// Entry is one finding, as it was last seen.
type Entry struct {
	Finding   audit.Finding `json:"finding"`
	CreatedAt time.Time     `json:"createdAt"`
	State     State         `json:"state"`
}

// State is what the last audit made of a finding.
type State string

// The states.
const (
	Found     State = "found"
	Unchecked State = "unchecked" // the audit could not tell whether it still holds
	Resolved  State = "resolved"
)

// Next returns the ledger after the audit r, all of which is to be sent. If time runs out, its order
// leaves the least harm: the archives that are owed, then open findings from the worst, then muted ones.
//
// It compares r with the ledger itself, so a lost report, or audits that ran while the option was off,
// leave nothing open for ever and close nothing unseen.
func (l Ledger) Next(r audit.Report) Ledger {
	// Security Hub ignores an update that is no later than the last.
	next := Ledger{Version: LedgerVersion, UpdatedAt: r.GeneratedAt.UTC().Truncate(time.Millisecond)}
	if !next.UpdatedAt.After(l.UpdatedAt) {
		next.UpdatedAt = l.UpdatedAt.Add(time.Millisecond)
	}
	entries := make(map[string]Entry, len(l.Entries))
	var sent audit.Report
	for _, entry := range l.Entries {
		if entries[entry.Finding.ID] = entry; entry.State != Resolved {
			sent.Findings = append(sent.Findings, entry.Finding)
		}
	}
	set := func(f audit.Finding, state State) {
		f.New, f.Worse = false, ""
		entries[f.ID] = Entry{f, cmp.Or(entries[f.ID].CreatedAt, next.UpdatedAt), state}
	}
	sinceSent := r
	sinceSent.Findings, sinceSent.Resolved, sinceSent.Unchecked = slices.Clone(r.Findings), nil, nil
	sinceSent.Compare(&sent)
	for _, f := range slices.Concat(sinceSent.Resolved, r.Resolved) {
		set(f, Resolved)
	}
	for _, f := range slices.Concat(sinceSent.Unchecked, r.Unchecked) {
		set(f, Unchecked)
	}
	for _, f := range r.Findings {
		if !f.Provisional { // which is too weak to open one, but Compare has it keep one open
			set(f, Found)
		}
	}
	next.Entries = slices.SortedFunc(maps.Values(entries), func(a, b Entry) int {
		return cmp.Or(cmp.Compare(a.turn(), b.turn()), audit.ByUrgency(a.Finding, b.Finding), cmp.Compare(a.Finding.ID, b.Finding.ID))
	})
	return next
}

// turn puts the archives first. Of the rest, ByUrgency puts the muted last.
func (e Entry) turn() int {
	if e.State == Resolved {
		return 0
	}
	return 1
}

// Without returns the ledger less the resolved findings whose ids Security Hub accepted.
func (l Ledger) Without(accepted map[string]bool) Ledger {
	l.Entries = slices.DeleteFunc(slices.Clone(l.Entries), func(e Entry) bool { return e.State == Resolved && accepted[e.Finding.ID] })
	return l
}
