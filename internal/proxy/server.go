// Package proxy serves the Dfns API on loopback to programs that hold only a
// stand-in bearer. It guards the door, and package dfnscreds signs what passes.
package proxy

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/redact"
)

const (
	// HealthPath answers a GET, with no bearer: 200 while the proxy has an unexpired token, and otherwise 503.
	HealthPath = "/healthz"

	// requestTimeout bounds the reading of a request, and then its exchange with Dfns.
	requestTimeout = 2 * time.Minute
	// drainTimeout is within the 30 seconds that ECS and Kubernetes allow by default.
	drainTimeout = 25 * time.Second
)

// Config describes a proxy. Only Options may be left out.
type Config struct {
	Address  netip.AddrPort // on loopback; port 0 picks a free one
	AWS      aws.Config
	SecretID string
	Bearer   redact.String // the stand-in that callers must send
	Log      *slog.Logger
	Options  []dfnscreds.Option
}

// Server is a proxy that is listening.
type Server struct {
	listener net.Listener
	dfns     *dfnscreds.Transport
	bearer   redact.String
	log      *slog.Logger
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
	upstream := &http.Transport{
		Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true, DialContext: (&net.Dialer{Timeout: 10 * time.Second}).DialContext,
		TLSHandshakeTimeout: 10 * time.Second, MaxIdleConnsPerHost: 64, IdleConnTimeout: 30 * time.Second,
	}
	options := append([]dfnscreds.Option{dfnscreds.WithSDK(CredID), dfnscreds.WithBase(lossMarker{upstream})}, cfg.Options...)
	dfns := dfnscreds.New(cfg.AWS, cfg.SecretID, options...)
	if _, err := dfns.Secret(ctx); err != nil {
		return nil, err
	}
	listener, err := net.Listen("tcp", cfg.Address.String())
	if err != nil {
		return nil, fmt.Errorf("%w: choose another port with --listen", err)
	}
	return &Server{listener, dfns, cfg.Bearer, cfg.Log}, nil
}

// URL is the base URL for callers.
func (s *Server) URL() string { return "http://" + s.listener.Addr().String() }

// Close gives up the port.
func (s *Server) Close() { _ = s.listener.Close() }

// Serve answers requests until ctx ends. It then takes no new ones, and waits for those under way.
func (s *Server) Serve(ctx context.Context) error {
	server := &http.Server{
		Handler: http.HandlerFunc(s.handle), DisableGeneralOptionsHandler: true, MaxHeaderBytes: 64 << 10,
		ReadHeaderTimeout: 10 * time.Second, ReadTimeout: requestTimeout, WriteTimeout: 3 * requestTimeout,
		IdleTimeout: time.Hour, // closing a connection races with the caller's next write on it
		ErrorLog:    slog.NewLogLogger(s.log.Handler(), slog.LevelError),
	}
	failed := make(chan error, 1)
	go func() { failed <- server.Serve(s.listener) }()
	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
	}
	drain, cancel := context.WithTimeout(context.WithoutCancel(ctx), drainTimeout)
	defer cancel()
	if server.Shutdown(drain) != nil {
		_ = server.Close()
		return fmt.Errorf("requests were still under way after %s, and were cut off: check in Dfns whether their writes happened", drainTimeout)
	}
	return nil
}
