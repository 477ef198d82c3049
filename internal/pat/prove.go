package pat

import (
	"cmp"
	"context"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"
)

// Prove shows that the token behind this session works, and changes nothing.
// It asks for a user action, which takes a bearer that Dfns accepts. With a key
// it signs that action, which is never spent; without one it only checks that
// Dfns offers the credential. A role that is not meant to sign reads the token's
// own record instead. It returns the credential's id.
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

// Check reports whether Dfns accepts the bearer. It reads the token's own
// record or, where a token may not, asks for a user action, which needs only the bearer.
func (s *Session) Check(ctx context.Context, tokenID string) error {
	_, err := s.Get(ctx, tokenID)
	if !mayNotRead(err) {
		return err
	}
	_, err = s.Signers(ctx, tokenID)
	return err
}

// ListOnce is List in a single request, with no retry. A list of several pages is ErrPartial.
func (s *Session) ListOnce(ctx context.Context) ([]Token, error) {
	var list Listing
	r := request{method: http.MethodGet, path: tokensPath, bearer: s.bearer, timeout: listTimeout, limit: MaxList}
	err := s.client.send(ctx, r, func(body io.Reader) (err error) {
		list, err = ReadListing(body)
		return err
	})
	return list.Tokens, err
}

func (s *Session) proveOnce(ctx context.Context, tokenID string) (credID string, err error) {
	err = s.client.retry(ctx, transient, func() error {
		credID, err = s.TestSignature(ctx, tokenID)
		return err
	})
	if Status(err) != http.StatusForbidden {
		return credID, err
	}
	token, readErr := s.readSelf(ctx, tokenID)
	if readErr == nil && s.neverSigns(token.Roles) {
		return s.credID, nil
	}
	return credID, cmp.Or(readErr, err)
}

func (s *Session) readSelf(ctx context.Context, id string) (Token, error) {
	token, err := s.Get(ctx, id)
	if !mayNotRead(err) {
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

func mayNotRead(err error) bool {
	return Denied(err) || Absent(err) || Status(err) == http.StatusForbidden // a firewall may bar the path too
}

// harmless is the one write that would do nothing if it were sent: activating a token that is active.
func harmless(id string) Write { return Write{http.MethodPut, tokenPath(id) + "/activate", noFields} }

// TestSignature makes one attempt at a user action that is never spent, and returns the credential's id.
// With no key it only asks for the challenge.
func (s *Session) TestSignature(ctx context.Context, id string) (string, error) {
	ch, credID, err := s.actionChallenge(ctx, harmless(id))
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
