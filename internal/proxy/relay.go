package proxy

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// passedOn are the only request headers that dfnscreds sees, so that no other can change how Dfns reads a request.
var passedOn = []string{
	"Accept", "Content-Type", "User-Agent", "Idempotency-Key", "X-Idempotency-Key", "X-Request-Id", "Traceparent", "Tracestate", "X-Dfns-Sdk-Version",
	pat.UserActionHeader, // a stand-in, which goes no further
}

var errCallerGone = errors.New("its caller has gone")

// handle answers one request. Whatever becomes of a write, it gets a whole reply and a line in the log.
func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	x := exchange{w: w, r: r, began: time.Now(), log: s.log, bearer: s.bearer, listener: s.listener}
	if s.listener.crowded() {
		w.Header().Set("Connection", "close")
	}
	if refused := s.guard(r); refused != nil {
		x.refuse(refused, dfnscreds.NotSent)
		return
	}
	ctx, held, end := s.begin(r)
	defer end()
	if isProbe(r) {
		s.answerProbe(ctx, x)
		return
	}
	// A body that is not admitted goes on as one that fails, since only dfnscreds knows whether this is a copy of a write that was sent.
	body, length := s.receive(ctx, x, held)
	resp, err := s.dfns.RoundTrip(outbound(ctx, r, body, length))
	if err != nil {
		x.refuse(failure(ctx, err), dfnscreds.Outcome(nil, err))
		return
	}
	defer resp.Body.Close()
	x.pass(resp)
}

// begin returns the context of r's exchange with Dfns. A cut-off ends it. So does the
// caller's leaving, but only until seeThrough lets a write go.
func (s *Server) begin(r *http.Request) (ctx context.Context, held *share, end func()) {
	ctx, cancel := context.WithCancelCause(s.life)
	ctx, stopTimer := context.WithTimeout(ctx, requestTimeout)
	p := passage{&share{limiter: s.limiter}, sync.OnceValue(context.AfterFunc(r.Context(), func() { cancel(errCallerGone) }))}
	return context.WithValue(ctx, passageKey{}, p), p.share, func() {
		p.release()
		p.letGo()
		stopTimer()
		cancel(nil)
	}
}

// passage is what seeThrough needs of a caller's request, and finds in its context.
type passage struct {
	*share
	letGo func() (stillThere bool)
}

type passageKey struct{}

// seeThrough is the base of the proxy's Transport. It frees a signed write from
// its caller, unless the caller has gone already, and finds memory for its reply.
type seeThrough struct{ base http.RoundTripper }

func (s seeThrough) RoundTrip(req *http.Request) (*http.Response, error) {
	if req.Header.Get(pat.UserActionHeader) == "" {
		return s.base.RoundTrip(req)
	}
	p := req.Context().Value(passageKey{}).(passage)
	if !p.letGo() {
		// The outcome is taken from the trace, which must show that this write got no connection.
		httptrace.ContextClientTrace(req.Context()).GetConn(req.URL.Host)
		return nil, errCallerGone
	}
	resp, err := s.base.RoundTrip(req)
	if err == nil {
		p.admitReply(req.Context(), resp)
	}
	return resp, err
}

func outbound(ctx context.Context, r *http.Request, body io.Reader, length int64) *http.Request {
	out := &http.Request{
		Method: r.Method, URL: &url.URL{Path: r.URL.Path, RawPath: r.URL.RawPath, RawQuery: r.URL.RawQuery},
		Header: http.Header{}, Body: io.NopCloser(body), ContentLength: length,
	}
	for _, name := range passedOn {
		if value := r.Header.Get(name); value != "" {
			out.Header.Set(name, value)
		}
	}
	return out.WithContext(ctx)
}

// failure words an error. Only a write that was sent, and whose outcome is unknown, gets 502.
func failure(ctx context.Context, err error) *refusal {
	status := http.StatusServiceUnavailable
	_, ofSigning := errors.AsType[*pat.NoReplyError](err)
	switch {
	case errors.Is(err, dfnscreds.ErrBadUserAction):
		status = http.StatusForbidden
	case errors.Is(err, dfnscreds.ErrOutcomeUnknown):
		status = http.StatusBadGateway
	case ofSigning || errors.Is(context.Cause(ctx), errCutOff):
	case errors.Is(err, dfnscreds.ErrBadBody), errors.Is(err, errBodyCut):
		status = http.StatusBadRequest
	case errors.Is(err, pat.ErrTooLarge):
		status = http.StatusRequestEntityTooLarge
	}
	if cause := context.Cause(ctx); cause != nil && !errors.Is(err, cause) && !errors.Is(err, errStalled) { // ending its read looks like the caller's leaving
		err = fmt.Errorf("%w (%w)", err, cause)
	}
	return &refusal{status, redact.Text(err.Error())}
}
