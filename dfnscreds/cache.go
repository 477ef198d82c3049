package dfnscreds

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/pat"
)

const (
	// pollInterval is the time between reads once the token is past half of its life.
	pollInterval = 30 * time.Second
	// briefRead bounds a read that a request does not depend on.
	briefRead = 2 * time.Second
)

// ErrExpired means that the secret's token is past its expiry, and has not been replaced.
var ErrExpired = errors.New("the token has expired")

// credential is one token, ready for use. It never changes, so one signing flow never sees two tokens.
type credential struct {
	Secret
	session *pat.Session
}

// read is one read of the secret, which concurrent callers share.
type read struct {
	number    int
	done      chan struct{}
	err       error
	abandoned bool // its caller gave up, which says nothing about Secrets Manager
}

// credential returns the token to use. refused is one that Dfns has just
// answered 401 to, or nil. The result is the same one if there is no other.
func (t *Transport) credential(ctx context.Context, refused *credential) (*credential, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	// A read that began before the refusal may have missed the token's replacement.
	enough := 0
	if refused != nil {
		enough = t.reads + 1
	}
	for {
		usable := t.unexpired() && t.cached != refused
		if usable && (t.reading != nil || t.clock.Now().Before(t.nextRead)) {
			return t.cached, nil
		}
		r := t.reading
		if r == nil {
			r = t.lead(ctx, usable, refused)
		} else {
			t.unlocked(func() {
				select {
				case <-r.done:
				case <-ctx.Done():
				}
			})
		}
		switch {
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case r.abandoned || r.number < enough:
		case t.unexpired():
			return t.cached, nil
		case r.err != nil:
			return nil, fmt.Errorf("secret %s: %w", t.secretID, r.err)
		default:
			return nil, fmt.Errorf("secret %s: %w (at %s): run `patrol status`", t.secretID, ErrExpired, t.cached.ExpiresAt.Format(time.RFC3339))
		}
	}
}

func (t *Transport) unexpired() bool { return t.cached != nil && !t.cached.Expired(t.clock.Now()) }

func (t *Transport) unlocked(do func()) {
	t.mu.Unlock()
	defer t.mu.Lock()
	do()
}

// lead reads the secret on behalf of every caller. brief means that the cached token will do if it takes long.
func (t *Transport) lead(ctx context.Context, brief bool, refused *credential) *read {
	t.reads++
	r := &read{number: t.reads, done: make(chan struct{})}
	t.reading = r
	defer func() { t.reading = nil; close(r.done) }()

	limit := time.Minute
	if brief {
		limit = briefRead
		if deadline, ok := ctx.Deadline(); ok {
			limit = min(limit, time.Until(deadline)/2)
		}
	}
	var got *credential
	t.unlocked(func() {
		ctx, cancel := context.WithTimeout(ctx, limit)
		defer cancel()
		got, r.err = t.fetch(ctx)
	})
	if r.abandoned = r.err != nil && ctx.Err() != nil; r.abandoned {
		return r
	}
	// An older token is a stale read, unless ours is of no more use.
	if old := t.cached; got != nil && (old == nil ||
		got.TokenID != old.TokenID && (!got.IssuedAt.Before(old.IssuedAt) || old == refused || !t.unexpired())) {
		t.cached = got
	}
	if t.nextRead = t.clock.Now().Add(pollInterval); t.cached != nil && t.cached.RotatesAt().After(t.nextRead) {
		t.nextRead = t.cached.RotatesAt()
	}
	return r
}

func (t *Transport) fetch(ctx context.Context) (*credential, error) {
	out, err := t.secrets.GetSecretValue(ctx, &secretsmanager.GetSecretValueInput{SecretId: &t.secretID, VersionStage: aws.String("AWSCURRENT")})
	if _, missing := errors.AsType[*types.ResourceNotFoundException](err); missing {
		return nil, fmt.Errorf("it does not exist in %s, or has no token yet: run `patrol status`: %w", t.secrets.Options().Region, err)
	} else if err != nil {
		return nil, err
	}
	s, err := Parse(aws.ToString(out.SecretString))
	if err != nil {
		return nil, err
	}
	var key pat.Key = kmssigner.Known(t.kms, s.KMSKeyID, s.KMSAlgorithm)
	if s.KMSKeyID == "" {
		if key, err = pat.ParseLocalKey(s.PrivateKey); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
		}
	}
	dfns, err := pat.New(pat.Config{BaseURL: s.BaseURL, AppID: s.AppID, Clock: t.clock, Transport: t.base})
	if err != nil {
		return nil, err
	}
	return &credential{s, dfns.Session(s.AuthToken, s.CredID, key)}, nil
}
