package dfnscreds

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/redact"
)

const (
	// pollInterval is the time between reads while the token is good.
	pollInterval = time.Minute
	// pollPatience is how long a request waits for such a read, which then goes on without it.
	// A Lambda is frozen between requests, so one that never waited might never finish a read.
	pollPatience = 500 * time.Millisecond
	// refusalPatience is how long a 401 is held back, while a replacement for the token is looked for.
	refusalPatience = 3 * time.Second
	// While the token is dead, freeReads may come at once, and the rest are futileInterval apart.
	freeReads      = 3
	futileInterval = 5 * time.Second
)

// cache holds the secret's token, and decides when to read it again.
type cache struct {
	secretID string
	fetch    func(context.Context) (*credential, error)
	clock    Clock
	log      *slog.Logger

	mu       sync.Mutex
	token    *credential
	watchers int   // calls of Watch, which poll so that requests need not wait
	reading  *read // the one under way
	reads    int
	lastRead time.Time // when it began or, if it was futile, ended
	lastErr  error
	futile   int // reads that found no replacement for a dead token
}

// read is one read of the secret, which concurrent callers share.
type read struct {
	number    int
	poll      bool // no request depends on it
	cancel    context.CancelFunc
	done      chan struct{}
	abandoned bool // by its caller or for a later read, which says nothing about Secrets Manager
}

// get returns the token to use. refused is one that Dfns has just answered
// 401 to, or nil. The result is the same one if there is no other.
func (c *cache) get(ctx context.Context, refused *credential) (*credential, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if refused == nil && c.unexpired() && c.since() >= pollInterval && (c.reading == nil || c.reading.poll) {
		r := c.begin(context.WithoutCancel(ctx), true)
		if c.watchers == 0 {
			brief, cancel := context.WithTimeout(ctx, min(pollPatience, clock.Left(ctx, c.clock)/4))
			defer cancel()
			c.await(brief, r)
		}
	}
	// A read that began before the refusal may have missed the token's replacement.
	enough, reading, waiting := 0, ctx, ctx
	if refused != nil {
		var cancel context.CancelFunc
		enough, reading = c.reads+1, context.WithoutCancel(ctx)
		waiting, cancel = context.WithTimeout(ctx, refusalPatience)
		defer cancel()
	}
	for !c.unexpired() || c.token == refused {
		r := c.reading
		if r == nil || r.poll { // a poll may be hanging, or have been frozen
			if c.futile >= freeReads && c.since() < futileInterval {
				break
			}
			r = c.begin(reading, false)
		}
		if c.await(waiting, r); waiting.Err() != nil {
			return nil, waiting.Err()
		} else if !r.abandoned && r.number >= enough {
			break
		}
	}
	switch {
	case c.unexpired():
		return c.token, nil
	case c.lastErr != nil:
		return nil, fmt.Errorf("secret %s: %w", c.secretID, c.lastErr)
	}
	return nil, fmt.Errorf("secret %s: %w (at %s): run `patrol status`", c.secretID, ErrExpired, c.token.ExpiresAt.Format(time.RFC3339))
}

// peek returns the token if it has not expired, and reads nothing.
func (c *cache) peek() *credential {
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.unexpired() {
		return nil
	}
	return c.token
}

func (c *cache) watch(change int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.watchers += change
}

func (c *cache) unexpired() bool      { return c.token != nil && !c.token.Expired(c.clock.Now()) }
func (c *cache) since() time.Duration { return c.clock.Now().Sub(c.lastRead) }

func (c *cache) await(ctx context.Context, r *read) {
	c.mu.Unlock()
	defer c.mu.Lock()
	select {
	case <-r.done:
	case <-ctx.Done():
	}
}

// begin starts a read, in place of any that is under way.
func (c *cache) begin(ctx context.Context, poll bool) *read {
	if c.reading != nil {
		c.reading.cancel()
	}
	limit := 15 * time.Second
	if c.token == nil {
		limit = time.Minute // the first may have to find AWS credentials
	}
	bounded, cancel := context.WithTimeout(ctx, limit)
	c.reads++
	r := &read{number: c.reads, poll: poll, cancel: cancel, done: make(chan struct{})}
	c.reading, c.lastRead = r, c.clock.Now()
	go func() {
		defer cancel()
		got, err := c.fetch(bounded)
		c.mu.Lock()
		if r.abandoned = c.reading != r || err != nil && ctx.Err() != nil; !r.abandoned {
			c.keep(got, err, poll)
		}
		if c.reading == r {
			c.reading = nil
		}
		c.mu.Unlock()
		if close(r.done); err != nil && !r.abandoned {
			c.log.Warn("the secret could not be read", "secret", c.secretID, "error", redact.Text(err.Error()))
		}
	}()
	return r
}

// keep records the result of a read. An older token is a stale read, unless ours is of no more use.
func (c *cache) keep(got *credential, err error, poll bool) {
	old := c.token
	dead := !c.unexpired() || old.health.refused()
	c.lastErr = err
	switch {
	case got != nil && (old == nil || got.TokenID != old.TokenID && (dead || !got.IssuedAt.Before(old.IssuedAt))):
		if old != nil && old.KMSKeyID == got.KMSKeyID {
			got.health.inheritKey(&old.health)
		}
		c.token, c.futile = got, 0
	case !poll:
		c.futile, c.lastRead = c.futile+1, c.clock.Now()
	case !dead:
		c.futile = 0
	}
	if got != nil && got.revoked && got.TokenID == c.token.TokenID {
		c.token.health.suspect(errRevoked)
	}
}
