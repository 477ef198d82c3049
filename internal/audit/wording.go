package audit

import (
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

const (
	day       = 24 * time.Hour
	mostNamed = 6 // how many operations a message names
	// roleTag is the tag that gives a managed secret's tokens their role.
	roleTag = "patrol:permission-id"
)

// howToArchive says how to get rid of the token.
func howToArchive(token *auditedToken) string {
	if token.Source == SourceServiceAccounts {
		return "archive service account " + token.ServiceAccount
	}
	return "archive it (DELETE /auth/pats/" + token.ID + ")"
}

// howToNarrow says how to give the token a role that has the operations described.
func howToNarrow(token *auditedToken, operations string) string {
	switch {
	case token.secret != nil:
		return "Set the secret's " + roleTag + " tag to a role with " + operations + "."
	case token.Source == SourceServiceAccounts:
		return "Give service account " + token.ServiceAccount + " a role with " + operations + "."
	}
	return "Replace it with a token whose role has " + operations + "."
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
