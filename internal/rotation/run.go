package rotation

import (
	"context"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// longestRun caps a run that has no deadline, such as the CLI's. It must stay below litterAge.
const longestRun = 14 * time.Minute

// run is one invocation: its time budget, and its one login, made on first need.
type run struct {
	*Engine
	event    Event
	log      *slog.Logger
	surveyed []State // set before anything logs in

	// The end of a run is shared out in this order: the last rotations finish,
	// tokens that were not stored are archived, and the session is logged out.
	lastStart             time.Time
	work, cleanup, logout context.Context
	cancels               []context.CancelFunc

	loginKey func() (*kmssigner.Signer, error)
	session  func() (*pat.Session, error)
	tokens   func() (map[string]pat.Token, error) // by id, as listed once just after login
	open     atomic.Pointer[pat.Session]

	sharedIDRefused atomic.Bool // see create
	background      sync.WaitGroup
	mu              sync.Mutex
	warnings        []string
}

func (e *Engine) start(ctx context.Context, ev Event) *run {
	r := &run{Engine: e, event: ev, log: e.env.Log}
	if lc, ok := lambdacontext.FromContext(ctx); ok {
		r.log = r.log.With("requestId", lc.AwsRequestID)
	}

	budget := longestRun
	if deadline, ok := ctx.Deadline(); ok {
		budget = min(budget, time.Until(deadline))
	}
	tail := min(30*time.Second, budget*2/5)
	until := func(parent context.Context, reserve time.Duration) context.Context {
		ctx, cancel := context.WithTimeout(parent, budget-reserve)
		r.cancels = append(r.cancels, cancel)
		return ctx
	}
	r.lastStart = e.env.Clock.Now().Add(budget - tail)
	r.work = until(ctx, tail/2)
	r.cleanup = until(context.WithoutCancel(ctx), tail/4) // an interrupt still cleans up
	r.logout = until(context.WithoutCancel(ctx), tail/16)

	r.loginKey = sync.OnceValues(func() (*kmssigner.Signer, error) {
		key, err := kmssigner.New(r.work, e.kms, e.env.LoginKeyID)
		if err != nil {
			return nil, fmt.Errorf("PATROL_LOGIN_KEY_ID: %w", err)
		}
		return key, nil
	})
	r.session = sync.OnceValues(r.login)
	r.tokens = sync.OnceValues(r.listTokens)
	return r
}

func (r *run) login() (*pat.Session, error) {
	key, err := r.loginKey()
	if err != nil {
		return nil, err
	}
	session, err := r.dfns.Login(r.work, r.env.User, key)
	if err != nil {
		return nil, err
	}
	r.open.Store(session)
	r.background.Go(r.sweep)
	return session, nil
}

func (r *run) listTokens() (map[string]pat.Token, error) {
	session, err := r.session()
	if err != nil {
		return nil, err
	}
	list, err := session.List(r.work)
	byID := make(map[string]pat.Token, len(list))
	for _, token := range list {
		byID[token.ID] = token
	}
	return byID, err
}

func (r *run) outOfTime() bool { return r.env.Clock.Now().After(r.lastStart) || r.work.Err() != nil }

// warn records a clean-up that failed.
func (r *run) warn(what string, err error) {
	r.log.Warn("cleanup failed", "what", what, "error", oneLine(err))
	r.mu.Lock()
	defer r.mu.Unlock()
	r.warnings = append(r.warnings, what+": "+oneLine(err))
}

// finish waits for the sweep, logs out, and returns the warnings.
func (r *run) finish() []string {
	r.background.Wait()
	if session := r.open.Load(); session != nil {
		if err := session.Logout(r.logout); err != nil {
			r.warn("log out", err)
		}
	}
	for _, cancel := range r.cancels {
		cancel()
	}
	return r.warnings
}
