package pat

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"strings"
	"sync/atomic"
	"time"
)

// ErrNotSent means that no byte of a write can have reached Dfns.
var ErrNotSent = errors.New("the write was not sent, so it did not happen")

var errBrokenOff = errors.New("the server broke off the request")

// SendOnce is SendTraced for a caller that only shows the error. Nothing may be decided from its chain.
func SendOnce(base http.RoundTripper, req *http.Request, body []byte) (*http.Response, error) {
	resp, notSent, err := SendTraced(base, req, body)
	if notSent {
		err = fmt.Errorf("%w: %w", ErrNotSent, err)
	}
	return resp, err
}

// SendTraced sends req with this body through base, and keeps net/http from
// sending it again, as it otherwise does after some HTTP/2 resets. It may change req.
//
// notSent means that base was never called, or that the request's own trace shows it asking for a connection
// and neither getting one nor writing. The error has no say in that, since a context or a base can put anything in it.
func SendTraced(base http.RoundTripper, req *http.Request, body []byte) (resp *http.Response, notSent bool, err error) {
	if err := req.Context().Err(); err != nil {
		return nil, true, err
	}
	// net/http never repeats a body that it cannot get again.
	req.GetBody, req.Body, req.ContentLength = nil, nil, int64(len(body))
	if len(body) > 0 {
		req.Body = io.NopCloser(bytes.NewReader(body))
	}
	// With no body, HTTP/1.1 repeats a request that has one of these headers, in this spelling only.
	for _, name := range []string{"Idempotency-Key", "X-Idempotency-Key"} {
		if values, present := req.Header[name]; present && len(body) == 0 {
			delete(req.Header, name)
			req.Header[strings.ToLower(name)] = values
		}
	}
	// And HTTP/2 repeats any, unless it is cancelled on its way to a connection.
	ctx, cancel := context.WithCancelCause(req.Context())
	var sought, connected, written, brokenOff atomic.Bool
	stopARepeat := func() {
		if written.Load() && len(body) == 0 {
			brokenOff.Store(true)
			cancel(errBrokenOff)
		}
	}
	resp, err = base.RoundTrip(req.WithContext(httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{
		GetConn:          func(string) { sought.Store(true); stopARepeat() },
		GotConn:          func(httptrace.GotConnInfo) { connected.Store(true); stopARepeat() },
		WroteHeaderField: func(string, []string) { connected.Store(true); written.Store(true) },
	})))
	if err == nil {
		resp.Body = cancelOnClose{resp.Body, cancel}
		return resp, false, nil
	}
	if cancel(nil); brokenOff.Load() {
		err = errBrokenOff
	}
	return nil, sought.Load() && !connected.Load(), err
}

// Refusal returns the error that a reply with this body stands for, so that TurnedAway can judge a request that the caller sent itself.
func (s *Session) Refusal(req *http.Request, resp http.Response, body []byte) error {
	resp.Body = io.NopCloser(bytes.NewReader(body))
	return s.client.refusal(request{method: req.Method, path: req.URL.EscapedPath(), bearer: s.bearer}, &resp)
}

type cancelOnClose struct {
	io.ReadCloser
	cancel context.CancelCauseFunc
}

func (b cancelOnClose) Close() error {
	defer b.cancel(nil)
	return b.ReadCloser.Close()
}

// DropSilent has t close an HTTP/2 connection after 20 seconds of silence, a ping
// included. All requests share that connection, and nothing else would replace it.
func DropSilent(t *http.Transport) {
	var config http.HTTP2Config
	if t.HTTP2 != nil {
		config = *t.HTTP2
	}
	if config.SendPingTimeout == 0 {
		config.SendPingTimeout, config.PingTimeout, config.WriteByteTimeout = 10*time.Second, 10*time.Second, 20*time.Second
	}
	t.HTTP2 = &config
}
