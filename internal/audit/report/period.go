package report

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// NotCompared begins the warning of a report that knew nothing of the one before it. Stored reports are recognised by it.
const NotCompared = "the last report could not be read, so every finding counts as new"

// WasNotCompared reports whether r lacks what the reports before it knew.
func WasNotCompared(r audit.Report) bool {
	return slices.ContainsFunc(r.Warnings, func(warning string) bool { return strings.HasPrefix(warning, NotCompared) })
}

// Period is what the stored reports of a period say of each finding. It keeps the findings, and not the reports.
type Period struct {
	Since time.Time `json:"since"`
	Until time.Time `json:"until"`
	// Reports counts those that were read, and IncompleteReports those of them in which a source failed.
	Reports           int            `json:"reports"`
	IncompleteReports int            `json:"incompleteReports"`
	FirstReportAt     time.Time      `json:"firstReportAt,omitzero"`
	LastReportAt      time.Time      `json:"lastReportAt,omitzero"`
	Unread            []UnreadReport `json:"unread,omitempty"`
	PolicyChanges     []PolicyChange `json:"policyChanges,omitempty"`

	findings      []*PeriodFinding
	latest        map[string]*PeriodFinding // by id
	lastHadPolicy bool                      // the last report that was read recorded its policy
	followsOn     bool                      // the stored report before the next one was read
}

// UnreadReport is a stored report that could not be read.
type UnreadReport struct {
	At    time.Time `json:"generatedAt"`
	Error string    `json:"error"`
}

// PolicyChange is a report whose policy differed from the one before.
type PolicyChange struct {
	At time.Time `json:"generatedAt"`
	audit.PolicyUsed
}

// PeriodFinding is one finding from when it was first seen. One that is resolved and comes back has two.
type PeriodFinding struct {
	ID          string         `json:"id"`
	Rule        string         `json:"rule"`
	Severity    audit.Severity `json:"severity"` // the worst that it had in the period
	Subject     string         `json:"subject"`
	TokenID     string         `json:"tokenId,omitempty"`
	Owner       string         `json:"owner,omitempty"`
	Message     string         `json:"message"`
	Muted       bool           `json:"muted"`
	Provisional bool           `json:"provisional,omitempty"` // no report of the period confirmed it
	Status      FindingStatus  `json:"status"`

	FirstSeenAt time.Time `json:"firstSeenAt"`
	// SeenEarlier means that it was first seen at or before FirstSeenAt.
	SeenEarlier bool      `json:"seenEarlier,omitempty"`
	LastOpenAt  time.Time `json:"lastOpenAt"` // the last report that had it, checked or not
	ResolvedAt  time.Time `json:"resolvedAt,omitzero"`
	// PolicyChanged is "yes", "no" or "not recorded", of the report that resolved it.
	PolicyChanged string `json:"policyChanged,omitempty"`
}

// FindingStatus is what the period's last report says of a finding.
type FindingStatus string

// The statuses.
const (
	StatusOpen      FindingStatus = "open"
	StatusUnchecked FindingStatus = "unchecked" // still open, and could not be checked again
	StatusUnknown   FindingStatus = "unknown"   // later reports lack it or could not be read, and none says that it was resolved
	StatusResolved  FindingStatus = "resolved"
)

// AddUnread notes that the next stored report could not be read.
func (p *Period) AddUnread(at time.Time, err error) {
	p.Unread, p.followsOn = append(p.Unread, UnreadReport{at, err.Error()}), false
	p.forgetWhatIsOpen()
}

// Add takes the next stored report. They must come oldest first.
func (p *Period) Add(r audit.Report) {
	if p.Reports++; p.Reports == 1 {
		p.FirstReportAt, p.latest = r.GeneratedAt, map[string]*PeriodFinding{}
	}
	if !r.Complete {
		p.IncompleteReports++
	}
	if r.PolicyChanged {
		p.PolicyChanges = append(p.PolicyChanges, PolicyChange{r.GeneratedAt, r.Policy})
	}
	p.forgetWhatIsOpen()
	compared := !WasNotCompared(r)
	for _, f := range r.Findings {
		p.open(r, f, StatusOpen, compared)
	}
	for _, f := range r.Unchecked {
		p.open(r, f, StatusUnchecked, compared)
	}
	for _, f := range r.Resolved {
		p.resolve(r, f)
	}
	p.LastReportAt, p.lastHadPolicy, p.followsOn = r.GeneratedAt, r.Policy.SHA256 != "", true
}

