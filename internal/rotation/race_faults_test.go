package rotation_test

import (
	"context"
	"flag"
	"fmt"
	"hash/crc32"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

var oneIn = flag.Uint("one-in", 4000, "run one in so many of TestEveryRaceWithAFault's schedules")

// contenders are the invocations that meet a revocation. stop is `revoke --pause`, and native is all four steps.
var contenders = map[string]string{
	"tick": tickEvent, "force": forceEvent, "native": "", "finish": finishEvent, "revoke": revokeEvent(app), "stop": revokeEvent(app),
}

// laneFault is what goes wrong for one of two invocations, for as long as it runs.
type laneFault struct {
	name   string
	op     string
	fault  sandbox.Fault
	once   bool // only the first call of op has the fault
	diesAt int  // it dies after so many calls of op
	lags   bool // until it stores a token, it reads the secret as it was before its last rotation
}

var (
	throttled  = sandbox.Fault{Status: http.StatusTooManyRequests}
	laneFaults = []laneFault{
		{name: "the login gets 429", op: "POST /auth/login", fault: throttled},
		{name: "the list gets 429", op: "GET /auth/pats", fault: throttled},
		{name: "the mint gets 429", op: "POST /auth/pats", fault: throttled},
		{name: "archives get 429", op: "DELETE /auth/pats/{id}", fault: throttled},
		{name: "archives meet a gateway", op: "DELETE /auth/pats/{id}", fault: sandbox.Fault{Status: http.StatusNotFound, Gateway: true}},
		{name: "labels are denied", op: "UpdateSecretVersionStage", fault: accessDenied},
		{name: "one label is denied", op: "UpdateSecretVersionStage", fault: accessDenied, once: true},
		{name: "reads lag, and the login gets 429", op: "POST /auth/login", fault: throttled, lags: true},
		{name: "labels move with no reply", op: "UpdateSecretVersionStage", fault: sandbox.Fault{Drop: true, Perform: true}},
		{name: "versions are denied", op: "ListSecretVersionIds", fault: accessDenied},
		{name: "the write is denied", op: "PutSecretValue", fault: accessDenied},
		{name: "reads lag", lags: true},
		{name: "reads lag, and archives get 429", op: "DELETE /auth/pats/{id}", fault: throttled, lags: true},
		{name: "dies after one label", op: "UpdateSecretVersionStage", diesAt: 1},
		{name: "dies after two labels", op: "UpdateSecretVersionStage", diesAt: 2},
		{name: "dies after it mints", op: "POST /auth/pats", diesAt: 1},
		{name: "dies after it stores", op: "PutSecretValue", diesAt: 1},
		{name: "dies after one archive", op: "DELETE /auth/pats/{id}", diesAt: 1},
	}
)

// schedule is two invocations on a secret in one state. The second runs whole before one call of the first, and one of them has a fault.
type schedule struct {
	state    labelState
	pair     [2]string
	switchAt point
	lane     int // of the fault
	laneFault
}

// Every state of the labels, every ordered pair of contenders, every fault in either of them, and every call of the first.
// make soak runs them all. make test runs a fixed sample, and the schedules in which a tick could clear a later revocation's mark.
func TestEveryRaceWithAFault(t *testing.T) {
	all := soak || os.Getenv("PATROL_MUTANTS") != ""
	var total, ran atomic.Int64
	t.Cleanup(func() { t.Logf("ran %d of %d schedules", ran.Load(), total.Load()) })
	for _, state := range append([]labelState{rolledBack, rotating}, labelStates...) {
		t.Run(state.name, func(t *testing.T) {
			t.Parallel()
			for first := range contenders {
				// The calls come from a run with no fault, so a new call is covered as soon as it is made.
				calls := append(schedule{state: state, pair: [2]string{first, "tick"}}.run(t), point{})
				for second := range contenders {
					for _, s := range (schedule{state: state, pair: [2]string{first, second}}).withEachFault() {
						for _, s.switchAt = range calls {
							always := state.name == "replaced" && s.pair == [2]string{"tick", "stop"} && s.lane == 1 && s.name == "archives get 429"
							if total.Add(1); all || always || uint(crc32.ChecksumIEEE([]byte(state.name+s.String())))%*oneIn == 0 {
								t.Run(s.String(), func(t *testing.T) { ran.Add(1); s.run(t) })
							}
						}
					}
				}
			}
		})
	}
}

func (s schedule) withEachFault() []schedule {
	schedules := []schedule{s}
	for s.lane = range 2 {
		for _, s.laneFault = range laneFaults {
			schedules = append(schedules, s)
		}
	}
	return schedules
}

func (s schedule) String() string {
	fault := "no fault"
	if s.name != "" {
		fault = []string{"first: ", "second: "}[s.lane] + s.name
	}
	return fmt.Sprintf("%s against %s/%s/before %s %d", s.pair[0], s.pair[1], fault, strings.ReplaceAll(s.switchAt.op, "/", " "), s.switchAt.n)
}

// ledger is what patrol has said, or its labels have, that the sandbox must bear out.
type ledger struct {
	*rig
	mu     sync.Mutex
	owed   []string // tokens that must be dead before the secret is called healthy
	silent bool     // an invocation died, and so said nothing
}

// run returns the first invocation's calls.
func (s schedule) run(t *testing.T) []point {
	r, owed := s.state.arrange(t)
	l, pair := &ledger{rig: r, owed: slices.Clone(owed)}, s.pair
	lanes, dead := newScheduler(r.Clock, [2]point{s.switchAt}), new(atomic.Bool)
	beforeLastRotation := r.Stored(app).IssuedAt.Add(-time.Second)
	var count atomic.Int64
	var stored atomic.Bool
	r.Intercept(func(call sandbox.Call) (fault sandbox.Fault) {
		switch {
		case lanes.admit(call) != s.lane:
		case dead.Load():
			fault.Drop = true
		case call.Op == s.op:
			n := count.Add(1)
			if dead.Store(n == int64(s.diesAt)); n == 1 || !s.once {
				fault = s.fault
			}
		case s.lags && stored.CompareAndSwap(false, call.Op == "PutSecretValue"):
			fault.Stale = r.Clock.Now().Sub(beforeLastRotation)
		}
		return fault
	})
	var results [2]rotation.SecretResult
	var before [2][]string
	lanes.run(func(ctx context.Context, lane int) {
		before[lane] = l.storedAndLive()
		results[lane] = l.invoke(ctx, s.pair[lane])
		if lane == s.lane && dead.Load() {
			results[lane], l.silent = rotation.SecretResult{}, true
		}
		l.checkResult(s.pair[lane], results[lane], before[lane], owed)
		// A lagging read can put the mark on too early a version, which is why the command revokes again.
		if isCommand(s.pair[lane]) && r.marked() && !s.lagsIn(lane) && !strings.Contains(results[lane].Error, "could not be labelled") && results[lane].Outcome != "" {
			l.owe(before[lane])
		}
		if isCommand(s.pair[lane]) {
			l.allowRevoking(results[lane].TokenID, s.pair[lane] == "stop")
		}
	})
	r.Intercept(nil)

	// A stop takes any token. So may a pause with a mark, from a run that has not seen the pause. Of two
	// commands, either may take the other's token. A run that replaces a marked token may lose its own to another that does.
	commands := len(slices.DeleteFunc(slices.Clone(pair[:]), func(contender string) bool { return !isCommand(contender) }))
	switch {
	case slices.Contains(pair[:], "stop") || commands == 2 || s.state.paused && (commands > 0 || slices.Contains(pair[:], "finish") || s.lags):
		l.allowRevoking("", true)
	case commands > 0 && (results[0].Outcome == rotation.Failed || results[1].Outcome == rotation.Failed || l.silent):
		l.allowRevoking("", true) // a revocation that stored nothing cannot tell which tokens are newer than itself
	default:
		for lane, result := range results {
			// A token that was current when it was reported may have been revoked since, but only by the other invocation.
			if (result.Outcome == rotation.Rotated || result.Outcome == rotation.Fresh) && result.TokenID != "" && !isCommand(pair[1-lane]) && !s.lagsIn(lane) && !l.Token(result.TokenID).Works(r.Clock.Now()) {
				t.Errorf("no gap: %s reports a token that does not work", pair[lane])
			}
		}
	}
	l.checkStatus("after the race")

	r.Clock.Advance(time.Minute)
	for lane, result := range results {
		if result.CutShort && isCommand(pair[lane]) && (!s.lagsIn(lane) || result.TokenID != "") {
			finished := l.invoke(t.Context(), "finish")
			want.Equal(t, "finish's error", finished.Error, "")
			l.checkResult("finish", finished, nil, before[lane])
			l.checkStatus("after finish")
		}
	}
	r.Clock.Advance(plan.Tick)
	want.Equal(t, "the next tick's error", l.invoke(t.Context(), "tick").Error, "")
	l.checkStatus("after recovery")
	status := r.status()
	want.Equal(t, "recovered from "+string(status.State), status.Healthy && (status.Paused || r.works(app)), true)
	want.Equal(t, "marked after recovery", r.marked(), false)
	if !l.silent {
		want.Equal(t, "no standing secret: open logins", r.OpenLogins() > 0 && s.fault.Status != http.StatusTooManyRequests, false)
	}
	for _, line := range archivedLine.FindAllStringSubmatch(r.Output.String(), -1) {
		want.Equal(t, "no false calm: the log says that "+line[1]+" is archived", r.Token(line[1]).Archived, true)
	}

	r.Clock.Advance(plan.LitterAge)
	r.Manage("patrol/other")
	_, _ = r.invoke(tickEvent) // it logs in for the other secret
	want.Equal(t, "no litter: after recovery", len(r.unstored(app)), 0)
	return lanes.calls[0]
}

var archivedLine = regexp.MustCompile(`"msg":"token archived","tokenId":"([^"]+)"`)

func (l *ledger) invoke(ctx context.Context, contender string) rotation.SecretResult {
	switch contender {
	case "native":
		_ = l.nativeIn(ctx, app) // a revocation may cancel it
		return rotation.SecretResult{}
	case "stop":
		l.tag(app, managed.TagPaused, "true")
	}
	result, err := l.invokeIn(ctx, contenders[contender])
	if len(result.Secrets) == 0 {
		return rotation.SecretResult{Outcome: rotation.Failed, Error: fmt.Sprint(err)}
	}
	return result.Secrets[0]
}

// storedAndLive returns the working tokens that somebody could have read from the secret.
func (l *ledger) storedAndLive() []string {
	return slices.DeleteFunc(l.Live(), func(id string) bool { return !l.Token(id).Stored })
}

func isCommand(contender string) bool { return contender == "revoke" || contender == "stop" }

func (l *ledger) owe(ids []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.owed = append(l.owed, ids...)
}

// allowRevoking lets a revocation take the tokens that exist now, but for one. inFlight lets it take one that is about to be stored.
func (l *ledger) allowRevoking(but string, inFlight bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, token := range l.Tokens() {
		if token.ID == but {
			continue
		}
		if l.revocable.Store(token.ID, true); inFlight {
			l.revokedInFlight = append(l.revokedInFlight, token.ID)
		}
	}
}

func (l *ledger) wantDead(claim string, ids []string) {
	l.t.Helper()
	for _, id := range ids {
		if i := slices.IndexFunc(l.Tokens(), func(t fakedfns.Token) bool { return t.ID == id }); !l.Token(id).Archived {
			l.t.Errorf("no false calm: %s, and token %d is not archived", claim, i+1)
		}
	}
}

// checkResult checks what an invocation says, as it ends. before worked when it began, and marked is what an earlier revocation covers.
func (l *ledger) checkResult(contender string, result rotation.SecretResult, before, marked []string) {
	succeeded := result.Outcome != rotation.Failed && result.Outcome != ""
	l.wantDead(contender+" lists it as revoked", result.Revoked)
	if result.Stopped {
		l.wantDead(contender+" says that the secret is stopped", slices.Concat(before, marked))
	}
	switch contender {
	case "revoke", "stop":
		if succeeded {
			l.wantDead(contender+" succeeded", before)
		}
		if succeeded && contender == "stop" && result.Outcome == rotation.Paused {
			l.wantDead("stop succeeded", l.storedAndLive())
		}
	case "finish":
		if succeeded {
			l.wantDead("finish succeeded", marked)
		}
	}
}

// checkStatus checks what `patrol status` says, and the promises that hold at every moment.
func (l *ledger) checkStatus(when string) {
	l.checkSafety()
	status := l.status()
	claim := fmt.Sprintf("%s, status says %s", when, status.State)
	if status.Healthy {
		l.wantDead(claim, l.owed)
	}
	if status.State == plan.Stopped {
		l.wantDead(claim, l.storedAndLive())
	}
}

// lagsIn reports whether the invocation in this lane has the lagging reads.
func (s schedule) lagsIn(lane int) bool { return s.lags && lane == s.lane }
