package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/proxy"
)

func (a *app) proxyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "proxy NAME",
		Short: "Serve the Dfns API on loopback, signed with a secret's token",
		Long: `Serve the Dfns API on loopback, signed with a secret's token, through rotations and revocations.
Callers send a stand-in bearer that is worthless anywhere else. Supply one in ` + standInVariable + `
or --token-file, or let the proxy make one and write it to --token-file or --env-file.
On SIGTERM it finishes the requests under way, and exits.`,
		Example: `  patrol proxy payments --token-file /run/patrol/token
  patrol proxy payments --env-file /run/patrol/dfns.env
  patrol proxy --check`,
		Args: cobra.MaximumNArgs(1),
	}
	var files standInFiles
	listen := cmd.Flags().String("listen", "127.0.0.1:8200", "listen on this loopback `ADDRESS`")
	cmd.Flags().StringVar(&files.token, "token-file", "", "read the stand-in bearer from `FILE`, or create it with mode 0600")
	cmd.Flags().StringVar(&files.env, "env-file", "", "write the stand-in variables for an SDK to `FILE`, with mode 0600")
	check := cmd.Flags().Bool("check", false, "exit 0 if the proxy at --listen is healthy, and otherwise 1")
	cmd.RunE = action(func(ctx context.Context, args []string) error {
		address, err := proxy.ParseAddress(*listen)
		switch {
		case err != nil:
			return usageError("--listen: %w", err)
		case *check:
			return checkProxy(ctx, address)
		case len(args) == 0:
			return usageError("give the NAME of a secret")
		}
		return a.serveProxy(ctx, args[0], address, files)
	})
	return cmd
}

func (a *app) serveProxy(ctx context.Context, name string, address netip.AddrPort, files standInFiles) error {
	bearer, err := files.bearer(os.Getenv(standInVariable))
	if err != nil {
		return err
	}
	log := proxyLog()
	server, standIns, err := a.openProxy(ctx, name, proxy.Config{Address: address, Bearer: bearer, Log: log})
	if err != nil {
		return err
	}
	defer server.Close()
	if err := files.write(standIns); err != nil {
		return err
	}
	log.Info("listening", "url", server.URL(), "secret", name)
	return server.Serve(ctx)
}

func proxyLog() *slog.Logger { return slog.New(slog.NewJSONHandler(os.Stderr, nil)) }

// openProxy fills in the rest of cfg, with a new bearer if it has none, and
// listens. It also returns what the proxy's callers hold in place of the secret.
func (a *app) openProxy(ctx context.Context, name string, cfg proxy.Config) (*proxy.Server, dfnscreds.Secret, error) {
	env, err := a.env(ctx)
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	cfg.AWS, cfg.SecretID = env.AWS, managed.FullName(env.SecretPrefix, name)
	token, err := readToken(ctx, env, name)
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	_, key, err := pat.NewLocalKey()
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	if cfg.Bearer.IsZero() {
		cfg.Bearer = proxy.NewBearer(token.OrgID)
	}
	server, err := proxy.Listen(ctx, cfg)
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	return server, dfnscreds.Secret{BaseURL: server.URL(), OrgID: token.OrgID, AuthToken: cfg.Bearer, CredID: proxy.CredID, PrivateKey: key}, nil
}

// checkProxy is for container health checks: an image may have no curl, and Kubernetes's own probes cannot reach loopback.
func checkProxy(ctx context.Context, address netip.AddrPort) error {
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+address.String()+proxy.HealthPath, nil)
	if err != nil {
		return err
	}
	resp, err := new(http.Transport).RoundTrip(req)
	if err != nil {
		return fmt.Errorf("no proxy answers: %w", err)
	}
	if _ = resp.Body.Close(); resp.StatusCode != http.StatusOK {
		return errors.New("the proxy has no usable token: read its log, and run `patrol status`")
	}
	return nil
}
