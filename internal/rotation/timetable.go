package rotation

import (
	"context"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// longestRun caps a run that has no deadline, such as the CLI's. It must stay below plan.LitterAge.
const longestRun = 14 * time.Minute

// timetable shares out the end of a run, in this order: the last rotations
// finish, tokens that were not stored are archived, and the login is ended.
type timetable struct {
	clock.Clock
	lastStart             time.Time // of a rotation
	work, cleanup, logout context.Context
	cancels               []context.CancelFunc
}

func newTimetable(ctx context.Context, c clock.Clock) *timetable {
	whole := longestRun
	if deadline, ok := ctx.Deadline(); ok {
		whole = min(whole, time.Until(deadline))
	}
	tail := min(30*time.Second, whole*2/5)
	t := &timetable{Clock: c, lastStart: c.Now().Add(whole - tail)}
	until := func(parent context.Context, reserve time.Duration) context.Context {
		ctx, cancel := context.WithTimeout(parent, whole-reserve)
		t.cancels = append(t.cancels, cancel)
		return ctx
	}
	t.work = until(ctx, tail/2)
	t.cleanup = until(context.WithoutCancel(ctx), tail/4) // an interrupt still cleans up
	t.logout = until(context.WithoutCancel(ctx), tail/16)
	return t
}

// late reports whether it is too late to start anything.
func (t *timetable) late() bool { return t.Now().After(t.lastStart) || t.work.Err() != nil }

func (t *timetable) close() {
	for _, cancel := range t.cancels {
		cancel()
	}
}
