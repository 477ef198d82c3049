package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/text"
)

// openFinding is a finding that is not muted, with what it is about.
type openFinding struct {
	*Finding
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
func rankFixes(findings []Finding, tokens []*auditedToken, roles KnownRoles, known *facts) []Fix {
	open := openFindings(findings, tokens)
	toArchive := map[*auditedToken]bool{}
	for _, finding := range open {
		if (finding.Rule == ruleStale || finding.Rule == ruleInactive || finding.Rule == ruleOrphan) && !finding.token.managed {
			toArchive[finding.token] = true
		}
	}
	edits := planRoleEdits(open, tokens, roles, known, toArchive)

	fixes, indexByKey := []Fix{}, map[fixKey]int{}
	archived := map[int]map[*auditedToken]bool{} // by the fix's index
	for _, finding := range open {
		edit, key := edits[finding.Finding], fixKeyOf(finding, toArchive[finding.token])
		if edit != nil {
			key = edit.key
		}
		i, seen := indexByKey[key]
		if !seen {
			i, indexByKey[key] = len(fixes), len(fixes)
			if edit != nil {
				fixes = append(fixes, edit.fix())
			} else {
				fixes = append(fixes, describeFix(key, finding))
			}
		}
		if key.kind == ArchiveToken {
			if !seen {
				archived[i] = map[*auditedToken]bool{}
			}
			archived[i][finding.token] = true
			describeArchiving(&fixes[i], finding.token, len(archived[i]))
		}
		fixes[i].Clears.add(finding.Severity)
		fixes[i].Findings = append(fixes[i].Findings, finding.ID)
	}
	slices.SortStableFunc(fixes, byWhatItClears)
	return fixes
}

func openFindings(findings []Finding, tokens []*auditedToken) []openFinding {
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
		finding := openFinding{Finding: &findings[i], token: byID[findings[i].TokenID]}
		if finding.token != nil {
			finding.lineup = bySubject[finding.token.subject()]
		}
		open = append(open, finding)
	}
	return open
}

// fixKeyOf chooses the fix for a finding that no edit of a role clears.
func fixKeyOf(finding openFinding, willBeArchived bool) fixKey {
	token := finding.token
	switch {
	case finding.Rule == ruleUnseenToken:
		return fixKey{WatchUser, finding.ID}
	case finding.Rule == ruleExtraCredential:
		return fixKey{RemoveCredential, finding.ID}
	case finding.Rule == ruleRotationOverdue:
		return fixKey{RotateSecret, finding.ID}
	case token.FullAdmin && (finding.Rule == ruleOverPermissioned || finding.Rule == ruleToxic):
		return fixKey{ReplaceRoles, everyFullAdmin}
	case willBeArchived && token.Source == SourceServiceAccounts:
		return fixKey{ArchiveToken, SourceServiceAccounts}
	case willBeArchived: // one person can do all of theirs in one sitting
		return fixKey{ArchiveToken, token.UserID}
	case finding.Rule == ruleOrphan || finding.Rule == ruleInactive:
		return fixKey{ArchiveExpired, finding.ID}
	case finding.Rule == ruleSharedKey && len(finding.lineup) == 1:
		return fixKey{ReplaceKey, token.Fingerprint}
	case finding.Rule == ruleSharedKey: // a secret's tokens may each share another key
		return fixKey{ReplaceKey, finding.ID}
	case finding.Rule == ruleUnscoped && !slices.ContainsFunc(finding.lineup, func(t *auditedToken) bool { return len(t.Roles) == 0 }):
		return fixKey{ReadRoles, ""}
	}
	return fixKey{ReplaceRoles, string(token.subject())}
}

// describeFix words a fix, from the first finding that it clears.
func describeFix(key fixKey, finding openFinding) Fix {
	fix, token, name := Fix{Kind: key.kind}, finding.token, text.Clip(finding.Subject(), longestName)
	switch key.kind {
	case WatchUser:
		fix.Action, fix.Who = "Have "+name+" lend the audit a read-only token", name+", with whoever runs patrol"
	case RemoveCredential:
		fix.Action = "Deactivate each key credential that is not patrol's, of: " + text.Clip(finding.CredID, 200)
		fix.Who, fix.Caution = "whoever can log in to Dfns as "+name, "If the login key is being replaced, finish that instead."
	case RotateSecret:
		fix.Action, fix.Who = "Rotate secret "+name, "whoever runs patrol"
	case ReadRoles:
		fix.Action, fix.Who = "Run the audit against Dfns with Permissions:Read, so that it learns what each role allows", "whoever runs patrol"
		fix.Caution = "What it learns may bring new findings."
	case ArchiveExpired:
		fix.Action, fix.Who = "Delete the expired and deactivated tokens of "+name, ownerOf(token)
	case ReplaceKey:
		fix.Action, fix.Who = "Replace the tokens that share a key with "+called(token)+", so that each has its own", "the owner of each token"
	case ArchiveToken: // see describeArchiving
	default:
		fix.Action, fix.Who = describeReplacement(key, token)
	}
	return fix
}

// describeArchiving words the fix anew as each token joins it. n is how many it has now.
func describeArchiving(fix *Fix, token *auditedToken, n int) {
	ofService := token.Source == SourceServiceAccounts
	switch {
	case n == 1:
		fix.Action, fix.Who = "Delete "+called(token), ownerOf(token)
	case ofService:
		fix.Action = "Delete the service accounts of " + text.Count(n, "stale or deactivated token")
	default:
		fix.Action, fix.Who = "Delete "+text.Count(n, "stale, deactivated or orphaned token"), strings.Replace(ownerOf(token), "its", "their", 1)
	}
	if ofService {
		fix.Who = "someone with Auth:ServiceAccounts:Delete"
	}
	if token.Active {
		fix.Caution = "First move whatever still depends on that to a rotated secret."
	}
}

func describeReplacement(key fixKey, token *auditedToken) (action, who string) {
	const narrow = " only what it needs and the policy allows"
	switch {
	case key.target == everyFullAdmin:
		return "Take the full admin role off every token, and leave each" + narrow,
			"the owner of a personal token; for a service account, someone with Permissions:Assign and Permissions:Revoke"
	case token.secret != nil:
		return "Give " + called(token) + " a role with" + narrow + ", rotate it, and let its older tokens expire", "whoever can set the secret's " + roleTag + " tag"
	case token.Source == SourceServiceAccounts:
		return "Give " + called(token) + " a role with" + narrow, "someone with Permissions:Assign and Permissions:Revoke"
	}
	return "Replace " + called(token) + " with one that has" + narrow, ownerOf(token)
}

// called names a token by what a person would go and change.
func called(token *auditedToken) string {
	switch {
	case token.secret != nil:
		return "secret " + text.Clip(token.secret.Name, longestName)
	case token.Source == SourceServiceAccounts:
		return "service account " + text.Clip(cmp.Or(token.ServiceAccount, token.Name), longestName)
	}
	return "token " + strings.TrimSpace(text.Clip(token.Name, longestName)+" ("+text.Clip(token.ID, longestName)+")")
}

func ownerOf(token *auditedToken) string {
	if owner := cmp.Or(token.Owner, token.UserID); owner != "" {
		return "its owner, " + text.Clip(owner, longestName)
	}
	return "its owner"
}
