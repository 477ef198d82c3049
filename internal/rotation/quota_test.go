package rotation_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func perMinute(n int) string { return fmt.Sprint("PATROL_DFNS_REQUESTS_PER_MINUTE=", n) }

func (r *rig) manageMany(n int) (names []string) {
	for i := range n {
		names = append(names, fmt.Sprintf("patrol/s%03d", i))
		r.Manage(names[i])
	}
	return names
}

// cleanTick runs a tick in which nothing may fail or be left behind, and counts its outcomes.
func (r *rig) cleanTick() map[rotation.Outcome]int {
	r.t.Helper()
	result, err := r.invoke(tickEvent)
	want.NoError(r.t, err)
	want.Equal(r.t, "warnings and open logins", []any{result.Warnings, r.OpenLogins()}, []any{[]string{}, 0})
	outcomes := map[rotation.Outcome]int{}
	for _, secret := range result.Secrets {
		outcomes[secret.Outcome]++
	}
	return outcomes
}

func (r *rig) neverStored() int {
	return len(slices.DeleteFunc(r.Tokens(), func(t fakedfns.Token) bool { return t.Stored || !t.Works(r.Clock.Now()) }))
}

func TestATrialQuotaHoweverDfnsCountsIt(t *testing.T) {
	for kind := range 8 {
		quota := fakedfns.Quota{PerMinute: 100, Sliding: kind&1 != 0, CountsRefused: kind&2 != 0, RetryAfter: kind&4 != 0}
		t.Run(fmt.Sprintf("%+v", quota), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, fakedfns.Quirks{Quota: quota})
			r.manageMany(25)
			want.Equal(t, "25 new secrets", r.cleanTick(), map[rotation.Outcome]int{"rotated": 25})
			if refused := r.Refused(); refused == 0 || refused > 16 {
				t.Errorf("%d requests were refused: want one burst and a few probes", refused)
			}

			r.Clock.Advance(5 * time.Minute)
			r.manageMany(90)
			outcomes := r.cleanTick()
			if outcomes["rotated"] < 35 || outcomes["deferred"] == 0 || r.neverStored() > 0 {
				t.Errorf("90 secrets: %v, and %d live tokens were never stored", outcomes, r.neverStored())
			}
		})
	}
}

func TestOnceA429HasStatedTheLimitNoMinuteTakesMoreThanHalf(t *testing.T) {
	for kind := range 4 {
		quota := fakedfns.Quota{PerMinute: 60, States: fakedfns.OnRefusal, Sliding: kind&1 != 0, Services: 15 * (kind & 2)}
		t.Run(fmt.Sprintf("%+v", quota), func(t *testing.T) {
			t.Parallel()
			r := newRig(t, fakedfns.Quirks{Quota: quota})
			r.manageMany(25)
			var mu sync.Mutex
			var sent []time.Time // after the first pause: the clock stands still until then
			r.Intercept(func(call sandbox.Call) sandbox.Fault {
				mu.Lock()
				defer mu.Unlock()
				if now := r.Clock.Now(); call.Service == sandbox.Dfns && now.After(testkit.Epoch) {
					sent = append(sent, now)
				}
				return sandbox.Fault{}
			})
			outcomes := r.cleanTick()
			want.Equal(t, "refused, rotated, and tokens never stored", []any{r.Refused() > 0, outcomes["rotated"] >= 8, r.neverStored()}, []any{true, true, 0})
			busiest := 0
			for i, from := range sent {
				within, _ := slices.BinarySearchFunc(sent, from.Add(time.Minute), time.Time.Compare)
				busiest = max(busiest, within-i)
			}
			if busiest > quota.PerMinute/2 {
				t.Errorf("%d requests in one minute", busiest)
			}
		})
	}
}

func TestKeepingToHalfOfTheLimitStrandsNothing(t *testing.T) {
	for limit, timeout := range map[int]time.Duration{30: 4 * time.Minute, 40: 4 * time.Minute, 60: 100 * time.Second} {
		r := newRig(t, fakedfns.Quirks{Quota: fakedfns.Quota{PerMinute: limit, States: fakedfns.OnRefusal}})
		r.timeout = timeout
		r.manageMany(25)
		r.cleanTick()
		want.Equal(t, "tokens never stored", r.neverStored(), 0)
	}
}

func TestWhatTheBudgetCannotPayForIsDeferred(t *testing.T) {
	for budget, rotated := range map[int]int{10: 3, 50: 32} {
		r := newRig(t, fakedfns.Quirks{}, perMinute(budget))
		r.manageMany(50)
		outcomes := r.cleanTick()
		if outcomes["rotated"] < rotated || outcomes["rotated"]+outcomes["deferred"] != 50 || r.BusiestMinute() > budget || r.neverStored() > 0 {
			t.Errorf("budget %d: %v, with %d requests in a minute and %d tokens never stored", budget, outcomes, r.BusiestMinute(), r.neverStored())
		}
	}
}

func TestARunThatJustFitsIsNotSlowed(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, perMinute(4+5*10))
	r.manageMany(10)
	want.Equal(t, "outcomes", r.cleanTick(), map[rotation.Outcome]int{"rotated": 10})
	want.Equal(t, "time", r.Clock.Now(), testkit.Epoch)
}

