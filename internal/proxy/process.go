package proxy

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// LoadEnv returns patrol's surroundings. It may ask for an MFA code, so it is called after the checks that need none.
type LoadEnv func(context.Context) (settings.Env, error)

// open fills in the rest of cfg, with a new bearer if it has none, and listens. The log goes to standard error,
// whose closing then no longer ends the process. open also returns what callers hold in place of the secret.
func open(ctx context.Context, load LoadEnv, name string, cfg Config) (*Server, dfnscreds.Secret, error) {
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE) // a command would inherit signal.Ignore
	cfg.Log = NewLog(os.Stderr)
	env, err := load(ctx)
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	cfg.AWS, cfg.SecretID = env.AWS, managed.FullName(env.SecretPrefix, name)
	token, err := consumerenv.Token(ctx, env, name)
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	_, key, err := pat.NewLocalKey()
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	if cfg.Bearer.IsZero() {
		cfg.Bearer = NewBearer(token.OrgID)
	}
	server, err := Listen(ctx, cfg)
	if err != nil {
		return nil, dfnscreds.Secret{}, err
	}
	return server, dfnscreds.Secret{BaseURL: server.URL(), OrgID: token.OrgID, AuthToken: cfg.Bearer, CredID: CredID, PrivateKey: key}, nil
}

// serve serves until ctx ends, and returns the exit status. A signal after that cuts the requests off, where by
// default it would leave them unanswered. An error is left to the proxy's log, since standard error may be full.
func serve(ctx context.Context, server *Server) (status int) {
	signal.Notify(make(chan os.Signal, 1), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, func() {
		impatient := make(chan os.Signal, 1)
		signal.Notify(impatient, os.Interrupt, syscall.SIGTERM)
		<-impatient
		server.CutOff()
	})
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(MemoryLimit)
	}
	if server.Serve(ctx) != nil {
		return 1
	}
	return 0
}
