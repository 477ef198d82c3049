package audit

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/text"
)

// Compare marks what is new and what was resolved since previous, which is nil for a first report.
// A finding is also new when it got worse, or its mute ran out. One that is neither found again nor seen to be resolved is unchecked.
func (r *Report) Compare(previous *Report) {
	previous = cmp.Or(previous, &Report{})
	r.PreviousAt = previous.GeneratedAt
	r.Past = r.Past.With(previous.Past.Since, previous.Past.Roles...)
	r.compareNotices(previous.Notices)
	r.comparePolicy(previous)
	opened := r.compareWallets(previous.toldWallets())

	// A provisional finding is too weak to be carried or resolved, but it is not told twice.
	var earlier []*Finding
	firm, provisional := make(map[string]*Finding, len(previous.Findings)), map[string]*Finding{}
	for _, list := range [][]Finding{previous.Findings, previous.Unchecked} {
		for i := range list {
			if f := &list[i]; f.Provisional {
				provisional[f.ID] = f
			} else {
				earlier, firm[f.ID] = append(earlier, f), f
			}
		}
	}
	var doubtful doubtfulFindings
	foundInDoubt := map[string]bool{}
	for i := range r.Findings {
		f := &r.Findings[i]
		was := firm[f.ID]
		f.FirstSeenAt, f.SeenEarlier = r.GeneratedAt, false
		if first := cmp.Or(was, provisional[f.ID]); first != nil {
			dated := previous.completed(*first)
			f.FirstSeenAt, f.SeenEarlier = dated.FirstSeenAt, dated.SeenEarlier
		}
		if f.Provisional {
			was, foundInDoubt[f.ID] = cmp.Or(provisional[f.ID], was), true
			doubtful.add(f, was == nil || was.Muted || howWorse(was, f, opened) != "")
			continue
		}
		if f.Worse = ""; was != nil && !f.Muted {
			f.Worse = howWorse(was, f, opened)
		}
		f.New = !f.Muted && (was == nil || was.Muted || f.Worse != "")
		if was != nil && r.sight.seenInPart[f.ID] {
			f.keepWorstOf(was)
		}
		delete(firm, f.ID)
	}
	owners := previous.tokenOwners()
	for _, was := range earlier {
		if firm[was.ID] == nil {
			continue
		}
		f := previous.completed(*was)
		if f.Rule == sharedKeyRule.id && f.SharedWith == nil && previous.Unknown == nil { // an earlier release did not say with whom
			f.SharedWith = owners
		}
		if f.New, f.Worse = false, ""; !foundInDoubt[f.ID] && r.resolves(f) {
			r.Resolved = append(r.Resolved, f)
		} else {
			r.Unchecked = append(r.Unchecked, f)
		}
	}
	r.muteUnchecked()
	r.noteDoubtful(doubtful, previous.Unnotified)
}

// completed returns one of r's findings with what an earlier release left out of it.
func (r *Report) completed(f Finding) Finding {
	if f.FirstSeenAt.IsZero() && !r.GeneratedAt.IsZero() {
		f.FirstSeenAt, f.SeenEarlier = r.GeneratedAt, !r.PreviousAt.IsZero() && !f.New
	}
	if f.UserID == "" && f.Source == SourcePATs {
		if row := r.token(f.TokenID); row != nil {
			f.UserID = row.UserID
		}
	}
	return f
}

// tokenOwners returns, sorted, the users whose personal tokens the report lists.
func (r *Report) tokenOwners() []string {
	ids := map[string]bool{}
	for _, row := range r.Tokens {
		if row.Source == SourcePATs && row.UserID != "" {
			ids[row.UserID] = true
		}
	}
	return slices.Sorted(maps.Keys(ids))
}

// UsersWithFindings returns, sorted, the ids of the users whom the report's findings and unchecked findings concern.
func (r *Report) UsersWithFindings() []string {
	ids := map[string]bool{}
	for _, list := range [][]Finding{r.Findings, r.Unchecked} {
		for _, f := range list {
			ids[r.completed(f).UserID] = true
			for _, id := range f.SharedWith {
				ids[id] = true
			}
		}
	}
	delete(ids, "")
	return slices.Sorted(maps.Keys(ids))
}

