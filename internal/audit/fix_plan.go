package audit

import (
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
)

// openFinding is a finding that is not muted, with what it is about.
type openFinding struct {
	*Finding
	rule  *rule
	own   *Fix          // nil unless its rule gave it a fix of its own
	token *auditedToken // nil if it names none
	// lineup is every token whose findings are filed with that token's: itself, or all of its secret's.
	lineup []*auditedToken
}

// fixKey is the same for the findings that one fix clears.
type fixKey struct {
	kind   FixKind
	target string // tells it from the other fixes of its kind
}

const everyFullAdmin = "full admin" // the target of the one fix for all tokens with that role

// rankFixes gives each open finding to one fix, and ranks the fixes. The findings come worst first.
func rankFixes(findings []Finding, ownFixes map[string]*Fix, tokens []*auditedToken, roles KnownRoles, known *knowledge) []Fix {
	open := openFindings(findings, ownFixes, tokens)
	toArchive := map[*auditedToken]bool{}
	for _, finding := range open {
		if finding.rule.fixKind == ArchiveToken && !finding.token.managed && !needsNewAccount(finding) {
			toArchive[finding.token] = true
		}
	}
	edits := planRoleEdits(open, tokens, roles, known, toArchive)

	fixes, indexByKey := []Fix{}, map[fixKey]int{}
	gathered := map[int][]*auditedToken{} // by the fix's index
	for _, finding := range open {
		edit, key := edits[finding.Finding], fixKeyOf(finding, toArchive[finding.token])
		if edit != nil {
			key = edit.key
		}
		i, seen := indexByKey[key]
		if !seen {
			i, indexByKey[key] = len(fixes), len(fixes)
			switch {
			case edit != nil:
				fixes = append(fixes, edit.fix())
			case finding.own != nil && finding.own.Kind == key.kind:
				fixes = append(fixes, *finding.own)
			default:
				fixes = append(fixes, describeFix(key, finding))
			}
		}
		if key.kind == ArchiveToken || key.kind == DisarmToken || key.kind == ReplaceRoles && key.target != everyFullAdmin {
			gathered[i] = append(gathered[i], finding.token)
		}
		if key.kind == ReplaceRoles && finding.token.mayServeEndUsers() {
			fixes[i].Caution = keepDelegated
		}
		fixes[i].Clears.add(finding.Severity)
		fixes[i].Findings = append(fixes[i].Findings, finding.ID)
	}
	for i, group := range gathered {
		describeGroup(&fixes[i], group)
	}
	// First comes the fix that clears the most critical findings, then the most high ones, and so on.
	slices.SortStableFunc(fixes, func(a, b Fix) int { return slices.Compare(b.Clears.inOrder(), a.Clears.inOrder()) })
	return fixes
}

func openFindings(findings []Finding, ownFixes map[string]*Fix, tokens []*auditedToken) []openFinding {
	byID, bySubject := make(map[string]*auditedToken, len(tokens)), make(map[subjectKey][]*auditedToken, len(tokens))
	for _, token := range tokens {
		subject := token.subject()
		byID[token.ID], bySubject[subject] = token, append(bySubject[subject], token)
	}
	open := make([]openFinding, 0, len(findings))
	for i := range findings {
		if findings[i].Muted {
			continue
		}
		finding := openFinding{Finding: &findings[i], rule: ruleNamed(findings[i].Rule), own: ownFixes[findings[i].ID], token: byID[findings[i].TokenID]}
		if finding.token != nil {
			finding.lineup = bySubject[finding.token.subject()]
		}
		open = append(open, finding)
	}
	return open
}

// needsNewAccount reports whether the finding is of a stale service account that only another can replace.
// The new one has the same roles, so the findings about those need fixes of their own.
func needsNewAccount(finding openFinding) bool {
	return finding.rule == &staleRule && finding.token.ofAccount() && finding.token.whyNoSecret() != ""
}

// fixKeyOf chooses the fix for a finding that no edit of a role clears.
func fixKeyOf(finding openFinding, willBeArchived bool) fixKey {
	token := finding.token
	switch {
	case finding.own != nil && finding.own.Kind == ReadRoles && slices.ContainsFunc(finding.lineup, func(t *auditedToken) bool { return len(t.Roles) == 0 }):
		// Reading the roles would not help another token of the same secret.
	case finding.own != nil:
		return fixKey{finding.own.Kind, finding.own.Action}
	case token.unlisted() && len(token.Roles) == 1:
		return fixKey{DisarmToken, "role " + token.Roles[0].ID}
	case token.unlisted():
		return fixKey{DisarmToken, token.ID}
	case needsNewAccount(finding):
		return fixKey{ReplaceAccount, finding.ID}
	case token.FullAdmin && !token.hasOwnersRights && finding.Severity == Critical:
		return fixKey{ReplaceRoles, everyFullAdmin}
	case willBeArchived && token.ofAccount():
		return fixKey{ArchiveToken, SourceServiceAccounts}
	case willBeArchived: // one person can do all of theirs in one sitting
		return fixKey{ArchiveToken, token.UserID}
	case finding.rule.fixKind == ArchiveToken:
		return fixKey{ArchiveExpired, finding.ID}
	case finding.rule.fixKind == ReplaceKey && len(finding.lineup) == 1:
		return fixKey{ReplaceKey, token.Fingerprint}
	case finding.rule.fixKind == ReplaceKey: // a secret's tokens may each share another key
		return fixKey{ReplaceKey, finding.ID}
	case token.ofAccount() && token.holds(catalog.Delegated): // it needs an allow entry of its own
	case !token.managed && len(token.Roles) == 1: // a role that cannot be edited, or only for some of its tokens
		return fixKey{ReplaceRoles, token.Source + " " + token.Roles[0].ID}
	}
	return fixKey{ReplaceRoles, string(token.subject())}
}
