package plan

import (
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
)

// Standing is what Dfns's list says of a stored token.
type Standing int

// The standings.
const (
	Works Standing = iota
	Dead
	Unknown // it is young, and may just not be listed yet: only its own bearer can tell
)

// StandingOf looks a stored token up in its user's list.
func StandingOf(token *dfnscreds.Secret, listing Listing, now time.Time) Standing {
	switch listed, ok := listing[token.TokenID]; {
	case ok && listed.Active:
		return Works
	case ok || now.Sub(token.IssuedAt) >= LitterAge:
		return Dead
	}
	return Unknown
}

// Witness picks the secret whose token lists the others at this tick, and returns
// those that its list can speak for. The secrets take turns, so that where tokens
// may not list, each is still tried. All of them must hold a token.
func Witness(secrets []Secret, now time.Time) (witness Secret, sameUser []Secret) {
	byName := slices.SortedFunc(slices.Values(secrets), func(a, b Secret) int { return strings.Compare(a.Name, b.Name) })
	witness = byName[now.Unix()/int64(Tick.Seconds())%int64(len(byName))]
	return witness, slices.DeleteFunc(byName, func(other Secret) bool { return other.Token.UserID != witness.Token.UserID })
}
