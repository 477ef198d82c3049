package proxy

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"time"
)

// These answer a GET with 200 or 503. They need no bearer, and call nothing at Dfns.
const (
	// HealthPath says whether the proxy has an unexpired token.
	HealthPath = "/healthz"
	// ReadyPath says whether requests can succeed, by what the proxy has learnt, and whether it could take a payment now.
	ReadyPath = "/readyz"
)

// readiness is the body of the reply at ReadyPath.
type readiness struct {
	Ready   bool   `json:"ready"`
	Reason  string `json:"reason,omitempty"`
	Dropped int64  `json:"droppedLogLines"`
}

func isProbe(r *http.Request) bool {
	return (r.URL.Path == HealthPath || r.URL.Path == ReadyPath) && (r.Method == http.MethodGet || r.Method == http.MethodHead)
}

func (s *Server) answerProbe(ctx context.Context, x exchange) {
	if x.r.URL.Path == HealthPath {
		if _, err := s.dfns.Secret(ctx); err != nil {
			x.refuse(&refusal{http.StatusServiceUnavailable, "not ready"}, "")
		} else {
			x.record(http.StatusOK, "")
		}
		return
	}
	status, state := http.StatusOK, readiness{Ready: true, Dropped: s.log.Dropped()}
	if err := s.ready(); err != nil {
		status, state.Ready, state.Reason = http.StatusServiceUnavailable, false, err.Error()
	}
	body, _ := json.Marshal(state) // it has only plain fields
	x.record(status, state.Reason)
	x.sendJSON(status, body)
}

func (s *Server) ready() error {
	switch err := s.dfns.Ready(); {
	case err != nil:
		return err
	case s.limiter.full():
		return errors.New("too many requests are under way")
	case s.listener.nearlyFull():
		return errors.New("too many connections are open")
	}
	return nil
}

// Probe asks the proxy at address for HealthPath or ReadyPath. It is for container
// health checks: an image may have no curl, and Kubernetes's own probes cannot reach loopback.
func Probe(ctx context.Context, address netip.AddrPort, path string) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address.String()+path, nil)
	if err != nil {
		return err
	}
	resp, err := new(http.Transport).RoundTrip(req)
	if err != nil {
		return fmt.Errorf("no proxy answers: %w", err)
	}
	defer resp.Body.Close()
	var state readiness
	_ = json.NewDecoder(io.LimitReader(resp.Body, 4096)).Decode(&state) // a healthy reply at HealthPath is empty
	switch {
	case resp.StatusCode == http.StatusOK && (state.Ready || path == HealthPath && resp.ContentLength == 0):
		return nil
	case resp.StatusCode != http.StatusServiceUnavailable:
		return fmt.Errorf("%s answers with status %d, and not as a patrol proxy does: check --listen", address, resp.StatusCode)
	case state.Reason != "":
		return fmt.Errorf("the proxy is not ready, because %s: read its log, and run `patrol status`", state.Reason)
	}
	return errors.New("the proxy has no usable token: read its log, and run `patrol status`")
}
