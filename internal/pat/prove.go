package pat

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
)

// Prove shows that the token behind this session works, and changes nothing.
// It reads the token's own record and, at the same time, asks for a user
// action. With a key it signs that action, which is never spent; without one it
// only checks that Dfns offers the credential. It returns the credential's id.
//
// Dfns does not say how soon a new token works, so a 401 is retried for a few seconds.
func (s *Session) Prove(ctx context.Context, tokenID string) (string, error) {
	var credID string
	again := func(err error) bool { return transient(err) || Status(err) == http.StatusUnauthorized }
	err := s.client.retry(ctx, again, func() error {
		var token Token
		var readErr, signErr error
		var wg sync.WaitGroup
		wg.Go(func() { token, readErr = s.readSelf(ctx, tokenID) })
		credID, signErr = s.signNothing(ctx, tokenID)
		wg.Wait()
		if Status(signErr) == http.StatusForbidden && readsOnly(token.Roles) {
			// Older deployments refuse to sign for a role without Auth:Action:Sign.
			credID, signErr = s.credID, nil
		}
		return cmp.Or(readErr, signErr)
	})
	return credID, err
}

func (s *Session) readSelf(ctx context.Context, id string) (Token, error) {
	var token Token
	err := s.client.send(ctx, request{method: http.MethodGet, path: tokenPath(id), bearer: s.bearer}, into(&token))
	if status := Status(err); status != http.StatusForbidden && status != http.StatusNotFound {
		return token, err
	}
	// Only the list is documented as open to every token. It is the fallback
	// because its size grows with the number of secrets.
	tokens, err := s.List(ctx)
	if i := slices.IndexFunc(tokens, func(t Token) bool { return t.ID == id }); i >= 0 {
		token = tokens[i]
	}
	return token, err
}

// signNothing signs the one write that would be harmless if it were sent:
// activating the token, which is active already.
func (s *Session) signNothing(ctx context.Context, id string) (string, error) {
	ch, credID, err := s.actionChallenge(ctx, request{method: http.MethodPut, path: tokenPath(id) + "/activate", body: noFields})
	if err == nil && s.key != nil {
		_, err = s.userAction(ctx, ch, credID)
	}
	return credID, err
}

func readsOnly(roles []Role) bool {
	return len(roles) == 1 && roles[0].Operations != nil &&
		!slices.ContainsFunc(roles[0].Operations, func(op string) bool { return !strings.HasSuffix(op, ":Read") })
}