func TestThereIsAlwaysRoomToArchiveWhatWasNotStored(t *testing.T) {
	for _, timeout := range []time.Duration{30 * time.Second, 4 * time.Minute} {
		r := newRig(t, fakedfns.Quirks{}, perMinute(50))
		r.timeout = timeout
		r.manageMany(40)
		r.Fail("PutSecretValue", sandbox.Fault{Status: http.StatusForbidden})
		result, _ := r.invoke(tickEvent)
		want.Equal(t, "live tokens, open logins and warnings", []int{len(r.Live()), r.OpenLogins(), len(result.Warnings)}, []int{0, 0, 0})
		want.Equal(t, "some were minted, within the budget", len(r.Tokens()) > 0 && r.BusiestMinute() <= 50, true)
	}
}

func TestAShortBudgetGoesToRevocationsAndDeadTokensFirst(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, perMinute(20))
	r.Manage("patrol/zleaked")
	r.Manage("patrol/zdead")
	r.cleanTick()
	leaked, dead := r.Stored("patrol/zleaked"), r.Stored("patrol/zdead")
	r.Fail("POST /auth/login", sandbox.Fault{Status: http.StatusUnauthorized})
	r.expect(revokeEvent("patrol/zleaked"), "failed")
	r.Intercept(nil)
	r.EditToken(dead.TokenID, func(t *fakedfns.Token) { t.Archived = true })
	r.revocable.Store(dead.TokenID, true)
	names := r.manageMany(30)
	expired := r.litter(names[0], 2*time.Hour, time.Hour)

	r.Clock.Advance(5 * time.Minute)
	want.Equal(t, "some were deferred", r.cleanTick()["deferred"] > 0, true)
	promotions := r.Promotions()[2:]
	want.Equal(t, "order", []string{promotions[0].Secret, promotions[1].Secret}, []string{"patrol/zleaked", "patrol/zdead"})
	want.Equal(t, "archived: the leaked token, an expired one", []bool{r.Token(leaked.TokenID).Archived, r.Token(expired).Archived}, []bool{true, true})
}

func TestCleanUpKeepsPaceUnderLastingOverload(t *testing.T) {
	for _, quirks := range []fakedfns.Quirks{{}, {InactiveAtExpiry: true}} {
		r := newRig(t, quirks, perMinute(10))
		r.manageMany(25)
		for range 60 {
			next := r.Clock.Now().Add(5 * time.Minute)
			r.cleanTick()
			r.Clock.Advance(next.Sub(r.Clock.Now()))
		}
		if n := r.unarchived(); n > 3*25 {
			t.Errorf("inactive at expiry %v: %d of %d tokens are not archived", quirks.InactiveAtExpiry, n, len(r.Tokens()))
		}
	}
}

func (r *rig) unarchived() int {
	return len(slices.DeleteFunc(r.Tokens(), func(t fakedfns.Token) bool { return t.Archived }))
}

func TestTheNextTickReplacesATokenThatASiblingSwitchedOff(t *testing.T) {
	for name, switchOff := range map[string]func(*fakedfns.Token){
		"archived":    func(t *fakedfns.Token) { t.Archived = true },
		"deactivated": func(t *fakedfns.Token) { t.Inactive = true },
	} {
		for _, quirks := range []fakedfns.Quirks{{}, {ArchivedListed: true}} {
			r := newRig(t, quirks)
			names := r.manageMany(3)
			r.cleanTick()
			for range names { // one of these is the token that lists
				r.Clock.Advance(5 * time.Minute)
				victim := r.Stored(names[0]).TokenID
				r.EditToken(victim, switchOff)
				r.revocable.Store(victim, true)
				want.Equal(t, name, r.cleanTick(), map[rotation.Outcome]int{"rotated": 1, "fresh": 2})
				want.Equal(t, name+": works", r.works(names[0]), true)
			}
		}
	}
}

func TestWhereTokensMayNotListEachIsTriedInTurn(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{TokensNeedPermissions: true})
	names := r.manageMany(3)
	r.cleanTick()
	idle := r.Record(func() { want.Equal(t, "outcomes", r.cleanTick(), map[rotation.Outcome]int{"fresh": 3}) })
	want.Equal(t, "Dfns and KMS calls", []int{idle.Count(sandbox.Dfns), idle.Count(fakeaws.KMS)}, []int{1, 0})

	r.EditToken(r.Stored(names[1]).TokenID, func(t *fakedfns.Token) { t.Inactive = true })
	for range names {
		r.Clock.Advance(5 * time.Minute)
		r.cleanTick()
	}
	want.Equal(t, "works, and tokens", []any{r.works(names[1]), len(r.Tokens())}, []any{true, 4})
}

func TestAnIdleTickSpendsOneRequestWhateverDfnsAnswers(t *testing.T) {
	for _, status := range []int{http.StatusTooManyRequests, http.StatusBadGateway} {
		r, _ := withToken(t, fakedfns.Quirks{})
		r.FailTimes("GET /auth/pats", 1, sandbox.Fault{Status: status})
		r.Clock.Advance(5 * time.Minute)
		before := r.Clock.Now()
		r.expect(tickEvent, "fresh")
		want.Equal(t, "it waited to try again", r.Clock.Now().After(before), false)
		want.Text(t, r.Output.String(), "tokens not checked")
	}
}

func TestANativeStepReadsOnlyItsOwnSecret(t *testing.T) {
	r, _ := withToken(t, fakedfns.Quirks{})
	r.Manage("patrol/other")
	r.cleanTick()
	r.Clock.Advance(20 * time.Minute)
	for _, call := range r.Record(func() { want.NoError(t, r.native(app)) }) {
		if call.Service == fakeaws.SecretsManager && !strings.Contains(string(call.Body), r.Secret(app).ARN) {
			t.Errorf("a native step called %s for another secret", call.Op)
		}
	}
}
