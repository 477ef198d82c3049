// Package auditjob runs a live audit for the Lambda and the CLI alike, and
// publishes it for the Lambda.
package auditjob

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// RequireIdentity checks that the settings give the audit a way into Dfns.
func RequireIdentity(s settings.Settings) error {
	if s.AuditSecret != "" {
		return nil
	}
	return s.Require(settings.Login...)
}

// Collect reads a stack's sources, with the action log for the window before
// now. It uses the audit secret's token if there is one, and otherwise logs in.
func Collect(ctx context.Context, env settings.Env, now time.Time, window time.Duration) audit.Inventory {
	store := managed.NewStore(env.AWS, env.SecretPrefix)
	live := source.Live{Secrets: store.List, Now: now, Window: window}
	if env.AuditSecret != "" {
		if live.Dfns, live.DfnsErr = auditSecretSession(ctx, env, store); live.DfnsErr != nil {
			live.DfnsErr = fmt.Errorf("%s is %q: %w", settings.AuditSecret.Env, env.AuditSecret, live.DfnsErr)
		}
	} else {
		var logout func()
		if live.Dfns, logout, live.DfnsErr = login(ctx, env); live.DfnsErr == nil {
			defer logout()
		}
	}
	return source.Collect(ctx, live)
}

// login keeps a request of the budget aside, so that logout need not wait for one.
func login(ctx context.Context, env settings.Env) (session *pat.Session, logout func(), err error) {
	dfns, err := env.Dfns()
	if err != nil {
		return nil, nil, err
	}
	key, err := env.LoginKey(ctx)
	if err != nil {
		return nil, nil, err
	}
	if session, err = dfns.Login(ctx, env.User, key); err != nil {
		return nil, nil, err
	}
	dfns.Budget.Keep(1)
	return session, func() {
		dfns.Budget.Keep(-1)
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
		defer cancel()
		if err := session.Logout(ctx); err != nil {
			env.Log.Warn("cleanup failed", "what", "log out", "error", err.Error())
		}
	}, nil
}

// auditSecretSession returns a session on the audit secret's bearer. It has no key, so it cannot write.
func auditSecretSession(ctx context.Context, env settings.Env, store *managed.Store) (*pat.Session, error) {
	version, err := store.Current(ctx, managed.FullName(env.SecretPrefix, env.AuditSecret))
	if err != nil {
		return nil, err
	}
	secret, err := dfnscreds.Parse(version.Value.Reveal())
	if err == nil && secret.Expired(env.Clock.Now()) {
		err = errors.New("its token has expired")
	}
	if err != nil {
		return nil, fmt.Errorf("%w: run `patrol doctor`", err)
	}
	env.APIURL, env.AppID = secret.BaseURL, secret.AppID
	dfns, err := env.Dfns()
	if err != nil {
		return nil, err
	}
	return dfns.Session(secret.AuthToken, "", nil), nil
}
