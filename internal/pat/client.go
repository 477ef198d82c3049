// Package pat is a Dfns client for logging in, signing user actions and
// managing personal access tokens. Everything in it is safe for concurrent use.
package pat

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/redact"
)

const (
	// UserActionHeader carries a signed user action.
	UserActionHeader = "X-Dfns-Useraction"
	// MaxList is the size limit, in bytes, of a list reply.
	MaxList = 128 << 20

	maxReply    = 1 << 20
	callTimeout = 10 * time.Second
	listTimeout = 30 * time.Second
)

// Config describes a Dfns deployment. Only BaseURL is required.
type Config struct {
	BaseURL   string
	AppID     string // turns on the older app id and nonce headers
	Clock     clock.Clock
	Transport http.RoundTripper
	// Budget bounds the client's requests, retries included. Clients may share one. nil is no bound.
	Budget *budget.Budget
}

// Client makes the calls that need no bearer, and opens sessions.
type Client struct {
	Config
	skew atomic.Int64 // Dfns's clock minus ours
}

// New returns a client. It never follows a redirect.
func New(cfg Config) (*Client, error) {
	var err error
	if cfg.BaseURL, err = CleanBaseURL(cfg.BaseURL); err != nil {
		return nil, err
	}
	if cfg.Clock == nil {
		cfg.Clock = clock.System{}
	}
	if cfg.Transport == nil {
		cfg.Transport = NewTransport()
	}
	return &Client{Config: cfg}, nil
}

// NewTransport returns the connections that a client has by default.
func NewTransport() *http.Transport {
	t := &http.Transport{
		Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, DialContext: (&net.Dialer{Timeout: callTimeout}).DialContext,
		TLSHandshakeTimeout: callTimeout, MaxIdleConnsPerHost: 64, IdleConnTimeout: 30 * time.Second,
	}
	DropSilent(t)
	return t
}

// CleanBaseURL returns raw as scheme://host, or says why no bearer may go there.
func CleanBaseURL(raw string) (string, error) {
	u, err := url.Parse(raw)
	switch {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return "", errors.New("it is not a URL such as https://api.dfns.io")
	case u.User != nil || strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "":
		return "", errors.New("give only the scheme and host, such as https://api.dfns.io")
	case u.Scheme == "http" && !IsLocal(u.Hostname()):
		return "", errors.New("use https: plain HTTP is only for loopback and host.docker.internal")
	}
	return u.Scheme + "://" + strings.ToLower(u.Host), nil
}

// IsLocal reports whether host names this machine, or a container's host.
func IsLocal(host string) bool {
	host = strings.ToLower(host)
	return host == "localhost" || host == "host.docker.internal" || net.ParseIP(host).IsLoopback()
}

// Now is the time on Dfns's clock, from the Date header of its latest reply.
// Dfns stamps and expires tokens by that clock, whatever ours says.
func (c *Client) Now() time.Time {
	return c.Clock.Now().Add(time.Duration(c.skew.Load()))
}

// request is one HTTP exchange.
type request struct {
	method, path   string
	body           []byte
	bearer, action redact.String
	timeout        time.Duration // default callTimeout
	limit          int64         // default maxReply
	// challenge marks a POST that only asks for a challenge, and so does no harm if it arrives twice.
	challenge bool
	// signs is the write that a user action is being started for. It takes the place of body.
	signs *Write
}

func (r request) String() string {
	path, _, _ := strings.Cut(r.path, "?")
	return r.method + " " + path
}

// reader consumes the body of a successful reply.
type reader func(body io.Reader) error

// into is the reader that decodes a JSON reply.
func into[T any](out *T) reader {
	return func(body io.Reader) error {
		dec := json.NewDecoder(body)
		err := dec.Decode(out)
		if err == nil && dec.More() { // such as a line that says it was truncated
			return errors.New("other text follows its JSON")
		}
		return err
	}
}

// send makes one attempt, when the budget allows. Its errors are *Error or
// *NoReplyError, or else say why nothing was sent.
func (c *Client) send(ctx context.Context, r request, read reader) error {
	done, err := c.Budget.Spend(ctx)
	if err != nil {
		return fmt.Errorf("%s was not sent: %w", r, err)
	}
	var reply budget.Reply
	err = c.exchange(ctx, r, read, &reply.Limit)
	if refusal, ok := errors.AsType[*Error](err); ok && refusal.Status == http.StatusTooManyRequests {
		reply.Refused, reply.RetryAfter = true, refusal.RetryAfter
	}
	done(reply)
	return err
}

