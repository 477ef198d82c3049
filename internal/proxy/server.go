// Package proxy serves the Dfns API on loopback to programs that hold only a
// stand-in bearer. It guards the door, and package dfnscreds signs what passes.
package proxy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

const (
	// requestTimeout bounds the reading of a request, and its exchange with Dfns.
	requestTimeout = 2 * time.Minute
	// drainTimeout, lastReplies and the log's flush fit in the 30 seconds that ECS and Kubernetes allow by default.
	drainTimeout = 25 * time.Second
	lastReplies  = 2 * time.Second
)

// Config describes a proxy. The last three may be left out.
type Config struct {
	Address  netip.AddrPort // on loopback; port 0 picks a free one
	AWS      aws.Config
	SecretID string
	Bearer   redact.String // the stand-in that callers must send
	Log      *Log

	Allow    Allowed
	Upstream *http.Transport // the connections to Dfns
	Options  []dfnscreds.Option
}

// Server is a proxy that is listening.
type Server struct {
	listener *listener
	dfns     *dfnscreds.Transport
	bearer   redact.String
	allowed  Allowed
	log      *Log
	limiter  limiter
	arrivals arrivals

	life   context.Context // of every request, which outlives its caller
	cutOff context.CancelCauseFunc
}

// ParseAddress reads a loopback address and port. It looks up no name: localhost is 127.0.0.1.
func ParseAddress(address string) (netip.AddrPort, error) {
	parsed, err := netip.ParseAddrPort(strings.Replace(strings.ToLower(address), "localhost:", "127.0.0.1:", 1))
	if err != nil || !parsed.Addr().IsLoopback() {
		return netip.AddrPort{}, fmt.Errorf("%q is not a loopback address and port, such as 127.0.0.1:8200: the proxy listens nowhere else", address)
	}
	return parsed, nil
}

// Listen reads the secret and opens the port. The caller must then call Serve or Close.
func Listen(ctx context.Context, cfg Config) (*Server, error) {
	if _, err := ParseAddress(cfg.Address.String()); err != nil {
		return nil, err
	}
	if cfg.Upstream == nil {
		cfg.Upstream = pat.NewTransport()
		cfg.Upstream.HTTP2.MaxReceiveBufferPerStream = 128 << 10 // what a caller that does not read its reply can hold
	}
	options := []dfnscreds.Option{dfnscreds.WithSDK(CredID), dfnscreds.WithBase(seeThrough{cfg.Upstream}), dfnscreds.WithLogger(cfg.Log.Logger)}
	s := &Server{dfns: dfnscreds.New(cfg.AWS, cfg.SecretID, append(options, cfg.Options...)...), bearer: cfg.Bearer, allowed: cfg.Allow, log: cfg.Log, limiter: newLimiter()}
	if _, err := s.dfns.Secret(ctx); err != nil {
		return nil, err
	}
	port, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(cfg.Address))
	if err != nil {
		return nil, fmt.Errorf("%w: choose another port with --listen", err)
	}
	s.listener = limit(port)
	s.life, s.cutOff = context.WithCancelCause(context.WithoutCancel(ctx))
	return s, nil
}

// URL is the base URL for callers.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() }

// Close gives up the port.
func (s *Server) Close() { _ = s.listener.Close() }

var errCutOff = errors.New("the proxy is shutting down")

// CutOff stops waiting for the requests under way. Each is still answered and logged.
func (s *Server) CutOff() { s.cutOff(errCutOff) }

// Serve answers requests until ctx ends. It then takes no new ones, and waits 25 seconds
// for those under way. It logs its own error, since printing that might block.
func (s *Server) Serve(ctx context.Context) (err error) {
	defer func() {
		if s.CutOff(); err != nil {
			s.log.Error(err.Error())
		}
		s.log.Flush()
	}()
	server := &http.Server{
		Handler: http.HandlerFunc(s.handle), ConnState: s.listener.track, DisableGeneralOptionsHandler: true, MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: requestTimeout, WriteTimeout: 2 * requestTimeout,
		IdleTimeout: time.Hour, // closing a connection races with the caller's next write on it
		ErrorLog:    slog.NewLogLogger(s.log.Handler(), slog.LevelError),
	}
	go s.dfns.Watch(s.life)
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(s.listener) }()
	select {
	case err = <-failed:
	case <-ctx.Done():
	}
	defer time.AfterFunc(drainTimeout, s.CutOff).Stop()
	if server.Shutdown(s.life) == nil || s.life.Err() == nil {
		return err
	}
	brief, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastReplies)
	defer cancel()
	_ = server.Shutdown(brief)
	_ = server.Close()
	return errors.New("requests were still under way, and were cut off: check in Dfns each write that is logged with the outcome unknown")
}
