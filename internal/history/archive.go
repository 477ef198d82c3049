package history

import (
	"slices"
	"strings"
	"time"
)

const (
	// notKnownArchived is how a revocation speaks of a token that Dfns refuses, and that it could not archive.
	notKnownArchived = "NOT known to be archived"
	longestRun       = 15 * time.Minute
)

// retracts reports whether the line takes back an Archived line. Earlier releases logged an archive whenever Dfns
// said that there was no such token, as it does of another user's. The same run then named the token in an error.
func (l Line) retracts(archived Line) bool {
	after := l.At.Sub(archived.At)
	return l.RequestID == archived.RequestID && after >= 0 && after <= longestRun && archived.TokenID != "" && strings.Contains(l.Error, archived.TokenID)
}

// Retracted reports whether the line is an Archived one that one of lines takes back.
func (l Line) Retracted(lines []Line) bool {
	return l.Msg == Archived && slices.ContainsFunc(lines, func(other Line) bool { return other.retracts(l) })
}
