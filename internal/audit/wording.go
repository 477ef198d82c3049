package audit

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// describeFix words a fix that several rules can call for, from the first finding that it clears.
func describeFix(key fixKey, finding openFinding) Fix {
	fix, token, name := Fix{Kind: key.kind}, finding.token, text.Clip(finding.Subject(), longestName)
	switch key.kind {
	case ArchiveExpired:
		fix.Action, fix.Who = "Delete the expired and deactivated tokens of "+name, ownerOf(token)
	case ReplaceKey:
		fix.Action, fix.Who = "Replace the tokens that share a key with "+called(token)+", so that each has its own", "the owner of each token; for a service account, "+accountMaker
	case ReplaceAccount:
		fix.Action, fix.Who = "Replace "+called(token)+" with a new one", accountMaker+" and Auth:ServiceAccounts:Delete"
		fix.Caution = token.whyNoSecret() + " " + switchAccounts
	case ArchiveToken, DisarmToken: // describeGroup words it
	default:
		fix.Action, fix.Who = describeReplacement(key, token)
	}
	return fix
}

// describeGroup words a fix from all of its tokens, each of which may be given more than once:
// those that one owner is to delete, those that are to leave one role, or the unlisted ones of one role.
func describeGroup(fix *Fix, tokens []*auditedToken) {
	first, named := tokens[0], map[*auditedToken]bool{}
	var names []string
	count := 0
	for _, token := range tokens {
		if !named[token] {
			named[token], names = true, append(names, text.Clip(cmp.Or(token.Name, token.ID), longestName))
			count += max(1, token.StandsFor)
		}
	}
	several, ofService := text.Count(count, "token")+" ("+text.Some(names, 3)+")", first.ofAccount()
	if fix.Kind == DisarmToken {
		fix.Action = "Have token " + names[0] + " deleted, or give it a harmless role and then revoke its others"
		if count > 1 {
			fix.Action = "Have " + several + " with role " + text.Clip(cmp.Or(first.Roles[0].Name, first.Roles[0].ID), longestName) + " deleted, or give each a harmless role and then revoke that one"
		}
		fix.Who, fix.Caution = "its owner, who is not known; or someone with Permissions:Assign and Permissions:Revoke", disarmCaution
		return
	}
	if fix.Kind == ReplaceRoles {
		if len(names) > 1 {
			fix.Action = "Move " + several + " off role " + text.Clip(cmp.Or(first.Roles[0].Name, first.Roles[0].ID), longestName) + ", and leave each only what it needs and the policy allows"
		}
		if len(names) > 1 && !ofService {
			fix.Who = "the owner of each token"
		}
		return
	}
	switch {
	case len(names) == 1:
		fix.Action, fix.Who = "Delete "+called(first), ownerOf(first)
	case ofService:
		fix.Action = "Delete the service accounts of " + several
	default:
		fix.Action, fix.Who = "Delete "+several, strings.Replace(ownerOf(first), "its", "their", 1)
	}
	if ofService {
		fix.Who = "someone with Auth:ServiceAccounts:Delete"
	}
	if slices.ContainsFunc(tokens, func(token *auditedToken) bool { return token.Active }) {
		fix.Caution = "First move whatever still depends on that to a rotated secret."
	}
	if slices.ContainsFunc(tokens, func(token *auditedToken) bool { return token.Active && token.holds(catalog.Votes) }) {
		fix.Caution += " What votes on approvals needs a new token of the same owner instead."
	}
}

func describeReplacement(key fixKey, token *auditedToken) (action, who string) {
	const narrow = " only what it needs and the policy allows"
	switch {
	case key.target == everyFullAdmin:
		return "Take the full admin role off every token, and leave each" + narrow,
			"the owner of a personal token; for a service account, someone with Permissions:Assign and Permissions:Revoke"
	case token.secret != nil:
		return "Give " + called(token) + " a role with" + narrow + ", rotate it, and let its older tokens expire", "whoever runs patrol, with someone who has Permissions:Assign"
	case token.ofAccount() && token.holds(catalog.Delegated):
		return "Leave " + called(token) + " only what it needs, with the delegated calls that it makes, and list that in an allow entry",
			"whoever keeps the audit's policy; to change its roles, someone with Permissions:Assign and Permissions:Revoke"
	case token.ofAccount():
		return "Give " + called(token) + " a role with" + narrow, "someone with Permissions:Assign and Permissions:Revoke"
	}
	return "Replace " + called(token) + " with one that has" + narrow, ownerOf(token)
}

