package audit

import (
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

const (
	day         = 24 * time.Hour
	mostNamed   = 6  // how many operations a message names
	longestName = 64 // how much of a name a fix gives
	// roleTag is the tag that gives a managed secret's tokens their role.
	roleTag = "patrol:permission-id"
)

// Pages of Dfns's dashboard. It says role and permission where the API says permission and operation, and so do the fixes.
const (
	tokensPage          = "Settings > Developers > Personal Access Tokens"
	serviceAccountsPage = "Settings > Developers > Service Accounts"
	rolesPage           = "Org > Permissions"
)

// itsOwner names the one user who can change a personal token.
func itsOwner(token *auditedToken) string {
	if token.UserID == "" {
		return "its owner"
	}
	return "its owner (" + token.UserID + ")"
}

// howToArchive says how to get rid of the token.
func howToArchive(token *auditedToken) string {
	if token.Source == SourceServiceAccounts {
		return "have someone with Auth:ServiceAccounts:Delete delete service account " + token.ServiceAccount + " in the dashboard, under " + serviceAccountsPage
	}
	return "have " + itsOwner(token) + ", who alone can, delete it in the dashboard, under " + tokensPage + " (or with DELETE /auth/pats/" + token.ID + ")"
}

// howToNarrow says how to give the token a role that has the operations described.
func howToNarrow(token *auditedToken, operations string) string {
	switch {
	case token.secret != nil:
		return "Set the secret's " + roleTag + " tag to a role with " + operations + ". Roles are made in the dashboard, under " + rolesPage + "."
	case token.Source == SourceServiceAccounts:
		return "Give service account " + token.ServiceAccount + " a role with " + operations +
			". Only someone with Permissions:Assign and Permissions:Revoke can, in the dashboard under " + serviceAccountsPage + "."
	}
	return "Replace it with a token whose role has " + operations + ". Only " + itsOwner(token) + " can, in the dashboard under " + tokensPage + "."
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
