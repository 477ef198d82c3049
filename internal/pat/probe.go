package pat

import (
	"context"
	"net/http"

	"github.com/patrol-rotator/patrol/internal/redact"
)

// Probe makes a session's calls with none of its guards and fallbacks, so that
// Dfns's own answer is seen. It repeats only what was throttled.
type Probe struct{ session *Session }

// Probe returns the session's unguarded calls.
func (s *Session) Probe() Probe { return Probe{s} }

// CreateBody is the body of a create, sent as it is.
type CreateBody struct {
	Name         string `json:"name"`
	PermissionID string `json:"permissionId,omitempty"`
	SecondsValid int    `json:"secondsValid"`
	ExternalID   string `json:"externalId,omitempty"`
}

// Create asks for a token with this key. The reply may be an earlier token.
func (p Probe) Create(ctx context.Context, body CreateBody, key Key) (created Created, err error) {
	err = p.write(ctx, request{method: http.MethodPost, path: tokensPath, body: marshal(struct {
		CreateBody
		PublicKey string `json:"publicKey"`
	}{body, publicPEM(key)})}, into(&created))
	return created, err
}

// Rename gives a token another name.
func (p Probe) Rename(ctx context.Context, id, name string) error {
	return p.write(ctx, request{method: http.MethodPut, path: tokenPath(id), body: marshal(struct {
		Name string `json:"name"`
	}{name})}, nil)
}

// Archive archives a token. Unlike Session.Archive, it reports a 404.
func (p Probe) Archive(ctx context.Context, id string) error {
	return p.write(ctx, request{method: http.MethodDelete, path: tokenPath(id), body: noFields}, nil)
}

// Challenge starts a user action that would activate a token, and returns the credentials that may sign it.
func (p Probe) Challenge(ctx context.Context, id string) ([]string, error) {
	var ch challenge
	err := p.session.client.retry(ctx, Throttled, func() (err error) {
		ch, _, err = p.session.actionChallenge(ctx, activation(id))
		return err
	})
	return ch.offered(), err
}

// SignActivate returns a user action for activating a token, and does not spend it.
func (p Probe) SignActivate(ctx context.Context, id string) (redact.String, error) {
	r := activation(id)
	err := p.session.client.retry(ctx, Throttled, func() error { return p.session.sign(ctx, &r) })
	return r.action, err
}

// SendActivate asks to activate a token with this user action, whatever it was signed for.
func (p Probe) SendActivate(ctx context.Context, id string, action redact.String) error {
	r := activation(id)
	r.bearer, r.action = p.session.bearer, action
	return p.session.client.retry(ctx, Throttled, func() error { return p.session.client.send(ctx, r, nil) })
}

func activation(id string) request {
	return request{method: http.MethodPut, path: tokenPath(id) + "/activate", body: noFields}
}

func (p Probe) write(ctx context.Context, r request, read reader) error {
	return p.session.client.retry(ctx, Throttled, func() error {
		if err := p.session.sign(ctx, &r); err != nil {
			return err
		}
		return p.session.client.send(ctx, r, read)
	})
}
