// Package dfnscreds lets a Go service call Dfns with a token that patrol rotates.
//
// A [Transport] reads the managed secret from Secrets Manager, adds the bearer
// to each request, and signs the user action for each write, with the secret's
// private key or in KMS. [Secret] is the stored format.
package dfnscreds

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"

	"github.com/patrol-rotator/patrol/internal/awsregion"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// MaxBody is the size limit of a request body, which has to be held in memory to be signed.
const MaxBody = 16 << 20

// ErrBadBody means that a request's body is not one that can be signed. It was not sent.
var ErrBadBody = errors.New("only a JSON body can be signed")

// ErrWrongHost means that a request was for somewhere other than the secret's baseUrl. It was not sent.
var ErrWrongHost = errors.New("the token is not for this host")

// Transport is an http.RoundTripper for the Dfns API. It is safe for concurrent
// use, and meant to be shared and long-lived.
//
// It caches the token until half of its life has passed, and then looks for the
// next one every 30 seconds, in the course of a request: it starts no
// goroutine, so it suits Lambda. While Secrets Manager is down it uses the
// cached token until that expires, and never after.
//
// After a 401 it reads the secret again and, if the token has changed, repeats
// the request once. It repeats a request for no other reason, so after any
// other failure only Dfns knows whether a write happened.
type Transport struct {
	secretID string
	secrets  *secretsmanager.Client
	kms      *kms.Client
	base     http.RoundTripper
	clock    Clock
	sdk      *sdkSigner // set by WithSDK

	mu       sync.Mutex
	cached   *credential
	nextRead time.Time
	reading  *read
	reads    int
}

// Clock has the methods Now() time.Time and Sleep(context.Context, time.Duration) error.
type Clock = clock.Clock

// Option changes a default of New.
type Option func(*Transport)

// WithBase sends requests through base, in place of http.DefaultTransport.
func WithBase(base http.RoundTripper) Option { return func(t *Transport) { t.base = base } }

// WithClock replaces the system clock, for tests.
func WithClock(c Clock) Option { return func(t *Transport) { t.clock = c } }

// New returns a Transport for the secret with this full name or ARN. It makes
// no call: use Secret at start-up to fail early.
//
// A name is looked up in cfg's region. An ARN, the secret's or its signing key's, is used in its own.
func New(cfg aws.Config, secretID string, options ...Option) *Transport {
	cfg.Region = awsregion.For(secretID, cfg.Region)
	t := &Transport{
		secretID: secretID, secrets: secretsmanager.NewFromConfig(cfg), kms: kms.NewFromConfig(cfg),
		base: http.DefaultTransport, clock: clock.System{},
	}
	for _, option := range options {
		option(t)
	}
	return t
}

// Client returns an http.Client on t that follows no redirect. A URL with no
// host, such as "/wallets", goes to the secret's baseUrl.
func (t *Transport) Client() *http.Client {
	return &http.Client{Transport: t, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
}

// Secret returns the token that a request would use now. It is never an expired one.
func (t *Transport) Secret(ctx context.Context) (Secret, error) {
	c, err := t.credential(ctx, nil)
	if err != nil {
		return Secret{}, err
	}
	return c.Secret, nil
}

// RoundTrip authenticates req, signs it if it is a write, and sends it.
func (t *Transport) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := readBody(req)
	if err != nil {
		return nil, err
	}
	payload, err := signedPart(req.Header.Get("Content-Type"), body, t.sdk != nil)
	if err != nil {
		return nil, err
	}
	c, err := t.credential(req.Context(), nil)
	if err != nil {
		return nil, err
	}
	resp, err := t.send(c, req, body, payload)
	if pat.Status(err) != http.StatusUnauthorized && (err != nil || resp.StatusCode != http.StatusUnauthorized) {
		return resp, err
	}
	next, readErr := t.credential(req.Context(), c)
	if readErr != nil || next == c {
		return resp, err
	}
	if resp != nil {
		_ = resp.Body.Close()
	}
	return t.send(next, req, body, payload)
}

func (t *Transport) send(c *credential, original *http.Request, body, payload []byte) (*http.Response, error) {
	req := original.Clone(original.Context())
	base, _ := url.Parse(c.BaseURL) // Parse has checked it
	if req.URL.Scheme == "" && req.URL.Host == "" {
		req.URL.Scheme, req.URL.Host, req.URL.Path = base.Scheme, base.Host, "/"+strings.TrimPrefix(req.URL.Path, "/")
	}
	if origin(req.URL) != origin(base) || req.URL.Opaque != "" {
		return nil, fmt.Errorf("%w: the request is for %s, and secret %s is for %s", ErrWrongHost, origin(req.URL), t.secretID, c.BaseURL)
	}
	if req.Header == nil {
		req.Header = http.Header{}
	}
	if len(body) > 0 && req.Header.Get("Content-Type") == "" {
		req.Header.Set("Content-Type", "application/json")
	}
	req.Host = "" // it could send the request elsewhere behind a shared front end
	req.Method = cmp.Or(req.Method, http.MethodGet)
	setBody(req, body)
	resp, err := t.authorize(c, req, payload)
	if err != nil {
		return nil, fmt.Errorf("sign the request, which was not sent: %w", err)
	}
	if resp == nil {
		resp, err = t.base.RoundTrip(req)
	}
	if err == nil {
		resp.Request = original // ours holds the bearer
	}
	return resp, err
}

// authorize gives req its credentials, or else returns the reply that takes the place of sending it.
func (t *Transport) authorize(c *credential, req *http.Request, payload []byte) (*http.Response, error) {
	if t.sdk == nil {
		return nil, c.session.Authorize(req.Context(), req.Header, req.Method, req.URL.EscapedPath(), payload)
	}
	if resp := t.sdk.answer(req); resp != nil {
		return resp, nil
	}
	req.Header.Del(pat.UserActionHeader)
	return c.session.AuthorizeOnce(req.Context(), req.Header, req.Method, req.URL.EscapedPath(), payload)
}

func origin(u *url.URL) string {
	port := cmp.Or(u.Port(), map[string]string{"http": "80", "https": "443"}[u.Scheme])
	return u.Scheme + "://" + strings.ToLower(u.Hostname()) + ":" + port
}
