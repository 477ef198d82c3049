package rotation

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// longestRun caps a run that has no deadline, such as the CLI's. It must stay below plan.LitterAge.
const longestRun = 14 * time.Minute

// shortestTick is the least time in which a late tick is worth starting.
const shortestTick = time.Minute

// deadlines shares out the end of a run, in this order: the last rotations
// finish, tokens that were not stored are archived, and the login is ended.
// It says whether new work can still be finished, in time and within the budget.
type deadlines struct {
	clock.Clock
	budget                *budget.Budget
	claim                 budget.Claim // the terms for any new work
	full                  atomic.Bool  // a rotation has found no room
	work, cleanup, logout context.Context
	cancels               []context.CancelFunc
}

func newDeadlines(ctx context.Context, c clock.Clock, requests *budget.Budget) *deadlines {
	whole := longestRun
	if deadline, ok := ctx.Deadline(); ok {
		whole = min(whole, time.Until(deadline))
	}
	tail := min(30*time.Second, whole*2/5)
	lastStart := c.Now().Add(whole - tail)
	t := &deadlines{Clock: c, budget: requests, claim: budget.Claim{
		StartBy: lastStart,
		// A refusal can last a minute, and must not strand a token or the login.
		StartByIfRefused: lastStart.Add(-min(65*time.Second, (whole-tail)/2)),
		// Until then, clean-up can wait for the next minute's requests.
		SpareFrom: lastStart.Add(-time.Minute),
	}}
	until := func(parent context.Context, reserve time.Duration) context.Context {
		ctx, cancel := clock.WithTimeout(parent, c, whole-reserve)
		t.cancels = append(t.cancels, cancel)
		return ctx
	}
	t.work = until(ctx, tail/2)
	t.cleanup = until(context.WithoutCancel(ctx), tail/4) // an interrupt still cleans up
	t.logout = until(context.WithoutCancel(ctx), tail/16)
	return t
}

// late reports whether it is too late to start anything.
func (t *deadlines) late() bool {
	return t.Now().After(t.claim.StartBy) || t.work.Err() != nil || t.full.Load()
}

// start waits until new work of so many requests can be finished. They are held for its context until release.
func (t *deadlines) start(requests int, ahead bool) (ctx context.Context, release func(), err error) {
	claim := t.claim
	claim.Requests, claim.Ahead, claim.Spare = requests, ahead, plan.Spare(t.budget.PerMinute())
	return t.budget.Reserve(t.work, claim)
}

// startRotation is start for a mint. Once one has found no room, the run is late.
func (t *deadlines) startRotation() (ctx context.Context, release func(), err error) {
	if ctx, release, err = t.start(plan.MintCost, false); errors.Is(err, budget.ErrNoRoom) {
		t.full.Store(true)
	}
	return ctx, release, err
}

func (t *deadlines) close() {
	for _, cancel := range t.cancels {
		cancel()
	}
}
