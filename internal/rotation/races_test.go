package rotation_test

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// racer is one kind of invocation.
type racer struct {
	name       string
	event      string // "" for the native step of that name
	cannotMint bool
}

func (c racer) native() bool  { return c.event == "" }
func (c racer) revokes() bool { return c.event == revokeEvent(app) }

var racers = []racer{
	{name: "tick", event: tickEvent},
	{name: "force", event: forceEvent},
	{name: "revoke", event: revokeEvent(app)},
	{name: "revoke that cannot mint", event: revokeEvent(app), cannotMint: true},
	{name: "createSecret"}, {name: "setSecret"}, {name: "testSecret"}, {name: "finishSecret"},
}

// race is two invocations on one secret that is due. The first of them starts.
type race [2]racer

// With one switch, the second invocation runs whole before one call of the first. With
// two, it stops before one of its own calls, and goes on when the first has ended.
// The calls are taken from the run with one switch fewer, so a new call is covered as soon as it is made.
func TestEveryRace(t *testing.T) {
	var runs, missed atomic.Int64
	for _, first := range racers {
		for _, second := range racers {
			t.Run(first.name+" against "+second.name, func(t *testing.T) {
				try := func(name string, switchAt [2]point) (calls [2][]point) {
					t.Run(name, func(t *testing.T) {
						_, ran := race{first, second}.run(t, switchAt)
						calls = ran.calls
						if runs.Add(1); ran.switched != [2]bool{switchAt[0].n > 0, switchAt[1].n > 0} {
							missed.Add(1)
						}
					})
					return calls
				}
				var group errgroup.Group
				group.SetLimit(4)
				for _, one := range try("in turn", [2]point{})[0] {
					group.Go(func() error {
						name := fmt.Sprintf("%s %d", one.op, one.n)
						if calls := try(name, [2]point{one}); soak {
							for _, two := range calls[1] {
								try(fmt.Sprintf("%s, then %s %d", name, two.op, two.n), [2]point{one, two})
							}
						}
						return nil
					})
				}
				want.NoError(t, group.Wait())
			})
		}
	}
	// The sweep runs beside the rotation, so a few of its calls are not made in every run.
	if t.Logf("%d schedules, of which %d did not reach a switch point", runs.Load(), missed.Load()); missed.Load()*20 > runs.Load() {
		t.Error("too many switch points were not reached")
	}
}

func (pair race) has(is func(racer) bool) bool { return is(pair[0]) || is(pair[1]) }

// start returns a rig whose secret is due, with its native rotation as far on as the pair needs.
func (pair race) start(t *testing.T) (r *rig, version string) {
	r, _ = withToken(t, fakedfns.Quirks{})
	r.Clock.Advance(31 * time.Minute)
	if pair.has(func(c racer) bool { return c.native() && c.name != "createSecret" }) {
		version = r.begin()
	} else if pair.has(racer.native) {
		version, _ = r.BeginRotation(app, false)
	}
	r.Clock.Advance(time.Second)
	return r, version
}

func (pair race) run(t *testing.T, switchAt [2]point) (*rig, *scheduler) {
	r, version := pair.start(t)
	lanes := newScheduler(r.Clock, switchAt)
	r.Intercept(func(call sandbox.Call) sandbox.Fault {
		if pair[lanes.admit(call)].cannotMint && call.Op == "POST /auth/pats" {
			return sandbox.Fault{Status: http.StatusForbidden}
		}
		return sandbox.Fault{}
	})
	var results [2]rotation.Result
	lanes.run(func(ctx context.Context, lane int) { results[lane] = pair.invoke(ctx, r, lane, version) })
	r.Intercept(nil)
	pair.check(r, results)
	pair.recover(r, version)
	return r, lanes
}

// invoke runs one lane, and checks what it claims at the moment that it ends.
func (pair race) invoke(ctx context.Context, r *rig, lane int, version string) rotation.Result {
	self, rival := pair[lane], pair[1-lane]
	event := self.event
	if self.native() {
		event = stepEvent(self.name, r.Secret(app).ARN, version)
	}
	liveBefore, heldBefore := r.Live(), r.Stored(app).TokenID
	result, err := r.invokeIn(ctx, event)

	// A revocation cancels a native rotation, and archives the token that a rival is about to store.
	mayFail := self.cannotMint || rival.cannotMint || self.native() && rival.revokes()
	if err != nil && !mayFail {
		r.t.Errorf("%s failed only because it had a rival: %v", self.name, err)
	}
	if self.revokes() && (err == nil || self.cannotMint) {
		for _, id := range liveBefore {
			if slices.Contains(r.Live(), id) {
				r.t.Errorf("no false calm: token %s is from before the revocation, and outlived it", id)
			}
		}
	}
	if self.event == forceEvent && err == nil && r.Stored(app).TokenID == heldBefore {
		r.t.Errorf("no false calm: force succeeded, and left the same token")
	}
	return result
}

