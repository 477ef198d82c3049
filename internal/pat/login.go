package pat

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// SecondFactorFix says what to do about ErrSecondFactor.
const SecondFactorFix = "remove the user's second factor in the Dfns dashboard, or ask Dfns to let this user log in with a key alone"

// ErrSecondFactor means that Dfns refused a login, having said that a key alone would not do.
var ErrSecondFactor = errors.New("this Dfns user needs a second factor beside a key, and patrol has only its key")

// User names a Dfns user and, optionally, the credential to log in with.
type User struct {
	OrgID    string `json:"orgId"`
	Username string `json:"username"`
	CredID   string `json:"-"`
}

// Offered returns the ids of the key credentials that user may log in with.
func (c *Client) Offered(ctx context.Context, user User) ([]string, error) {
	var ch challenge
	err := c.retry(ctx, transient, func() (err error) {
		ch, err = c.loginChallenge(ctx, user)
		return err
	})
	return ch.offered(), err
}

func (c *Client) loginChallenge(ctx context.Context, user User) (challenge, error) {
	return c.challenge(ctx, request{path: "/auth/login/init", body: marshal(user)})
}

// PickCredential returns the credential to log in with. It is credID; without
// one it is the one that Enroll registers for key or, failing that, the only one offered.
func PickCredential(offered []string, credID string, key Key) (string, error) {
	return pick(offered, cmp.Or(credID, CredentialID(key)), credID != "")
}

// loginGrace is how long a login may go on after an interrupt. One whose reply is cut off can never be logged out.
const loginGrace = 5 * time.Second

// Login opens a session as user.
func (c *Client) Login(ctx context.Context, user User, key Key) (*Session, error) {
	s := &Session{client: c, key: key}
	err := c.retry(ctx, transient, func() error {
		ch, err := c.loginChallenge(ctx, user)
		if err != nil {
			return err
		}
		s.loginCreds = ch.offered()
		if s.credID, err = PickCredential(s.loginCreds, user.CredID, key); err != nil {
			return fmt.Errorf("%w; run `patrol enroll`, or correct DFNS_CRED_ID", err)
		}
		body, err := ch.answer(ctx, s.credID, key)
		if err != nil {
			return err
		}
		var reply struct {
			Token       redact.String `json:"token"`
			SSOClientID string        `json:"ssoClientId"`
		}
		if err := ctx.Err(); err != nil {
			return err
		}
		sending, release := clock.WithGrace(ctx, loginGrace)
		defer release()
		err = c.send(sending, request{method: http.MethodPost, path: "/auth/login", body: body}, into(&reply))
		s.bearer = reply.Token
		refused := slices.Contains([]int{http.StatusBadRequest, http.StatusUnauthorized, http.StatusForbidden}, Status(err))
		switch {
		case UserDeactivated(err):
			return err
		// The login is tried whatever the challenge says, so that a hint can never stop one that works.
		case refused && ch.keyIsNotEnough():
			return fmt.Errorf("%w: %s (%w)", ErrSecondFactor, SecondFactorFix, err)
		case Status(err) == http.StatusUnauthorized && s.credID != CredentialID(key):
			return fmt.Errorf("%w; credential %q may belong to another key: run `patrol enroll`", err, s.credID)
		case err != nil:
			return err
		case reply.SSOClientID != "":
			return ErrSSO
		case reply.Token.IsZero():
			return errors.New("the reply holds no token")
		}
		return nil
	})
	if err != nil {
		return nil, fmt.Errorf("log in as %q: %w", user.Username, err)
	}
	c.Budget.Keep(1) // for Logout
	return s, nil
}

// CanLogIn reports whether key is one that Enroll registered for this session's user.
func (s *Session) CanLogIn(key Key) bool { return slices.Contains(s.loginCreds, CredentialID(key)) }

// LogoutTimeout is how long to allow for Logout: enough to outlast a minute in which the quota is used up.
const LogoutTimeout = 70 * time.Second

// Logout ends this session, and leaves the user's other sessions alone.
func (s *Session) Logout(ctx context.Context) error {
	s.client.Budget.Keep(-1)
	err := s.call(ctx, request{method: http.MethodPut, path: "/auth/logout", body: noFields}, nil)
	if dfnsStatus(err) == http.StatusUnauthorized || dfnsStatus(err) == http.StatusGone {
		return nil // already over
	}
	return err
}