// called names a token by what a person would go and change.
func called(token *auditedToken) string {
	switch {
	case token.secret != nil:
		return "secret " + text.Clip(token.secret.Name, longestName)
	case token.ofAccount():
		return "service account " + text.Clip(cmp.Or(token.ServiceAccount, token.Name), longestName)
	}
	return "token " + strings.TrimSpace(text.Clip(token.Name, longestName)+" ("+text.Clip(token.ID, longestName)+")")
}

func ownerOf(token *auditedToken) string {
	if owner := cmp.Or(token.owner, token.UserID); owner != "" {
		return "its owner, " + text.Clip(owner, longestName)
	}
	return "its owner"
}

const (
	day         = 24 * time.Hour
	mostNamed   = 6  // how many operations a message names
	longestName = 64 // how much of a name a fix gives
	// roleTag is the tag that gives a managed secret's tokens their role.
	roleTag = "patrol:permission-id"
)

// What several fixes say of service accounts.
const (
	accountMaker    = "a person with Auth:ServiceAccounts:Create"
	switchAccounts  = "Add the new user id wherever a policy names the old one, move the service over, and only then delete the old account."
	keepDelegated   = "A service account with end users must keep its delegated calls, or they are locked out: list those, and all else that it needs, in an allow entry."
	seldomDelegated = "First check that no end users need the delegated calls that go: some, such as recovery, are seldom made."
)

// Pages of Dfns's dashboard. It says role and permission where the API says permission and operation, and so do the fixes.
const (
	TokensPage          = "Settings > Developers > Personal Access Tokens"
	ServiceAccountsPage = "Settings > Developers > Service Accounts"
	rolesPage           = "Org > Permissions"
)

// itsOwner names the one user who can change a personal token.
func itsOwner(token *auditedToken) string {
	if token.UserID == "" {
		return "its owner"
	}
	return "its owner (" + text.Clip(cmp.Or(token.owner, token.UserID), longestName) + ")"
}

// howToArchive says how to get rid of the token.
func howToArchive(token *auditedToken) string {
	if token.ofAccount() {
		return "have someone with Auth:ServiceAccounts:Delete delete service account " + token.ServiceAccount + " in the dashboard, under " + ServiceAccountsPage
	}
	return "have " + itsOwner(token) + ", who alone can, delete it in the dashboard, under " + TokensPage + " (or with DELETE /auth/pats/" + token.ID + ")"
}

// howToRetire says how to replace a token that is too old.
func howToRetire(token *auditedToken) string {
	if why := token.whyNoSecret(); why != "" {
		return why + " " + howToRenew(token)
	}
	return "Move its users to a rotated secret (`patrol add NAME --permission-id ROLE`), then " + howToArchive(token) + "."
}

// howToRenew says how the same holder gets a new bearer and key.
func howToRenew(token *auditedToken) string {
	if token.ofAccount() {
		return "Have " + accountMaker + " make a new service account with a new key and the same roles, under " + ServiceAccountsPage + ". " + switchAccounts
	}
	return "Have " + itsOwner(token) + " make a new token with a new key and the same role, and then delete this one, under " + TokensPage + "."
}

// howToRekey says how to get the token a key of its own. Dfns cannot change a token's key.
func howToRekey(token *auditedToken) string {
	if token.secret != nil {
		return "Run `patrol set " + token.secret.Name + " --signing-key KEY` with a KMS key that nothing else uses, and let its older tokens expire."
	}
	return howToRenew(token)
}

// howToNarrow says how to give the token a role that has the operations described.
func howToNarrow(token *auditedToken, operations string) string {
	switch {
	case token.secret != nil:
		return "Under " + rolesPage + ", make a role with " + operations + ". Assign it to patrol's user, and add it to the stack's AllowedPermissionIds. " +
			"Then `patrol set " + token.secret.Name + " --permission-id ROLE` sets the secret's " + roleTag + " tag."
	case token.ofAccount():
		return "Give service account " + token.ServiceAccount + " a role with " + operations +
			". Only someone with Permissions:Assign and Permissions:Revoke can, in the dashboard under " + ServiceAccountsPage + "."
	}
	return "Replace it with a token whose role has " + operations + ". Only " + itsOwner(token) + " can, in the dashboard under " + TokensPage +
		". Giving it the role takes Permissions:Assign."
}

// inWords gives a length of time in hours or days.
func inWords(d time.Duration) string {
	if d < 2*day && d != day {
		return text.Count(int(d/time.Hour), "hour")
	}
	return text.Count(int(d/day), "day")
}

// Date is a day as findings and coverage show it.
func Date(at time.Time) string { return at.UTC().Format(time.DateOnly) }
