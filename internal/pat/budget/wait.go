package budget

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// waiter is a place in the queue.
type waiter struct {
	Claim
	own    *reservation
	starts bool // it is new work
}

// needs is how many requests the waiter needs beyond its own.
func (w *waiter) needs(now time.Time) int {
	if w.Spare > 0 && !now.Before(w.SpareFrom) {
		return w.Requests + w.Spare
	}
	return w.Requests - w.own.size()
}

// rank orders the queue: requests that are paid for, other requests, and then new work.
func (w *waiter) rank() int {
	switch {
	case w.starts && !w.Ahead:
		return 3
	case w.starts:
		return 2
	case w.own.size() < w.Requests:
		return 1
	}
	return 0
}

// wait returns when w is first in the queue and there is room for it. The lock is held before and after.
func (b *Budget) wait(ctx context.Context, w *waiter) error {
	place := slices.IndexFunc(b.queue, func(other *waiter) bool { return other.rank() > w.rank() })
	if place < 0 {
		place = len(b.queue)
	}
	b.queue = slices.Insert(b.queue, place, w)
	if w.own != nil {
		b.working--
	}
	b.announce()
	defer func() {
		b.queue = slices.DeleteFunc(b.queue, func(other *waiter) bool { return other == w })
		if w.own != nil {
			b.working++
		}
		b.announce()
	}()

	for waited := false; ; waited = true {
		now := b.clock.Now()
		at, sure := b.readyAt(w.needs(now), w.starts, now)
		if paced, known := b.pacedAt(now); !known {
			sure = false
		} else if paced.After(at) && b.canFinish(ctx, w, paced.Sub(now)) {
			at = paced
		}
		delay, first := at.Sub(now), b.queue[0] == w
		// Work in progress may give requests back, so only an idle budget can tell that there is no room.
		settled := b.inFlight+b.working == 0
		switch {
		case waited && errors.Is(ctx.Err(), context.DeadlineExceeded):
			return ErrNoRoom // its time ran out in the queue
		case ctx.Err() != nil:
			return ctx.Err()
		case b.tooLate(ctx, w, now, b.pausedUntil), first && settled && (!sure || b.tooLate(ctx, w, now, at)):
			return ErrNoRoom
		case first && sure && delay == 0:
			return nil
		case first && sure:
			b.sleep(ctx, at, settled)
		default:
			changed := b.changed
			b.mu.Unlock()
			select {
			case <-changed:
			case <-ctx.Done():
			}
			b.mu.Lock()
		}
	}
}

// canFinish reports whether the work that w is part of could still be finished after a delay.
// If not, w does not wait for pacedAt: a stranded token or login is worse than a busy minute.
func (b *Budget) canFinish(ctx context.Context, w *waiter, delay time.Duration) bool {
	if w.own != nil {
		ctx = w.own.work // one step of the work may have a shorter deadline
	}
	minutes := 1 + b.held/b.pace() // the one is for another refusal
	return delay+time.Duration(minutes)*time.Minute+timeToFinish <= clock.Left(ctx, b.clock)
}

// tooLate reports whether it would be no use to w to wait until at.
func (b *Budget) tooLate(ctx context.Context, w *waiter, now, at time.Time) bool {
	startBy := w.StartBy
	if !b.lastRefusal.IsZero() {
		startBy = w.StartByIfRefused
	}
	if w.starts && (now.After(startBy) || at.After(startBy)) {
		return true
	}
	return at.After(now) && at.Sub(now) > min(Patience, clock.Left(ctx, b.clock))
}

// sleep lets go of the lock until at, or until something changes.
func (b *Budget) sleep(ctx context.Context, at time.Time, settled bool) {
	changed := b.changed
	b.mu.Unlock()
	defer b.mu.Lock()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		select {
		case <-changed:
			cancel()
		case <-ctx.Done():
		}
	}()
	// An injected clock jumps when it is slept on, which must not happen in the middle of others' work.
	if !settled && (clock.System{}).Sleep(ctx, min(at.Sub(b.clock.Now()), 2*time.Second)) != nil {
		return
	}
	if delay := at.Sub(b.clock.Now()); delay > 0 {
		_ = b.clock.Sleep(ctx, delay) // the caller looks again either way
	}
}