func (p *Period) forgetWhatIsOpen() {
	for _, entry := range p.latest {
		if entry.Status != StatusResolved {
			entry.Status = StatusUnknown
		}
	}
}

func (p *Period) open(r audit.Report, f audit.Finding, status FindingStatus, compared bool) {
	first, earlier := f.FirstSeenAt, f.SeenEarlier || !compared
	if first.IsZero() { // earlier releases did not record it, so only the report before can show that it is new
		first, earlier = r.GeneratedAt, !p.followsOn || !compared || status == StatusUnchecked || !r.PreviousAt.Equal(p.LastReportAt)
	}
	entry := p.latest[f.ID]
	if entry == nil || entry.Status == StatusResolved || entry.cameBack(f) && compared {
		entry = p.begin(f, first, earlier)
	} else if first.Before(entry.FirstSeenAt) || first.Equal(entry.FirstSeenAt) && !earlier {
		entry.FirstSeenAt, entry.SeenEarlier = first, earlier
	}
	entry.update(f)
	entry.Status, entry.LastOpenAt = status, r.GeneratedAt
}

// cameBack reports whether f is recorded as having begun after the entry was last open.
func (e *PeriodFinding) cameBack(f audit.Finding) bool {
	return !f.SeenEarlier && f.FirstSeenAt.After(e.LastOpenAt) && !e.Provisional
}

func (p *Period) resolve(r audit.Report, f audit.Finding) {
	first, entry := cmp.Or(f.FirstSeenAt, r.PreviousAt, r.GeneratedAt), p.latest[f.ID]
	switch {
	case entry != nil && entry.LastOpenAt.Equal(r.GeneratedAt): // a provisional finding keeps it open
		return
	case entry != nil && entry.Status == StatusResolved && first.Before(entry.ResolvedAt): // two reports were compared with the same one
		return
	case entry == nil || entry.Status == StatusResolved || entry.cameBack(f):
		entry = p.begin(f, first, f.SeenEarlier || f.FirstSeenAt.IsZero())
		entry.update(f)
	case first.Before(entry.FirstSeenAt):
		entry.FirstSeenAt, entry.SeenEarlier = first, f.SeenEarlier || f.FirstSeenAt.IsZero()
	}
	if r.PreviousAt.After(entry.LastOpenAt) {
		entry.LastOpenAt = r.PreviousAt
	}
	entry.Status, entry.ResolvedAt, entry.PolicyChanged = StatusResolved, r.GeneratedAt, p.policyChanged(r, f)
}

// policyChanged says "no" only if both r and the report that it was compared with recorded their policy.
func (p *Period) policyChanged(r audit.Report, resolved audit.Finding) string {
	// The releases that record a policy are those that record when a finding was first seen.
	previousHadOne := !resolved.FirstSeenAt.IsZero() && (!resolved.SeenEarlier || resolved.FirstSeenAt.Before(r.PreviousAt))
	if r.PreviousAt.Equal(p.LastReportAt) {
		previousHadOne = p.lastHadPolicy
	}
	switch {
	case r.PolicyChanged:
		return "yes"
	case r.Policy.SHA256 != "" && previousHadOne:
		return "no"
	}
	return "not recorded"
}

func (p *Period) begin(f audit.Finding, first time.Time, earlier bool) *PeriodFinding {
	entry := &PeriodFinding{ID: f.ID, Rule: f.Rule, Severity: f.Severity, Provisional: true, FirstSeenAt: first, SeenEarlier: earlier}
	p.findings, p.latest[f.ID] = append(p.findings, entry), entry
	return entry
}

func (e *PeriodFinding) update(f audit.Finding) {
	e.Subject, e.TokenID, e.Owner, e.Message, e.Muted = f.Subject(), f.TokenID, cmp.Or(f.OwnerName, f.Owner), f.Message, f.Muted
	e.Provisional = e.Provisional && f.Provisional
	if f.Severity.AtLeast(e.Severity) {
		e.Severity = f.Severity
	}
}

// Findings returns them worst first, and then oldest first.
func (p *Period) Findings() []*PeriodFinding {
	slices.SortStableFunc(p.findings, func(a, b *PeriodFinding) int {
		return cmp.Or(slices.Index(audit.Severities, a.Severity)-slices.Index(audit.Severities, b.Severity), a.FirstSeenAt.Compare(b.FirstSeenAt))
	})
	return p.findings
}
