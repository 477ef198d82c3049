package pat

import (
	"context"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// Origin is what a bearer may say of its making. Dfns documents neither field.
type Origin struct {
	Username string
	IssuedAt time.Time
}

// Origin reads the bearer's JWT claims. They are not verified: only Dfns can do that.
func (s *Session) Origin() Origin {
	var raw struct {
		jwt.RegisteredClaims
		Username string `json:"https://custom/username"`
	}
	_, _, _ = jwt.NewParser().ParseUnverified(s.bearer.Reveal(), &raw) // an opaque bearer has no claims
	origin := Origin{Username: raw.Username}
	if raw.IssuedAt != nil {
		origin.IssuedAt = raw.IssuedAt.UTC()
	}
	return origin
}

// Signers returns the ids of the key credentials that may sign for the bearer: a token's own, or a
// login's user's. It starts a user action to activate tokenID, which is never signed.
func (s *Session) Signers(ctx context.Context, tokenID string) ([]string, error) {
	var ch challenge
	err := s.client.retry(ctx, transient, func() (err error) {
		if ch, _, err = s.actionChallenge(ctx, harmless(tokenID)); ch.Challenge != "" {
			return nil // which credential would answer is of no interest
		}
		return err
	})
	return ch.offered(), err
}
