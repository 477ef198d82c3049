// Package budget keeps one run inside its share of the request quota that Dfns
// gives a whole organisation, and holds the run back when Dfns refuses it.
package budget

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// ErrNoRoom means that a request was not sent, because it could not be in time.
var ErrNoRoom = errors.New("there is no room for another Dfns request in time: PATROL_DFNS_REQUESTS_PER_MINUTE or the organisation's quota is used up")

const (
	// Patience is the longest wait for a quota that is used up. It outlasts two minutes of either kind, fixed or sliding.
	Patience = 150 * time.Second

	firstPause   = time.Second
	longestPause = 16 * time.Second
	// leastPace pays in two minutes for all the rotations that a run can have begun. Any slower, and they outlast Patience.
	leastPace = 20
	// timeToFinish is what work needs after its last wait.
	timeToFinish = 10 * time.Second
)

// Budget allows so many requests in any 60 seconds. A request counts from when
// it is allowed until a minute after its reply, so the bound holds wherever in
// between Dfns counts it. A nil Budget allows everything. It is safe for concurrent use.
type Budget struct {
	clock      clock.Clock
	configured int
	presumed   int         // see Presume
	whole      atomic.Bool // see Lift
	memory     *memory

	mu       sync.Mutex
	replies  []time.Time // of the last minute, oldest first
	inFlight int
	held     int       // for reservations, and by Keep
	working  int       // reservations whose holders are not waiting here
	queue    []*waiter // only the first may go
	changed  chan struct{}
	// begunOn is the budget on which work was begun, if it fell meanwhile. That work still ends on it, as pacedAt allows, or it would strand tokens.
	begunOn int

	// After a 429 nothing goes until pausedUntil, and then one request at a time
	// until one is accepted, since refused requests may count against the quota too.
	refusing    bool
	lastRefusal time.Time
	pausedUntil time.Time
	pause       time.Duration
}

// New returns an unused budget.
func New(c clock.Clock, perMinute int) *Budget {
	return &Budget{clock: c, configured: perMinute, memory: &memory{}, changed: make(chan struct{})}
}

// Reply is how Dfns answered.
type Reply struct {
	Refused    bool // with 429
	RetryAfter time.Duration
	Limit      int // of the quota, if the reply stated it
}

// Spend waits until one request may be sent, from ctx's reservation if it has one.
// The caller sends it, and calls done. The error is ErrNoRoom, or ctx's own.
func (b *Budget) Spend(ctx context.Context) (done func(Reply), err error) {
	if b == nil {
		return func(Reply) {}, nil
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	own := reservationIn(ctx)
	if err := b.wait(ctx, &waiter{Claim: Claim{Requests: 1}, own: own}); err != nil {
		return nil, err
	}
	if own.size() > 0 {
		own.left--
		b.held--
	}
	b.inFlight++
	probe := b.refusing
	return func(reply Reply) { b.finish(reply, probe) }, nil
}

func (b *Budget) finish(reply Reply, probe bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	defer b.announce()
	now := b.clock.Now()
	before := b.PerMinute()
	if b.memory.learn(reply); b.working > 0 && b.PerMinute() < before {
		b.begunOn = max(b.begunOn, before)
	}
	b.inFlight--
	b.replies = append(b.replies, now)
	if !reply.Refused {
		b.refusing = b.refusing && !probe
		return
	}
	if now.Sub(b.lastRefusal) > time.Minute {
		b.pause = 0
	}
	wait := reply.RetryAfter
	if wait <= 0 && (probe || !b.refusing) { // the rest of one burst is no more news
		b.pause = min(max(2*b.pause, firstPause), longestPause)
		wait = b.pause
	}
	b.refusing, b.lastRefusal = true, now
	if until := now.Add(wait); until.After(b.pausedUntil) {
		b.pausedUntil = until
	}
}

// Await waits until n requests could be sent, and takes none.
func (b *Budget) Await(ctx context.Context, n int) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.wait(ctx, &waiter{Claim: Claim{Requests: n}, own: reservationIn(ctx)})
}

