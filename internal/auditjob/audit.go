// Package auditjob runs a live audit for the Lambda and the CLI alike, and
// publishes it for the Lambda.
package auditjob

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/s3"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/audit"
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
	src := audit.Sources{Secrets: store.List, Now: now, Window: window}
	if env.AuditSecret != "" {
		if src.Dfns, src.DfnsErr = borrow(ctx, env, store); src.DfnsErr != nil {
			src.DfnsErr = fmt.Errorf("%s is %q: %w", settings.AuditSecret.Env, env.AuditSecret, src.DfnsErr)
		}
	} else if src.Dfns, src.DfnsErr = login(ctx, env); src.DfnsErr == nil {
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 5*time.Second)
			defer cancel()
			if err := src.Dfns.Logout(ctx); err != nil {
				env.Log.Warn("cleanup failed", "what", "log out", "error", err.Error())
			}
		}()
	}
	return audit.Collect(ctx, src)
}

func login(ctx context.Context, env settings.Env) (*pat.Session, error) {
	dfns, err := env.Dfns()
	if err != nil {
		return nil, err
	}
	key, err := env.LoginKey(ctx)
	if err != nil {
		return nil, err
	}
	return dfns.Login(ctx, env.User, key)
}

// borrow returns a session on the audit secret's bearer. It has no key, so it cannot write.
func borrow(ctx context.Context, env settings.Env, store *managed.Store) (*pat.Session, error) {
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

// LoadPolicy reads the policy that the settings name, or returns the default one.
func LoadPolicy(ctx context.Context, env settings.Env) (audit.Policy, error) {
	policy := audit.DefaultPolicy()
	if env.Policy == "" {
		return policy, nil
	}
	file, err := openPolicy(ctx, env)
	if err == nil {
		defer file.Close()
		policy, err = audit.ReadPolicy(file)
	}
	if err != nil {
		return policy, fmt.Errorf("policy %s: %w", env.Policy, err)
	}
	return policy, nil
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
	out, err := newS3(env).GetObject(ctx, &s3.GetObjectInput{Bucket: &bucket, Key: &key})
	if err != nil {
		return nil, fmt.Errorf("check that it exists and that s3:GetObject is allowed: %w", err)
	}
	return out.Body, nil
}

func newS3(env settings.Env) *s3.Client {
	return s3.NewFromConfig(env.AWS, func(o *s3.Options) {
		o.UsePathStyle = env.Endpoint != ""
		o.DisableLogOutputChecksumValidationSkipped = true // it is not JSON, and the log is
	})
}
