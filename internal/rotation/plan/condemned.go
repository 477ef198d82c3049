package plan

import (
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

// Condemned is the tokens that a revocation has to archive: those in the
// versions that it marked, and the secret's others from before them.
type Condemned struct {
	// Later condemns the secret's tokens from after the marked versions too.
	Later bool

	owner  string
	stored []*dfnscreds.Secret
	before time.Time
}

// Condemn returns what is condemned by marking these versions of a secret, oldest first.
func Condemn(arn string, marked ...Secret) Condemned {
	condemned := Condemned{owner: tokenname.Owner(arn)}
	for _, version := range marked {
		from := version.Current.Created
		if version.Token != nil {
			if from = version.Token.IssuedAt; !condemned.Holds(version.Token.TokenID) {
				condemned.stored = append(condemned.stored, version.Token)
			}
		}
		if from.After(condemned.before) {
			condemned.before = from
		}
	}
	return condemned
}

// Holds reports whether a marked version holds this token.
func (c Condemned) Holds(tokenID string) bool {
	return slices.ContainsFunc(c.stored, func(token *dfnscreds.Secret) bool { return token.TokenID == tokenID })
}

// NewestID is the token that was current at the last revocation, or "".
func (c Condemned) NewestID() string {
	if len(c.stored) == 0 {
		return ""
	}
	return c.stored[len(c.stored)-1].TokenID
}

// Tokens returns the condemned tokens that have not expired, but for the one to
// spare: those in Dfns's list, oldest first, and the stored ones that the list
// does not show as patrol's. Deactivated tokens count, since they can be switched back on.
func (c Condemned) Tokens(listing Listing, spare string, now time.Time) (listed []pat.Token, unlisted []*dfnscreds.Secret) {
	for _, token := range listing {
		name, ours := tokenname.Parse(token.Name)
		owned := name.Owner == c.owner && (c.Later || token.Created.Before(c.before))
		// A value that was copied from another secret exposed that one's tokens.
		exposed := c.Holds(token.ID) || slices.ContainsFunc(c.stored, func(s *dfnscreds.Secret) bool { return s.PreviousTokenID == token.ID })
		if ours && !name.Expired(now) && (owned || exposed) && token.ID != spare {
			listed = append(listed, token)
		}
	}
	slices.SortFunc(listed, func(a, b pat.Token) int { return a.Created.Compare(b.Created) })
	for _, token := range c.stored {
		if !token.Expired(now) && !slices.ContainsFunc(listed, func(t pat.Token) bool { return t.ID == token.TokenID }) {
			unlisted = append(unlisted, token)
		}
	}
	return listed, unlisted
}
