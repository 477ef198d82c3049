package plan

import (
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// Listing is Dfns's list of the user's tokens, by id.
type Listing map[string]pat.Token

// NewListing indexes a list. It never returns nil.
func NewListing(tokens []pat.Token) Listing {
	listing := make(Listing, len(tokens))
	for _, token := range tokens {
		listing[token.ID] = token
	}
	return listing
}

// Liveness is what a run has seen of a stored token.
type Liveness int

// The three answers to whether a token works.
const (
	Unknown Liveness = iota
	Works
	Dead // its own bearer was refused
)

// LivenessOf looks a secret's token up in Dfns's list, which is nil if there is none. A list
// can lag or be wrong, so it never kills a token: ask means that the token's own bearer must say.
// suspect is whether that is worth a request when there is no list.
func LivenessOf(secret Secret, listing Listing, suspect bool) (liveness Liveness, ask bool) {
	if listing[secret.Token.TokenID].Active && !secret.ToldDown() {
		return Works, false
	}
	return Unknown, listing != nil || suspect || secret.Warned()
}

// ToAsk picks the doubted secrets whose bearers a run tries. Doubt may take only so many requests, or it could starve
// rotation, so the secrets take turns. Those not yet told of go first, and all of them if the run has no login that works.
func ToAsk(doubted []Secret, most int, loginWorks bool, now time.Time) []Secret {
	if len(doubted) <= most {
		return doubted
	}
	turn := int(now.Unix() / int64(Tick.Seconds()) * int64(most) % int64(len(doubted)))
	var untold, told []Secret
	for _, secret := range slices.Concat(doubted[turn:], doubted[:turn]) {
		if secret.ToldDown() {
			told = append(told, secret)
		} else {
			untold = append(untold, secret)
		}
	}
	if !loginWorks {
		most = max(most, len(untold))
	}
	return append(untold, told...)[:most]
}

// ListingToken picks the token that lists the others at this tick, or nil if none is for this Dfns. The secrets
// take turns, so that where tokens may not list, each is still tried. All of them must hold a token.
func ListingToken(secrets []Secret, apiURL string, now time.Time) *dfnscreds.Secret {
	byName := slices.SortedFunc(slices.Values(secrets), func(a, b Secret) int { return strings.Compare(a.Name, b.Name) })
	if byName = slices.DeleteFunc(byName, func(secret Secret) bool { return secret.Token.BaseURL != apiURL }); len(byName) == 0 {
		return nil
	}
	return byName[now.Unix()/int64(Tick.Seconds())%int64(len(byName))].Token
}
