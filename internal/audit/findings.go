package audit

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit/policy"
)

// finding is the token's breach of a rule, as a report has it.
func (t *auditedToken) finding(r *rule, found *breach) Finding {
	f := Finding{
		Rule: r.id, Severity: found.severity, Message: found.message, Fix: found.advice, Operations: found.operations, SharedWith: found.sharedWith,
		TokenID: t.ID, TokenName: t.Name, Source: t.Source, Owner: t.Owner, RoleID: t.soleRole(), StandsFor: t.StandsFor,
	}
	if t.Source == SourcePATs {
		f.UserID = t.UserID
	}
	if t.secret != nil {
		f.Secret = t.secret.Name
	} else {
		f.OwnerName = t.owner
	}
	if t.hasOwnersRights && slices.Contains(r.toPass, itsOperations) {
		f.Message += " It has no role, so it has all of its user's rights."
	}
	if t.unlisted() {
		t.rewordUnlisted(&f, found.fix == nil)
	}
	return f
}

// idOf is the same for a rule and subject in every audit, and in every release.
func idOf(rule string, subject subjectKey) string {
	sum := sha256.Sum256([]byte(rule + "\n" + string(subject)))
	return hex.EncodeToString(sum[:8])
}

// findingSet keeps one finding for each rule and subject.
type findingSet struct {
	mutes     muteIndex
	findings  []Finding
	indexByID map[string]int
	ownFixes  map[string]*Fix // by the finding's id
	muted     map[*policy.Mute]int
}

func newFindingSet(mutes muteIndex, tokens int) *findingSet {
	return &findingSet{mutes, make([]Finding, 0, 3*tokens), make(map[string]int, 3*tokens), map[string]*Fix{}, map[*policy.Mute]int{}}
}

// add gives the finding its id and any mute. A secret's tokens share one finding:
// the worst that is not muted, and of equals the first added. ownFix may be nil.
func (s *findingSet) add(finding Finding, subject subjectKey, ownFix *Fix) {
	finding.ID = idOf(finding.Rule, subject)
	if mute := s.mutes.of(&finding, subject); mute != nil {
		finding.Muted, finding.MuteReason, finding.MuteUntil = true, mute.Reason, mute.Until
		s.muted[mute] += max(1, finding.StandsFor)
	}
	if i, seen := s.indexByID[finding.ID]; !seen {
		s.indexByID[finding.ID], s.findings = len(s.findings), append(s.findings, finding)
	} else if ByUrgency(finding, s.findings[i]) < 0 {
		s.findings[i] = finding
	} else {
		return
	}
	if ownFix != nil {
		s.ownFixes[finding.ID] = ownFix
	}
}

// roleMutes says how many tokens each mute of a role covers, in the policy's order.
func (s *findingSet) roleMutes() (all []RoleMute) {
	for key, mute := range s.mutes {
		if key.subject == roleKey(mute.Token) {
			all = append(all, RoleMute{RoleID: mute.Token, Rule: mute.Rule, PolicyLine: mute.Line, Tokens: s.muted[mute]})
		}
	}
	slices.SortFunc(all, func(a, b RoleMute) int {
		return cmp.Or(a.PolicyLine-b.PolicyLine, strings.Compare(a.RoleID, b.RoleID), strings.Compare(a.Rule, b.Rule))
	})
	return all
}

// worstFirst sorts the findings and returns them. Nothing may be added afterwards.
func (s *findingSet) worstFirst() []Finding {
	slices.SortFunc(s.findings, func(a, b Finding) int {
		return cmp.Or(ByUrgency(a, b), strings.Compare(a.Rule, b.Rule), strings.Compare(a.Subject(), b.Subject()), strings.Compare(a.ID, b.ID))
	})
	return s.findings
}

// ByUrgency orders findings worst first, and muted ones last.
func ByUrgency(a, b Finding) int {
	rank := func(f Finding) int {
		if f.Muted {
			return len(Severities) + f.Severity.rank()
		}
		return f.Severity.rank()
	}
	return rank(a) - rank(b)
}
