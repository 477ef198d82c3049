package audit

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/text"
)

// missingFacts has each reason why a fact is missing once, by its id.
type missingFacts map[string]*MissingFact

// add returns the entry with this id, which it makes if there is none.
func (m missingFacts) add(id, reason, remedy string) *MissingFact {
	if m[id] == nil {
		m[id] = &MissingFact{ID: id, Reason: reason, Remedy: remedy}
	}
	return m[id]
}

// inOrder returns those that left a rule unknown, with the one that did so for most tokens first.
func (m missingFacts) inOrder() []MissingFact {
	all := []MissingFact{}
	for why := range maps.Values(m) {
		if why.Rules != nil {
			why.Rules = slices.DeleteFunc(RuleNames(), func(id string) bool { return !slices.Contains(why.Rules, id) })
			all = append(all, *why)
		}
	}
	slices.SortFunc(all, func(a, b MissingFact) int { return cmp.Or(b.Tokens-a.Tokens, strings.Compare(a.ID, b.ID)) })
	return all
}

func (m *MissingFact) bearsOn(r *rule) {
	if !slices.Contains(m.Rules, r.id) {
		m.Rules = append(m.Rules, r.id)
	}
}

// unread says why the first of the sources that was not read whole was not. It returns nil if they all were.
func (k *knowledge) unread(sources ...string) *MissingFact {
	for _, source := range sources {
		line := Coverage{Detail: "audit a stack, with --stack or its settings"}
		if i := slices.IndexFunc(k.Coverage, func(c Coverage) bool { return c.Source == source }); i >= 0 {
			line = k.Coverage[i]
		}
		if line.Status == Read && !line.CutShort {
			continue
		} else if why := k.missing[source]; why != nil {
			return why
		}
		what := strings.ReplaceAll(source, "-", " ")
		if source == SourcePATs {
			what = "personal tokens"
		}
		reason, remedy := "The audit did not read the "+what+".", asSentence(strings.TrimPrefix(line.Detail, "offline: "))
		switch {
		case line.Status == Failed:
			reason, remedy = asSentence("The audit failed to read the "+what+": "+text.Clip(line.Detail, 300)), "Run the audit again, and mend the error if it stays."
		case line.Status == Denied:
			reason = "The audit was not allowed to read the " + what + "."
		case line.Status == Read:
			reason, remedy = asSentence("Only some of the "+what+" were read: "+line.Detail), "Save the whole of them from Dfns, and audit the files."
		case line.CutShort:
			reason = "The audit stopped before it had read all of the " + what + "."
		}
		return k.missing.add(source, reason, remedy)
	}
	return nil
}

// unreadOr is for a fact that the source should have given. It blames the source if that was not read, and otherwise gives the reason.
func (k *knowledge) unreadOr(source, id, reason, remedy string) *MissingFact {
	if why := k.unread(source); why != nil {
		return why
	}
	return k.missing.add(id, reason, remedy)
}

// loansMissing says why the lent tokens could not be read, or that one of them is in one of the states.
// An audit that was given no loans lacks nothing.
func (k *knowledge) loansMissing(states ...LoanState) *MissingFact {
	if k.loansUnread {
		return k.unread(SourceWatched)
	} else if !slices.ContainsFunc(states, func(state LoanState) bool { return k.loanStates[state] }) {
		return nil
	}
	return k.missing.add("lent-token", "A lent token did not work, so its owner's tokens were not listed.",
		"The warnings say whose it is. If it has stopped for good, ask for a new one or run `patrol watch remove`.")
}

// assignmentsMissing returns nil if every role's assignments were read to their end.
func (k *knowledge) assignmentsMissing() *MissingFact {
	if k.Assignments.Whole && hasStatus(k.Coverage, SourceAssignments, Read) {
		return nil
	}
	return k.unreadOr(SourceAssignments, "some-assignments", "Not every role's assignments were read to their end.",
		"The coverage names those roles. Save every page of their assignments, and audit them with --from.")
}

// patrolsRoles returns nil unless some unlisted tokens may be patrol's own.
func (k *knowledge) patrolsRoles() *MissingFact {
	a := k.Assignments
	if a.MayBePatrols == 0 {
		return nil
	}
	return k.missing.add("patrols-roles",
		"No list shows "+text.Count(a.MayBePatrols, "token")+" with a role that patrol gives its own ("+text.Some(a.PatrolsRoles, mostNamed)+
			"). Dfns may keep a dead token's assignment, so each may be one of patrol's past tokens, or someone else's.",
		"Give patrol roles that nobody else has, or have the others who have them lend the audit a read-only token.")
}

func asSentence(clause string) string {
	if clause == "" {
		return ""
	} else if first := clause[0]; 'a' <= first && first <= 'z' {
		clause = strings.ToUpper(clause[:1]) + clause[1:]
	}
	return strings.TrimSuffix(clause, ".") + "."
}