// exchange sets quota to the limit that the reply states, if it states one.
func (c *Client) exchange(ctx context.Context, r request, read reader, quota *int) error {
	if r.timeout == 0 {
		r.timeout, r.limit = callTimeout, maxReply
	}
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	noReply := func(err error) error {
		return &NoReplyError{Call: r.String(), Err: redact.Error(err, r.bearer, r.action)}
	}

	req, err := http.NewRequestWithContext(ctx, r.method, c.BaseURL+r.path, bytes.NewReader(r.body))
	if err != nil {
		return noReply(err)
	}
	req.Header.Set("User-Agent", "patrol")
	if r.signs != nil {
		open, length := actionRequest(*r.signs)
		req.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(open()), nil }
		req.Body, req.ContentLength = io.NopCloser(open()), length
	}
	if req.ContentLength > 0 {
		req.Header.Set("Content-Type", "application/json")
	}
	c.setHeaders(req.Header, r.bearer, r.action)
	var resp *http.Response
	if IsWrite(r.method) && !r.challenge {
		resp, err = SendOnce(c.Transport, req, r.body)
	} else {
		resp, err = c.Transport.RoundTrip(req)
	}
	if err != nil {
		return noReply(err)
	}
	defer resp.Body.Close()

	if limit, err := strconv.ParseInt(strings.TrimSpace(resp.Header.Get("X-Ratelimit-Limit")), 10, 32); err == nil {
		*quota = int(limit)
	}
	if date, err := http.ParseTime(resp.Header.Get("Date")); err == nil {
		c.skew.Store(int64(date.Sub(c.Clock.Now().Truncate(time.Second))))
	}
	if resp.StatusCode >= 300 || resp.StatusCode == http.StatusAccepted {
		return c.refusal(r, resp)
	}
	if read == nil && strings.HasPrefix(resp.Header.Get("Content-Type"), "text/html") {
		return noReply(errors.New("it is a web page, so it is not from Dfns"))
	}
	if resp.ContentLength > r.limit {
		return noReply(TooLarge(r.limit))
	}
	body := Limit(resp.Body, r.limit)
	if read != nil {
		if marksPartial(resp.StatusCode, resp.Header) {
			return noReply(ErrPartial)
		}
		if err := read(body); err != nil {
			return noReply(err)
		}
	}
	_, _ = io.CopyN(io.Discard, body, 4096) // reaching EOF lets the connection be reused
	return nil
}

func (c *Client) setHeaders(h http.Header, bearer, action redact.String) {
	if !bearer.IsZero() {
		h.Set("Authorization", "Bearer "+bearer.Reveal())
	}
	if !action.IsZero() {
		h.Set(UserActionHeader, action.Reveal())
	}
	if c.AppID != "" {
		h.Set("X-Dfns-Appid", c.AppID)
		h.Set("X-Dfns-Nonce", nonce(c.Now()))
	}
}

func nonce(now time.Time) string {
	var id [16]byte
	_, _ = rand.Read(id[:])
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // UUID version 4
	return encode(fmt.Appendf(nil, `{"date":%q,"uuid":"%x-%x-%x-%x-%x"}`,
		now.UTC().Format(timeLayout), id[:4], id[4:6], id[6:8], id[8:10], id[10:]))
}

const timeLayout = "2006-01-02T15:04:05.000Z"

func encode(data []byte) string { return base64.RawURLEncoding.EncodeToString(data) }

// marshal encodes one of this package's request structs, which cannot fail.
func marshal[T any](v T) []byte {
	data, _ := json.Marshal(v)
	return data
}

// Limit returns a reader that fails with ErrTooLarge past n bytes.
func Limit(r io.Reader, n int64) io.Reader { return &limited{r: r, limit: n} }

type limited struct {
	r           io.Reader
	read, limit int64
}

func (l *limited) Read(p []byte) (int, error) {
	n, err := l.r.Read(p)
	if l.read += int64(n); l.read > l.limit {
		return 0, TooLarge(l.limit)
	}
	return n, err
}

// TooLarge is ErrTooLarge with the limit, which is in bytes.
func TooLarge(limit int64) error { return fmt.Errorf("%w of %d MiB", ErrTooLarge, limit>>20) }
