package rotation_test

import (
	"encoding/json"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/admin"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// These need more than TestEveryRaceWithAFault gives one schedule: a second switch, a second fault, or an operator's edit.

// one invokes the handler on one secret.
func (r *rig) one(event string) (rotation.SecretResult, error) {
	result, err := r.invoke(event)
	return result.Secrets[0], err
}

// allowAnyRevocation leaves it to the test to say which tokens must live.
func (r *rig) allowAnyRevocation() {
	r.t.Cleanup(func() {
		for _, token := range r.Tokens() {
			r.revocable.Store(token.ID, true)
		}
		r.checked = len(r.Promotions())
	})
}

func (r *rig) alive(id string) bool { return r.Token(id).Works(r.Clock.Now()) }

func TestAStopWhoseLabelFailedOnceStillTakesALateToken(t *testing.T) {
	r, _ := withTokens(t, 1)
	r.allowAnyRevocation()
	r.Clock.Advance(31 * time.Minute)
	atMint, goOn, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	var mint, label, del atomic.Bool
	r.Intercept(func(c sandbox.Call) sandbox.Fault {
		switch {
		case c.Op == "POST /auth/pats" && mint.CompareAndSwap(false, true):
			close(atMint)
			<-goOn
		case c.Op == "UpdateSecretVersionStage" && strings.Contains(string(c.Body), managed.Revoking) && label.CompareAndSwap(false, true):
			return accessDenied
		case c.Op == "DELETE /auth/pats/{id}" && del.CompareAndSwap(false, true):
			close(goOn)
			<-done
		}
		return sandbox.Fault{}
	})
	go func() { defer close(done); _, _ = r.one(tickEvent) }()
	<-atMint
	r.tag(app, managed.TagPaused, "true")
	res, err := r.one(revokeEvent(app))
	if err == nil && len(r.Live()) > 0 {
		t.Errorf("success, stopped=%t, and %d token works", res.Stopped, len(r.Live()))
	}
}

func TestATokenStoredWithAnotherAddressIsArchived(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	r.allowAnyRevocation()
	first.BaseURL = strings.Replace(first.BaseURL, "127.0.0.1", "localhost", 1) // the same sandbox
	value, _ := first.Encode()
	r.Manage(app)
	r.SetValue(app, string(value))
	r.Clock.Advance(time.Minute)
	calls := r.Record(func() { _, _ = r.one(revokeEvent(app)); _, _ = r.one(tickEvent) })
	if r.alive(first.TokenID) {
		t.Errorf("the leaked token works, after %d DELETEs", calls.Count("DELETE /auth/pats/{id}"))
	}
}

func TestARollbackAndForwardSparesNoToken(t *testing.T) {
	r, ids := withTokens(t, 2)
	r.allowAnyRevocation()
	r.Fail("POST /auth/login", sandbox.Fault{Status: http.StatusBadGateway})
	_, _ = r.one(revokeEvent(app))
	r.RollBack(app)
	_, _ = r.one(revokeEvent(app))
	r.RollBack(app)
	r.Intercept(nil)
	_, _ = r.one(tickEvent)
	if r.alive(ids[1]) {
		t.Errorf("t2 works, status %s", r.status().State)
	}
}

func TestANativeRotationBeforeTheTickSparesNoToken(t *testing.T) {
	for _, how := range []string{"pending", "rollback"} {
		t.Run(how, func(t *testing.T) {
			r, _ := withTokens(t, 2)
			r.allowAnyRevocation()
			if how == "pending" {
				r.begin()
			} else {
				r.RollBack(app)
			}
			leaked := r.Live()
			r.Clock.Advance(time.Minute)
			r.Fail("POST /auth/login", sandbox.Fault{Status: http.StatusBadGateway})
			_, _ = r.one(revokeEvent(app))
			r.Intercept(nil)
			r.Clock.Advance(time.Minute)
			want.Error(t, r.native(app), "a revocation has not finished")
			_, _ = r.one(tickEvent)
			for i, id := range leaked {
				if r.alive(id) {
					t.Errorf("t%d works, status %s", i+1, r.status().State)
				}
			}
		})
	}
}

func TestTheCommandOutlastsALaggingReadAndAFailedLogin(t *testing.T) {
	r, _ := withTokens(t, 1)
	r.allowAnyRevocation()
	r.Clock.Advance(31 * time.Minute)
	r.expect(tickEvent, "rotated")
	leaked, at := r.Stored(app).TokenID, r.Clock.Now().Add(-time.Second)
	r.Intercept(func(c sandbox.Call) sandbox.Fault {
		if c.Op == "POST /auth/login" {
			return sandbox.Fault{Status: 429, Header: http.Header{"Retry-After": {"600"}}}
		}
		return sandbox.Fault{Stale: r.Clock.Now().Sub(at)}
	})
	_, err := admin.Revocation{Clock: r.Clock, Say: func(string, ...any) {}, Run: func(e rotation.Event) (rotation.Result, error) {
		raw, _ := json.Marshal(e)
		res, err := r.one(string(raw))
		r.Intercept(nil)
		r.coldStart()
		return rotation.Result{Secrets: []rotation.SecretResult{res}}, err
	}}.Revoke(t.Context(), []string{app})
	if err == nil && r.alive(leaked) {
		t.Errorf("the command succeeded and t2 works, status %s", r.status().State)
	}
}

func TestFinishKeepsTheTokenOfATickThatWon(t *testing.T) {
	r, _ := withTokens(t, 1)
	r.allowAnyRevocation()
	r.Fail("POST /auth/login", sandbox.Fault{Status: http.StatusBadGateway})
	_, _ = r.one(revokeEvent(app))
	atPut, goOn, done := make(chan struct{}), make(chan struct{}), make(chan struct{})
	var puts, mints atomic.Int64
	r.Intercept(func(c sandbox.Call) sandbox.Fault {
		switch {
		case c.Op == "PutSecretValue" && puts.Add(1) == 1:
			close(atPut)
			<-goOn
		case c.Op == "POST /auth/pats" && mints.Add(1) == 2:
			close(goOn)
			<-done
		}
		return sandbox.Fault{}
	})
	go func() { defer close(done); _, _ = r.one(tickEvent) }()
	<-atPut
	_, err := r.one(finishEvent)
	if !r.works(app) {
		t.Errorf("the current token is dead; error %v, status %s", err, r.status().State)
	}
}

func TestAnEmptySecretInANativeRotationCanBeStopped(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{})
	r.Manage(app)
	r.BeginRotation(app, false)
	r.tag(app, managed.TagPaused, "true")
	_, _ = r.one(revokeEvent(app))
	_, _ = r.one(tickEvent)
	if _, err := r.one(revokeEvent(app)); err != nil {
		t.Errorf("still fails; pending %t", r.pending() != "")
	}
}