// howWorse says in a sentence what is worse in a finding than it was, or returns "". opened is the wallets that are newly open.
func howWorse(was, now *Finding, opened []string) string {
	if !cmp.Or(was.WorstSeverity, was.Severity).AtLeast(now.Severity) {
		return "It was " + string(was.Severity) + "."
	} else if now.Rule == unguardedFundsRule.id && opened != nil {
		return "Newly open: " + text.Some(opened, walletsNamed) + "."
	}
	gained := slices.DeleteFunc(slices.Clone(now.Operations), func(name string) bool { return slices.Contains(was.Operations, name) })
	if len(gained) > 0 && was.Operations != nil {
		return "It now also holds " + text.Some(gained, mostNamed) + "."
	}
	return ""
}

// keepWorstOf keeps what this audit may only have failed to see, so that it is not news when it is seen again.
func (f *Finding) keepWorstOf(was *Finding) {
	if worst := cmp.Or(was.WorstSeverity, was.Severity); !f.Severity.AtLeast(worst) {
		f.WorstSeverity = worst
	}
	if was.Operations == nil { // they were not recorded, and a part of them would pass for all
		f.Operations = nil
	} else {
		f.Operations = slices.Compact(slices.Sorted(slices.Values(slices.Concat(f.Operations, was.Operations))))
	}
}

// toldWallets is the open wallets, less the new ones that nobody was told of. An incomplete audit tells of those only with a firm finding.
func (r *Report) toldWallets() []OpenWallet {
	if r.Complete || slices.ContainsFunc(r.Findings, func(f Finding) bool { return f.Rule == unguardedFundsRule.id && !f.Provisional && !f.Muted }) {
		return r.OpenWallets
	}
	return slices.DeleteFunc(slices.Clone(r.OpenWallets), func(wallet OpenWallet) bool { return wallet.New })
}

// compareWallets marks the wallets that are newly open, and returns their names. It keeps the earlier
// ones that this audit could not judge, so that an outage does not have them told again.
func (r *Report) compareWallets(earlier []OpenWallet) (opened []string) {
	if earlier == nil { // it was not recorded
		if len(r.OpenWallets) == 0 && !r.sight.walletsJudged && !r.PreviousAt.IsZero() {
			r.OpenWallets = nil // and still is not
		}
		return nil
	}
	unmatched := make(map[string]bool, len(earlier))
	for _, wallet := range earlier {
		unmatched[wallet.ID] = true
	}
	for i := range r.OpenWallets {
		wallet := &r.OpenWallets[i]
		if wallet.New = !unmatched[wallet.ID]; wallet.New {
			opened = append(opened, (&Wallet{ID: wallet.ID, Name: wallet.Name}).called())
		}
		delete(unmatched, wallet.ID)
	}
	for _, wallet := range earlier {
		if wallet.New, wallet.Unchecked = false, true; unmatched[wallet.ID] && !r.sight.walletsJudged {
			r.OpenWallets = append(r.OpenWallets, wallet)
		}
	}
	return opened
}

// resolves reports whether this audit saw that an earlier finding no longer holds: its rule passes, or its token is gone.
func (r *Report) resolves(f Finding) bool {
	rule, row, seen := ruleNamed(f.Rule), r.token(f.TokenID), r.sight
	switch {
	case rule.id == "" || rule.resolved != nil && !rule.resolved(f, r):
		return false
	case rule.testCredentials != nil:
		return true
	case row != nil && slices.Contains(row.UnknownRules, f.Rule):
		return false
	case seen.undecidedSecrets[f.ID] || f.Secret != "" && !r.hasRead(SourcePATs, SourceSecrets): // all of a secret's tokens must pass
		return false
	case row != nil:
		return true
	case f.Source == SourceAssignments:
		return r.hasRead(SourceAssignments) && seen.assigned.Whole && !seen.assigned.Hidden[f.TokenID]
	case f.Source == SourcePATs && f.UserID != "" && (f.Owner != "" || seen.ownUserID != ""):
		return seen.tokensKnown(f.UserID)
	}
	return r.hasRead(f.Source)
}

func (r *Report) hasRead(sources ...string) bool {
	return !slices.ContainsFunc(sources, func(source string) bool { return !hasStatus(r.Coverage, source, Read) })
}

// token returns nil if the report has no such row.
func (r *Report) token(id string) *TokenRow {
	if i, found := slices.BinarySearchFunc(r.Tokens, id, func(t TokenRow, id string) int { return strings.Compare(t.ID, id) }); found {
		return &r.Tokens[i]
	}
	return nil
}
