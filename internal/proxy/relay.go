package proxy

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

var (
	// passedOn are the only request headers that reach Dfns, so that no other can change how it reads a request.
	passedOn = []string{"Accept", "Content-Type", "User-Agent", "Idempotency-Key", "X-Idempotency-Key", "X-Request-Id", "Traceparent", "Tracestate", "X-Dfns-Sdk-Version"}
	// hopByHop are the reply headers that describe the connection to Dfns.
	hopByHop = []string{"Connection", "Keep-Alive", "Proxy-Authenticate", "Trailer", "Transfer-Encoding", "Upgrade", "Alt-Svc"}
)

// refusal is an error of the proxy's own.
type refusal struct {
	status  int
	message string
}

// write puts the message both where Dfns's TypeScript SDK reads it and where the Python one does.
func (e refusal) write(w http.ResponseWriter) {
	type detail struct {
		Status  int    `json:"status"`
		Message string `json:"message"`
	}
	message := "patrol proxy: " + e.message
	if e.status == http.StatusUnauthorized {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(e.status)
	_ = json.NewEncoder(w).Encode(struct {
		Error   detail `json:"error"`
		Message string `json:"message"`
	}{detail{e.status, message}, message})
}

// handle answers one request, and logs one line with no header, query or body in it.
func (s *Server) handle(w http.ResponseWriter, r *http.Request) {
	began := time.Now()
	log := func(status int, problem string) {
		safe := func(outside string) string { return text.Clip(redact.Text(outside, s.bearer), 500) }
		level, attrs := slog.LevelInfo, []slog.Attr{
			slog.String("method", safe(r.Method)), slog.String("path", safe(r.URL.Path)),
			slog.Int("status", status), slog.Int64("ms", time.Since(began).Milliseconds()),
		}
		if problem != "" {
			level, attrs = slog.LevelWarn, append(attrs, slog.String("error", safe(problem)))
		}
		s.log.LogAttrs(r.Context(), level, "request", attrs...)
	}
	ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
	defer cancel()
	resp, refused := s.reply(ctx, w, r)
	if refused != nil {
		log(refused.status, refused.message)
		refused.write(w)
		return
	}
	defer resp.Body.Close()
	if err := copyReply(w, resp); err != nil {
		log(resp.StatusCode, "the reply was cut short")
		panic(http.ErrAbortHandler) // so that the caller cannot take a part for the whole
	}
	log(resp.StatusCode, "")
}

func (s *Server) reply(ctx context.Context, w http.ResponseWriter, r *http.Request) (*http.Response, *refusal) {
	if refused := checkSource(r, s.listener.Addr().String()); refused != nil {
		return nil, refused
	}
	if r.URL.Path == HealthPath && (r.Method == http.MethodGet || r.Method == http.MethodHead) {
		if _, err := s.dfns.Secret(ctx); err != nil {
			return nil, &refusal{http.StatusServiceUnavailable, "not ready"}
		}
		return &http.Response{StatusCode: http.StatusOK, Body: http.NoBody}, nil
	}
	if refused := checkBearer(r, s.bearer); refused != nil {
		return nil, refused
	}
	if refused := checkTarget(r); refused != nil {
		return nil, refused
	}
	body, refused := readBody(w, r)
	if refused != nil {
		return nil, refused
	}
	out := &http.Request{
		Method: r.Method, URL: &url.URL{Path: r.URL.Path, RawPath: r.URL.RawPath, RawQuery: r.URL.RawQuery},
		Header: http.Header{}, Body: io.NopCloser(bytes.NewReader(body)),
	}
	for _, name := range passedOn {
		if value := r.Header.Get(name); value != "" {
			out.Header.Set(name, value)
		}
	}
	resp, err := s.dfns.RoundTrip(out.WithContext(ctx))
	if err != nil {
		return nil, failure(err, r.Method)
	}
	return resp, nil
}

func readBody(w http.ResponseWriter, r *http.Request) ([]byte, *refusal) {
	if r.ContentLength <= dfnscreds.MaxBody {
		body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, dfnscreds.MaxBody))
		if err == nil {
			return body, nil
		} else if _, tooLarge := errors.AsType[*http.MaxBytesError](err); !tooLarge {
			return nil, &refusal{http.StatusBadRequest, "the body did not arrive whole, and nothing was sent to Dfns"}
		}
	}
	return nil, &refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("the body was not sent to Dfns: %v", pat.TooLarge(dfnscreds.MaxBody))}
}

// failure words an error from dfnscreds. Only a write whose outcome is unknown gets 502.
func failure(err error, method string) *refusal {
	cause := redact.Text(err.Error())
	switch {
	case errors.Is(err, errOutcomeUnknown):
		return &refusal{http.StatusBadGateway, cause}
	case errors.Is(err, dfnscreds.ErrBadBody):
		return &refusal{http.StatusBadRequest, cause}
	case pat.IsWrite(method):
		cause = "the write did not happen: " + cause
	}
	return &refusal{http.StatusServiceUnavailable, cause}
}

// copyReply passes a reply on as it is, but for a credential that an error quotes.
func copyReply(w http.ResponseWriter, resp *http.Response) error {
	maps.Copy(w.Header(), resp.Header)
	for _, name := range hopByHop {
		w.Header().Del(name)
	}
	body := io.Reader(resp.Body)
	if resp.StatusCode >= http.StatusBadRequest {
		start, err := io.ReadAll(io.LimitReader(body, 1<<20))
		if err != nil {
			return err
		}
		w.Header().Del("Content-Length")
		body = io.MultiReader(strings.NewReader(redact.Text(string(start))), body)
	}
	w.WriteHeader(resp.StatusCode)
	// Without the wrapper, net/http sends the headers and the body in two writes.
	_, err := io.Copy(struct{ io.Writer }{w}, body)
	return err
}

var errOutcomeUnknown = errors.New("the write's outcome is unknown, and it was not sent again: check in Dfns before you repeat it")

// lossMarker marks the failure of a signed write that may have reached Dfns.
type lossMarker struct{ base http.RoundTripper }

func (m lossMarker) RoundTrip(req *http.Request) (*http.Response, error) {
	resp, err := m.base.RoundTrip(req)
	if failed, ok := errors.AsType[*net.OpError](err); err == nil || ok && failed.Op == "dial" || req.Header.Get(pat.UserActionHeader) == "" {
		return resp, err
	}
	return nil, fmt.Errorf("%w: %w", errOutcomeUnknown, err)
}