// check checks the promises straight after the race.
func (pair race) check(r *rig, results [2]rotation.Result) {
	// The one race that needs a lock, which docs/internals/limits.md names: a revocation that
	// stores nothing archives a token between another run's proof and its write.
	for lane, result := range results {
		if pair[lane].cannotMint {
			r.revokedInFlight = append(r.revokedInFlight, result.Secrets[0].Revoked...)
		}
		want.Equal(r.t, "warnings", result.Warnings, []string(nil))
	}
	r.checkSafety()
	if !r.works(app) && !slices.Contains(r.revokedInFlight, r.Stored(app).TokenID) {
		r.t.Errorf("no gap: the secret does not work")
	}
	if !r.works(app) && results[0].Err() == nil && results[1].Err() == nil {
		r.t.Errorf("no false calm: the secret does not work, and neither invocation failed")
	}
	want.Equal(r.t, "no litter: at once", len(r.unstored(app)), 0)
	want.Equal(r.t, "no standing secret: open logins", r.OpenLogins(), 0)
}

// recover lets Secrets Manager finish its rotation and the next tick run. The rig's clean-up checks the promises again.
func (pair race) recover(r *rig, version string) {
	if version != "" && r.pending() == version {
		if err := r.native(app); !pair.has(racer.revokes) {
			want.NoError(r.t, err)
		}
	}
	r.Clock.Advance(5 * time.Minute)
	_, err := r.invoke(tickEvent)
	want.NoError(r.t, err)
	want.Equal(r.t, "no gap: works after a tick", r.works(app), true)
	want.Equal(r.t, "recovered", r.Stored(app).RotatesAt().After(r.Clock.Now()), true)
	want.Equal(r.t, "labels left", r.pending()+r.Secret(app).Labels[managed.Revoking], "")
	want.Equal(r.t, "no litter: after recovery", len(r.unstored(app)), 0)
	want.Equal(r.t, "no standing secret: open logins after recovery", r.OpenLogins(), 0)
	want.Equal(r.t, "the first token is revoked", r.Tokens()[0].Archived, pair.has(racer.revokes))
}

// If this fails, the race has been closed: take it out of docs/internals/limits.md, and out of race.check.
func TestTheRaceThatNeedsALock(t *testing.T) {
	tick, cannotMint := racers[0], racers[3]
	r, _ := race{tick, cannotMint}.run(t, [2]point{{"PutSecretValue", 1}})
	want.Equal(t, "the tick stored a revoked token", r.Promotions()[1].Token.Archived, true)
}

// The scheduler leaves the order of a run's own concurrent calls to chance. Here the
// list, which the sweep asks for, is slow enough to show a whole revocation's work.
func TestASlowListDoesNotCostARevocationItsToken(t *testing.T) {
	for _, event := range []string{tickEvent, forceEvent} {
		r, _ := withTokens(t, 1)
		r.Fail("POST /auth/login", sandbox.Fault{Status: http.StatusForbidden})
		r.expectFailure(revokeEvent(app), "may still be live")
		r.during("GET /auth/pats", func() {
			for waited := 0; len(r.Promotions()) < 2 && waited < 100; waited++ { // a forced run waits for its list
				time.Sleep(2 * time.Millisecond)
			}
			r.Clock.Advance(time.Second)
			_, _ = r.invoke(revokeEvent(app))
		})
		_, err := r.invoke(event)
		want.NoError(t, err)
		want.Equal(t, "works", r.works(app), true)
	}
}

// finishSecret sees its version pending, and then reads the revocation's new token as current.
func TestFinishSecretDoesNotUndoARevocation(t *testing.T) {
	finish, revoke := racers[7], racers[2]
	_, ran := race{finish, revoke}.run(t, [2]point{{"GetSecretValue", 1}, {"DELETE /auth/pats/{id}", 1}})
	want.Equal(t, "switched", ran.switched, [2]bool{true, true})
}
