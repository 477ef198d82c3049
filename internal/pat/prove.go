package pat

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
)

// Prove shows that the token behind this session works, and changes nothing.
// It reads the token's own record and, at the same time, asks for a user
// action. With a key it signs that action, which is never spent; without one it
// only checks that Dfns offers the credential. It returns the credential's id.
//
// A 401 is retried until patience is used up.
func (s *Session) Prove(ctx context.Context, tokenID string, patience time.Duration) (string, error) {
	for wait := firstWait; ; wait = min(2*wait, 2*time.Second) {
		credID, err := s.proveOnce(ctx, tokenID)
		if Status(err) != http.StatusUnauthorized || patience <= 0 || s.client.Clock.Sleep(ctx, wait) != nil {
			return credID, err
		}
		patience -= wait
	}
}

// Check reports whether Dfns accepts the bearer, with one read.
func (s *Session) Check(ctx context.Context, tokenID string) error {
	return s.client.retry(ctx, transient, func() error {
		_, err := s.readSelf(ctx, tokenID)
		return err
	})
}

func (s *Session) proveOnce(ctx context.Context, tokenID string) (credID string, err error) {
	err = s.client.retry(ctx, transient, func() error {
		var token Token
		var readErr, signErr error
		var wg sync.WaitGroup
		wg.Go(func() { token, readErr = s.readSelf(ctx, tokenID) })
		credID, signErr = s.signHarmless(ctx, tokenID)
		wg.Wait()
		if Status(signErr) == http.StatusForbidden && s.neverSigns(token.Roles) {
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

// signHarmless signs the one write that would be harmless if it were sent:
// activating the token, which is active already.
func (s *Session) signHarmless(ctx context.Context, id string) (string, error) {
	ch, credID, err := s.actionChallenge(ctx, request{method: http.MethodPut, path: tokenPath(id) + "/activate", body: noFields})
	if err == nil && s.key != nil {
		_, err = s.userAction(ctx, ch, credID)
	}
	return credID, err
}

// neverSigns reports whether the role is not meant to sign: it only reads, or
// it lacks the operation that older deployments want for signing.
func (s *Session) neverSigns(roles []Role) bool {
	if len(roles) != 1 || roles[0].Operations == nil {
		return false
	}
	return s.client.AppID != "" && !slices.Contains(roles[0].Operations, "Auth:Action:Sign") ||
		!slices.ContainsFunc(roles[0].Operations, func(op string) bool { return !strings.HasSuffix(op, ":Read") })
}
