// Package job runs a live audit for the Lambda and the CLI alike, and
// publishes it for the Lambda.
package job

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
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
	if env.ReportBucket == "" {
		return collect(ctx, env, now, window, nil)
	}
	return collect(ctx, env, now, window, reportBucket{newS3(env), env.ReportBucket}.lastOnce(ctx))
}

// collect takes a nil last if no reports are kept.
func collect(ctx context.Context, env settings.Env, now time.Time, window time.Duration, last func() lastReport) audit.Inventory {
	store := managed.NewStore(env.AWS, env.SecretPrefix)
	live := source.Live{Secrets: store.List, User: env.User, Now: now, Window: window, AllowedRoles: env.AllowedRoles}
	if last != nil {
		go last() // while Dfns is being waited for, and before memory fills
		live.Last = func() (audit.Report, error) {
			if previous := last(); previous.Version == 0 {
				return audit.Report{}, previous.err
			}
			return last().Report, nil
		}
	}
	if env.AuditSecret != "" {
		if live.Client, live.Dfns, live.DfnsErr = auditSecretSession(ctx, env, store); live.DfnsErr != nil {
			live.DfnsErr = fmt.Errorf("%s is %q: %w", settings.AuditSecret.Env, env.AuditSecret, live.DfnsErr)
		}
	} else if live.Client, live.Dfns, live.DfnsErr = login(ctx, env); live.DfnsErr == nil {
		defer logout(ctx, env, live.Dfns)
	}
	if env.WatchPrefix != "" {
		live.Loans = func(ctx context.Context) ([]audit.Loan, [][]pat.Token, error) { return useLoans(ctx, env, live.Client) }
	}
	return source.Collect(ctx, live)
}

// useLoans takes the audit's one client, so that every request counts against one budget.
func useLoans(ctx context.Context, env settings.Env, dfns *pat.Client) ([]audit.Loan, [][]pat.Token, error) {
	if err := env.CheckWatchPrefix(); err != nil {
		return nil, nil, err
	}
	lent, err := watch.NewStore(env.AWS, env.WatchPrefix).List(ctx)
	if err != nil {
		return nil, nil, err
	}
	loans, lists := watch.Use(ctx, dfns, env.APIURL, lent)
	return loans, lists, nil
}

func login(ctx context.Context, env settings.Env) (*pat.Client, *pat.Session, error) {
	dfns, err := env.Dfns()
	if err != nil {
		return nil, nil, err
	}
	key, err := env.LoginKey(ctx)
	if err != nil {
		return nil, nil, err
	}
	session, err := dfns.Login(ctx, env.User, key)
	return dfns, session, err
}

// logout waits out a 429 for as long as ctx has left, and is tried for a few seconds even once ctx has ended.
func logout(ctx context.Context, env settings.Env, session *pat.Session) {
	patience := 5 * time.Second
	if ctx.Err() == nil {
		patience += max(0, min(budget.Patience, clock.Left(ctx, env.Clock)))
	}
	ctx, cancel := clock.WithTimeout(context.WithoutCancel(ctx), env.Clock, patience)
	defer cancel()
	if err := session.Logout(ctx); err != nil {
		env.Log.Warn("cleanup failed", "what", "log out", "error", err.Error())
	}
}

// auditSecretSession returns a session on the audit secret's bearer. It has no key, so it cannot write.
func auditSecretSession(ctx context.Context, env settings.Env, store *managed.Store) (*pat.Client, *pat.Session, error) {
	version, err := store.Current(ctx, managed.FullName(env.SecretPrefix, env.AuditSecret))
	if err != nil {
		return nil, nil, err
	}
	if version.Has(managed.Revoking) {
		return nil, nil, errors.New("the revocation of its token has not finished: run `patrol doctor`")
	} else if version.Has(managed.Revoked) {
		return nil, nil, errors.New("its token was revoked, so Dfns was not asked: `patrol resume` and then `patrol rotate` give it a new one")
	}
	secret, err := dfnscreds.Parse(version.Value.Reveal())
	if err == nil && secret.Expired(env.Clock.Now()) {
		err = errors.New("its token has expired")
	}
	if err != nil {
		return nil, nil, fmt.Errorf("%w: run `patrol doctor`", err)
	}
	env.APIURL, env.AppID = secret.BaseURL, secret.AppID
	dfns, err := env.Dfns()
	if err != nil {
		return nil, nil, err
	}
	return dfns, dfns.Session(secret.AuthToken, "", nil), nil
}

// LoadPolicy reads the policy that the settings name, or returns the default one.
func LoadPolicy(ctx context.Context, env settings.Env) (policy.Policy, error) {
	if env.Policy == "" {
		return policy.Default(), nil
	}
	var loaded policy.Policy
	file, err := openPolicy(ctx, env)
	if err == nil {
		defer file.Close()
		loaded, err = source.ReadPolicy(file)
	}
	if err != nil {
		return loaded, fmt.Errorf("policy %s: %w", env.Policy, err)
	}
	loaded.Source = env.Policy
	return loaded, nil
}

func openPolicy(ctx context.Context, env settings.Env) (io.ReadCloser, error) {
	location, inS3 := strings.CutPrefix(env.Policy, "s3://")
	if !inS3 {
		return os.Open(env.Policy)
	}
	bucket, key, _ := strings.Cut(location, "/")
	if bucket == "" || key == "" {
		return nil, errors.New("give it as s3://BUCKET/KEY")
	}
	out, err := getObject(ctx, newS3(env), bucket, key)
	if err != nil {
		return nil, err
	}
	return out.Body, nil
}
