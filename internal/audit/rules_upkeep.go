package audit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/text"
)

// The rules about tokens that were left lying, or that share a key.

var staleRule = rule{
	id: "stale", summary: "Active for longer than the policy allows",
	testToken: stale, toPass: []*fact{itsAge, itsSecret}, fixKind: ArchiveToken,
}

func stale(token *auditedToken, k *knowledge) *breach {
	if !token.Active || token.managed || token.age <= k.policy.MaxAge {
		return nil
	}
	return &breach{
		severity: Medium, advice: howToRetire(token),
		message: fmt.Sprintf("Active, created %s ago (%s); the limit is %s.", inWords(token.age), Date(token.Created), inWords(k.policy.MaxAge)),
	}
}

var inactiveRule = rule{
	id: "inactive", summary: "Switched off, and can be switched back on",
	testToken: inactive, toPass: []*fact{itsAge, itsState}, fixKind: ArchiveToken,
}

func inactive(token *auditedToken, k *knowledge) *breach {
	if token.Active || token.age <= k.policy.MaxAge || token.patrolName != nil && token.patrolName.Expired(k.now) {
		return nil
	}
	return &breach{
		severity: Low, advice: "If nothing needs it, " + howToArchive(token) + ".",
		message: fmt.Sprintf("Deactivated and still listed, %s after it was created, so it can be switched back on.", inWords(token.age)),
	}
}

var sharedKeyRule = rule{
	id: "shared-key", summary: "Signs with the same key as another token",
	testToken: sharedKey, toPass: []*fact{itsKeyHolders}, toFail: []*fact{{missing: missingOtherSecrets}}, fixKind: ReplaceKey,
	// The key's other holder may only have gone out of sight.
	resolved: func(f Finding, r *Report) bool {
		row := r.token(f.TokenID)
		ended := f.Secret == "" && (row == nil || !row.Active)
		return ended || !slices.ContainsFunc(f.SharedWith, func(userID string) bool { return !r.sight.tokensKnown(userID) })
	},
}

// keyHolders is who signs with one key.
type keyHolders struct {
	tokens []*auditedToken // one usable token of each secret, and each hand-made one
	users  []string        // whose lists the personal ones are in
}

func sharedKey(token *auditedToken, _ *knowledge) *breach {
	holders := token.keyHolders.tokens
	if !token.usable || len(holders) < 2 {
		return nil
	}
	var others []string
	for _, other := range holders[:min(len(holders), 4)] {
		if other.lineage() != token.lineage() && len(others) < 3 {
			others = append(others, other.ID)
		}
	}
	return &breach{
		severity: Medium, sharedWith: token.keyHolders.users,
		message: fmt.Sprintf("Its key (%s) also signs for %s, such as %s.", token.Fingerprint, text.Count(len(holders)-1, "other token"), strings.Join(others, ", ")),
		advice:  "Give each token a key of its own, so that one leaked key signs for one token. " + howToRekey(token),
	}
}

// holdersByKey groups the usable tokens by their keys' fingerprints. listed has the users whose tokens were listed.
func holdersByKey(tokens []*auditedToken, listed map[string]bool) map[string]keyHolders {
	type holding struct{ fingerprint, lineage string }
	byKey, counted := map[string]keyHolders{}, map[holding]bool{}
	for _, token := range tokens {
		held := holding{token.Fingerprint, token.lineage()}
		if !token.usable || token.Fingerprint == "" || counted[held] {
			continue
		}
		holders := byKey[token.Fingerprint]
		holders.tokens = append(holders.tokens, token)
		if token.Source == SourcePATs && token.UserID != "" && listed[token.UserID] && !slices.Contains(holders.users, token.UserID) {
			holders.users = append(holders.users, token.UserID)
		}
		byKey[token.Fingerprint], counted[held] = holders, true
	}
	return byKey
}
