// Package dfnscreds lets a Go service call Dfns with a token that patrol rotates.
//
// A [Transport] reads the managed secret from Secrets Manager, adds the bearer
// to each request, and signs the user action for each write, with the secret's
// private key or in KMS. [Secret] is the stored format.
package dfnscreds

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/patrol-rotator/patrol/internal/awsregion"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// MaxBody is the size limit of a request body, which has to be held in memory to be signed.
const MaxBody = 16 << 20

// Transport is an http.RoundTripper for the Dfns API. It is safe for concurrent
// use, and meant to be shared and long-lived.
//
// One request is at most one write at Dfns. A write returns Dfns's whole reply,
// or an error that wraps [ErrNotSent] or [ErrOutcomeUnknown]. It is repeated
// only after Dfns's own 401, once, and only if the secret then holds another token.
//
// It reads the secret again once a minute. A request starts that read and gives it half
// a second, and nothing runs on a timer, so it suits Lambda. While Secrets Manager is
// down it uses the cached token until that expires, and never after.
type Transport struct {
	secretID  string
	secrets   *secretsmanager.Client
	kms       *kms.Client
	base      http.RoundTripper
	clock     Clock
	log       *slog.Logger
	sdk       *sdkSigner // set by WithSDK
	anyBearer bool

	cache *cache
}

// Clock has the methods Now() time.Time and Sleep(context.Context, time.Duration) error.
type Clock = clock.Clock

// Option changes a default of New.
type Option func(*Transport)

// WithBase sends requests through base, in place of http.DefaultTransport. An
// *http.Transport is cloned, and the clone drops an HTTP/2 connection that goes
// silent. Any other base must see to that itself, and must never repeat a request.
// A failure of base is [ErrNotSent] only if its net/http/httptrace events show that it got no connection.
func WithBase(base http.RoundTripper) Option { return func(t *Transport) { t.base = base } }

// WithClock replaces the system clock, for tests.
func WithClock(c Clock) Option { return func(t *Transport) { t.clock = c } }

// WithLogger logs to log, in place of slog.Default. No request waits for it.
func WithLogger(log *slog.Logger) Option { return func(t *Transport) { t.log = log } }

// WithAnyBearer replaces even another Dfns user's token with the secret's, where
// the default is [ErrForeignBearer]. It is for a program that still passes its old token.
func WithAnyBearer() Option { return func(t *Transport) { t.anyBearer = true } }

// New returns a Transport for the secret with this full name or ARN. It makes
// no call: use Secret at start-up to fail early.
//
// A name is looked up in cfg's region. An ARN, the secret's or its signing key's, is used in its own.
func New(cfg aws.Config, secretID string, options ...Option) *Transport {
	cfg.Region = awsregion.For(secretID, cfg.Region)
	if cfg.HTTPClient == nil {
		cfg.HTTPClient = awshttp.NewBuildableClient()
	}
	if client, ok := cfg.HTTPClient.(*awshttp.BuildableClient); ok {
		cfg.HTTPClient = client.WithTransportOptions(pat.DropSilent)
	}
	t := &Transport{
		secretID: secretID, secrets: secretsmanager.NewFromConfig(cfg), kms: kms.NewFromConfig(cfg),
		base: http.DefaultTransport, clock: clock.System{}, log: slog.Default(),
	}
	for _, option := range options {
		option(t)
	}
	if base, ok := t.base.(*http.Transport); ok {
		clone := base.Clone()
		// Clone sets HTTP/2 up on base, in a way that the copy would offer and then not speak.
		clone.ForceAttemptHTTP2 = base.ForceAttemptHTTP2 || base.TLSNextProto["h2"] != nil
		pat.DropSilent(clone)
		t.base = clone
	}
	t.cache = &cache{secretID: secretID, fetch: t.fetch, clock: t.clock, log: t.log}
	return t
}

// Client returns an http.Client on t that follows no redirect. A URL with no
// host, such as "/wallets", goes to the secret's baseUrl.
func (t *Transport) Client() *http.Client {
	return &http.Client{Transport: t, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}

// Secret returns the token that a request would use now. It is never an expired one.
func (t *Transport) Secret(ctx context.Context) (Secret, error) {
	c, err := t.cache.get(ctx, nil)
	if err != nil {
		return Secret{}, err
	}
	return c.Secret, nil
}