func TestOneLaggingReadAfterAResumeCostsNoToken(t *testing.T) {
	r, _ := withTokens(t, 1)
	r.allowAnyRevocation()
	r.tag(app, managed.TagPaused, "true")
	_, _ = r.one(revokeEvent(app))
	r.Clock.Advance(time.Minute)
	r.tag(app, managed.TagPaused, "false")
	var put, once atomic.Bool
	r.Intercept(func(c sandbox.Call) sandbox.Fault {
		if c.Op == "PutSecretValue" {
			put.Store(true)
		} else if c.Op == "DescribeSecret" && put.Load() && once.CompareAndSwap(false, true) {
			return sandbox.Fault{Stale: 5 * time.Second}
		}
		return sandbox.Fault{}
	})
	_, _ = r.one(tickEvent)
	if r.Tokens()[1].Archived {
		t.Errorf("the tick archived the good token that it had made current")
	}
}

func TestAGatewaysJSONIsNoArchive(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	r.allowAnyRevocation()
	r.Clock.Advance(time.Minute)
	r.switchToken(app, false)
	r.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: 404, Gateway: true, Message: `{"message":"no Route matched with those values"}`})
	if _, err := r.one(revokeEvent(app)); err == nil && !r.Token(first.TokenID).Archived {
		t.Errorf("success, and t1 is only deactivated")
	}
}

func TestAnUnownedTokenIsNamedWhateverItsNameSays(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	r.allowAnyRevocation()
	r.rename(first.TokenID, tokenname.New("app", r.Secret(app).ARN, r.Clock.Now().Add(-time.Hour)))
	r.Manage(app)
	r.expect(`{"secrets":["patrol/app"],"dryRun":true}`, "would-rotate")
	r.tag(app, managed.TagPaused, "true")
	res, err := r.invoke(revokeEvent(app))
	_, _ = r.one(tickEvent)
	if err == nil && len(res.OtherTokens) == 0 && r.alive(first.TokenID) {
		t.Errorf("t1 works and is not named")
	}
}

func TestAFailedStopIsNotCalledStopped(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	r.allowAnyRevocation()
	first.UserID = r.AddUser(fakedfns.User{Username: "earlier"})
	r.EditToken(first.TokenID, func(t *fakedfns.Token) { t.UserID, t.Inactive = first.UserID, true })
	value, _ := first.Encode()
	r.Manage(app)
	r.SetValue(app, string(value))
	r.tag(app, managed.TagPaused, "true")
	if res, _ := r.one(revokeEvent(app)); res.Stopped {
		t.Errorf("stopped, status %s", r.status().State)
	}
}

func TestALaggingListOfVersionsDoesNotCostTheReplacement(t *testing.T) {
	r, _ := withTokens(t, 1)
	r.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: http.StatusForbidden})
	r.expect(revokeEvent(app), "failed")
	replacement := r.Stored(app).TokenID
	r.Fail("ListSecretVersionIds", sandbox.Fault{Stale: time.Minute})
	r.expect(tickEvent, "fresh")
	want.Equal(t, "live", r.Live(), []string{replacement})
}