// Room is how many requests could be sent now with no wait, by the budget and by what Dfns has said of its quota.
func (b *Budget) Room() int {
	b.mu.Lock()
	defer b.mu.Unlock()
	now, perMinute := b.clock.Now(), b.PerMinute()
	if now.Before(b.pausedUntil) || now.Sub(b.lastRefusal) < time.Minute {
		return 0
	}
	b.forget(now)
	return max(0, min(perMinute, cmp.Or(b.Quota().Limit, perMinute))-len(b.replies)-b.inFlight-b.held)
}

// Keep sets n requests aside, or with a negative n gives them back. It is how a login keeps room to log out.
func (b *Budget) Keep(n int) {
	if b == nil {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.held += n
	b.announce()
}

// Claim is a piece of work that is to be started only if it can be finished.
type Claim struct {
	Requests int
	// Ahead goes before the other claims.
	Ahead bool
	// Spare is how many more must be left over, from SpareFrom on.
	Spare     int
	SpareFrom time.Time
	// StartBy is the last moment to start. Once Dfns has refused the run, StartByIfRefused is.
	StartBy, StartByIfRefused time.Time
}

// reservation is requests that are held for one goroutine.
type reservation struct {
	left int
	work context.Context // for its deadline
}

type reservationKey struct{}

func reservationIn(ctx context.Context) *reservation {
	own, _ := ctx.Value(reservationKey{}).(*reservation)
	return own
}

func (r *reservation) size() int {
	if r == nil {
		return 0
	}
	return r.left
}

// Reserve waits until all of a claim's requests can be sent at once, and holds them
// for the context that it returns. release gives back those that were not spent.
// Claims go in order of arrival, after the requests of work that has begun.
func (b *Budget) Reserve(ctx context.Context, claim Claim) (reserved context.Context, release func(), err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err := b.wait(ctx, &waiter{Claim: claim, starts: true}); err != nil {
		return nil, nil, err
	}
	own := &reservation{claim.Requests, ctx}
	b.held += own.left
	b.working++
	return context.WithValue(ctx, reservationKey{}, own), func() {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.held, b.working, own.left = b.held-own.left, b.working-1, 0
		b.announce()
	}, nil
}

// announce wakes every waiter.
func (b *Budget) announce() {
	close(b.changed)
	b.changed = make(chan struct{})
}

// readyAt returns when there will be room for n more requests. sure is false if
// that depends on requests that are held or in flight, and at is then the soonest possible.
func (b *Budget) readyAt(n int, starts bool, now time.Time) (at time.Time, sure bool) {
	perMinute := b.PerMinute()
	if !starts {
		perMinute = max(perMinute, b.begunOn)
	}
	b.forget(now)
	at, sure = now, !b.refusing || b.inFlight == 0
	if over := len(b.replies) + b.inFlight + b.held + n - perMinute; n > 0 && over > len(b.replies) {
		sure = false
	} else if n > 0 && over > 0 {
		at = b.replies[over-1].Add(time.Minute)
	}
	if b.pausedUntil.After(at) {
		at = b.pausedUntil
	}
	return at, sure
}

// pace is half of the stated limit, or leastPace or the budget if that is more.
// Only work that was begun before Dfns stated the limit comes near it.
func (b *Budget) pace() int { return max(b.Quota().Limit/2, leastPace, b.PerMinute()) }

// pacedAt returns when one more request would keep the last minute within the pace. sure is as for readyAt.
func (b *Budget) pacedAt(now time.Time) (at time.Time, sure bool) {
	over := len(b.replies) + b.inFlight + 1 - b.pace()
	if b.Quota().Limit == 0 || over <= 0 {
		return now, true
	}
	if over > len(b.replies) {
		return now, false
	}
	return b.replies[over-1].Add(time.Minute), true
}

// forget drops the replies that no longer count.
func (b *Budget) forget(now time.Time) {
	recent, _ := slices.BinarySearchFunc(b.replies, now.Add(-time.Minute), func(reply, cutoff time.Time) int {
		if reply.After(cutoff) {
			return 1
		}
		return -1
	})
	b.replies = b.replies[recent:]
}
