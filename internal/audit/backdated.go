package audit

import (
	"fmt"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

// madeBy leaves out the tokens made after a time in the past, and warns of what it cannot undo.
func madeBy(then time.Time, tokens []*auditedToken) (kept []*auditedToken, warning string) {
	listed := len(tokens)
	kept = slices.DeleteFunc(tokens, func(token *auditedToken) bool { return token.Created.After(then) })
	return kept, fmt.Sprintf("this is not a record of %s: ages are counted to then, leaving out %s made since, but all else is as it was when the lists were read. "+
		"Tokens deleted in between are missing, roles may have changed, and rotation-overdue is not judged",
		text.Minute(then), text.Count(listed-len(kept), "token"))
}

func countUnlisted(tokens []*auditedToken) (n int) {
	for _, token := range tokens {
		if token.unlisted() {
			n += max(1, token.StandsFor)
		}
	}
	return n
}
