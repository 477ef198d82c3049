package pat

import (
	"context"
	"errors"
	"net/http"

	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// The two POSTs that sign a user action.
const (
	ActionInitPath = "/auth/action/init"
	ActionPath     = "/auth/action"
)

// noFields is the body of a write that has no fields, as Dfns's TypeScript SDK sends it.
var noFields = []byte("{}")

// Session makes calls with one bearer: a login's or a token's.
type Session struct {
	client     *Client
	bearer     redact.String
	credID     string
	key        Key
	loginCreds []string
}

// Session returns a session for an existing bearer. With a nil key it can only read.
func (c *Client) Session(bearer redact.String, credID string, key Key) *Session {
	return &Session{client: c, bearer: bearer, credID: credID, key: key}
}

// Budget is the one that the session's requests count against, or nil.
func (s *Session) Budget() *budget.Budget { return s.client.Budget }

// Authorize sets the headers for a request that the caller sends itself. For a write it first
// signs a user action, which is good for one send of that body. With once, it makes one attempt.
func (s *Session) Authorize(ctx context.Context, h http.Header, w Write, once bool) error {
	var action redact.String
	if IsWrite(w.Method) {
		err := s.client.retry(ctx, func(err error) bool { return !once && transient(err) }, func() (err error) {
			action, err = s.Sign(ctx, w)
			return err
		})
		if err != nil {
			return err
		}
	}
	s.client.setHeaders(h, s.bearer, action)
	return nil
}

// IsWrite reports whether a request with this method may change something, and so is signed.
func IsWrite(method string) bool {
	return method != http.MethodGet && method != http.MethodHead && method != http.MethodOptions
}

// call sends a request that needs no user action, with retries.
func (s *Session) call(ctx context.Context, r request, read reader) error {
	r.bearer = s.bearer
	return s.client.retry(ctx, transient, func() error { return s.client.send(ctx, r, read) })
}

// Write is a request that needs a user action.
type Write struct {
	Method, Path string
	Body         []byte
}

// String names the call as Error.Call does.
func (w Write) String() string { return w.Method + " " + w.Path }

// Sign makes one attempt at a user action for w.
func (s *Session) Sign(ctx context.Context, w Write) (redact.String, error) {
	if s.key == nil {
		return redact.String{}, errors.New("this session has no key, so it cannot write")
	}
	ch, credID, err := s.actionChallenge(ctx, w)
	if err != nil {
		return redact.String{}, err
	}
	return s.userAction(ctx, ch, credID)
}

// Send makes one attempt at w with this user action, and none of the guards of
// Create and Archive. created, unless it is nil, takes the reply.
func (s *Session) Send(ctx context.Context, w Write, action redact.String, created *Created) error {
	var read reader
	if created != nil {
		read = into(created)
	}
	return s.client.send(ctx, request{method: w.Method, path: w.Path, body: w.Body, bearer: s.bearer, action: action}, read)
}

// actionChallenge asks for the challenge for w, and picks the credential to answer it.
func (s *Session) actionChallenge(ctx context.Context, w Write) (challenge, string, error) {
	ch, err := s.client.challenge(ctx, request{path: ActionInitPath, bearer: s.bearer, signs: &w})
	if err != nil {
		return ch, "", err
	}
	credID, err := pick(ch.offered(), s.credID, false)
	return ch, credID, err
}

func (s *Session) userAction(ctx context.Context, ch challenge, credID string) (redact.String, error) {
	var reply struct {
		UserAction redact.String `json:"userAction"`
	}
	body, err := ch.answer(ctx, credID, s.key)
	if err == nil {
		err = s.client.send(ctx, request{method: http.MethodPost, path: ActionPath, bearer: s.bearer, body: body}, into(&reply))
	}
	if err == nil && reply.UserAction.IsZero() {
		err = &NoReplyError{Call: http.MethodPost + " " + ActionPath, Err: errors.New("it holds no user action")}
	}
	return reply.UserAction, err
}
