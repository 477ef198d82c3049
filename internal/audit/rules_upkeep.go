package audit

import (
	"fmt"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

// The rules about tokens that were left lying, or that share a key.

func stale(token *auditedToken, maxAge time.Duration) *verdict {
	if !token.Active || token.managed || token.age <= maxAge {
		return nil
	}
	return &verdict{Medium,
		fmt.Sprintf("Active, created %s ago (%s); the limit is %s.", inWords(token.age), Date(token.Created), inWords(maxAge)),
		"Move its users to a rotated secret (`patrol add NAME --permission-id ROLE`), then " + howToArchive(token) + "."}
}

func inactive(token *auditedToken, maxAge time.Duration, now time.Time) *verdict {
	if token.Active || token.age <= maxAge || token.patrolName != nil && token.patrolName.Expired(now) {
		return nil
	}
	return &verdict{Low,
		fmt.Sprintf("Deactivated and still listed, %s after it was created, so it can be switched back on.", inWords(token.age)),
		"If nothing needs it, " + howToArchive(token) + "."}
}

// sharedKey takes the holders of the token's key, from keyHolders.
func sharedKey(token *auditedToken, holders []*auditedToken) *verdict {
	if !token.usable || len(holders) < 2 {
		return nil
	}
	var others []string
	for _, other := range holders[:min(len(holders), 4)] {
		if other.lineage() != token.lineage() && len(others) < 3 {
			others = append(others, other.ID)
		}
	}
	return &verdict{Medium,
		fmt.Sprintf("Its key (%s) also signs for %s, such as %s.", token.Fingerprint, text.Count(len(holders)-1, "other token"), strings.Join(others, ", ")),
		"Give each token a key of its own, so that one leaked key signs for one token."}
}

// keyHolders returns, for each key fingerprint, one usable token of each secret or hand-made token that signs with it.
func keyHolders(tokens []*auditedToken) map[string][]*auditedToken {
	type holding struct{ fingerprint, lineage string }
	holders, counted := map[string][]*auditedToken{}, map[holding]bool{}
	for _, token := range tokens {
		if held := (holding{token.Fingerprint, token.lineage()}); token.usable && token.Fingerprint != "" && !counted[held] {
			counted[held] = true
			holders[token.Fingerprint] = append(holders[token.Fingerprint], token)
		}
	}
	return holders
}
