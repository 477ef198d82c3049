package contract_test

import (
	"context"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// failWhen gives fault to each call that matches.
func failWhen(w *testkit.World, fault sandbox.Fault, matches func(sandbox.Call) bool) {
	w.Intercept(func(c sandbox.Call) sandbox.Fault {
		if matches(c) {
			return fault
		}
		return sandbox.Fault{}
	})
}

// about reports whether a call is made by, or names, a token that is in the given state.
func about(w *testkit.World, c sandbox.Call, state func(fakedfns.Token) bool) bool {
	return slices.ContainsFunc(w.Tokens(), func(token fakedfns.Token) bool {
		return state(token) && (c.Header.Get("Authorization") == "Bearer "+token.Bearer || strings.Contains(c.Path, token.ID))
	})
}

func TestAGatewaysPageIsNoAnswer(t *testing.T) {
	archived := func(token fakedfns.Token) bool { return token.Archived }
	for _, c := range []struct {
		check, op string
		status    int
	}{
		{"refuses an archived", "POST /auth/action/init", http.StatusUnauthorized},
		{"cannot be activated", "PUT /auth/pats/{id}/activate", http.StatusBadRequest},
		{"second archive", "DELETE /auth/pats/{id}", http.StatusNotFound},
	} {
		t.Run(c.check, func(t *testing.T) {
			w := testkit.Start(t, fakedfns.Quirks{})
			failWhen(w, sandbox.Fault{Status: c.status, Gateway: true}, func(call sandbox.Call) bool { return call.Op == c.op && about(w, call, archived) })
			want.Text(t, row(t, run(t.Context(), t, w), c.check), "ERROR")
		})
	}
}

func TestACheckIsNotTriedIfWhatItRestsOnDidNotHappen(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{LogsUnspentActions: true})
	w.Tamper(func(token *fakedfns.Token) { token.Key = nil })
	report := run(t.Context(), t, w)
	want.Text(t, row(t, report, "another key's signature"), "not tried")
	want.Text(t, row(t, report, "never spent"), "not tried")

	w = testkit.Start(t, fakedfns.Quirks{})
	w.Fail("PUT /auth/pats/{id}/deactivate", sandbox.Fault{Status: http.StatusBadGateway})
	report = run(t.Context(), t, w)
	want.Text(t, row(t, report, "deactivated token stay"), "not tried")
	want.Text(t, row(t, report, "activated again"), "not tried")
	wantTidy(t, w)
}

func TestAListThatShowsNoTokenSaysNothingOfDeadOnes(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.Fail("GET /auth/pats", sandbox.Fault{Status: http.StatusOK, Gateway: true, Message: `{"items": []}`})
	report := run(t.Context(), t, w)
	for _, check := range []string{"deactivated token stay", "archived token stay", "expired token stay", "no permissionId"} {
		want.Text(t, row(t, report, check), "ERROR", "live token")
	}
}

func TestOnlyARefusalOfTheRequestShowsThatANameIsTooLong(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	failWhen(w, sandbox.Fault{Status: http.StatusPaymentRequired}, func(c sandbox.Call) bool {
		return c.Op == "POST /auth/pats" && strings.Contains(string(c.Body), "xxxxxxxx\"")
	})
	want.Text(t, row(t, run(t.Context(), t, w), "What is the longest"), "ERROR", "402")
}

func TestADeactivatedTokenIsNotLeftForGone(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{ArchiveOfInactive: fakedfns.Refusal{Status: http.StatusNotFound, Message: "No such token."}})
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	w.Intercept(func(sandbox.Call) sandbox.Fault {
		if slices.ContainsFunc(w.Tokens(), func(token fakedfns.Token) bool { return token.Inactive }) {
			interrupt()
		}
		return sandbox.Fault{}
	})
	want.Text(t, row(t, run(ctx, t, w), "Every token"), "holds")
	wantTidy(t, w)
}

func TestATokenThatWasLeftAloneIsNamedAtTheEnd(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.Tamper(func(token *fakedfns.Token) { token.Name = "another name" })
	report := run(t.Context(), t, w)
	want.Text(t, row(t, report, "Every token"), "ERROR", w.Tokens()[3].ID)
}

func TestALoginThatHadEndedShowsNothingOfLoggingOut(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	var ended atomic.Bool
	failWhen(w, sandbox.Fault{Status: http.StatusUnauthorized}, func(c sandbox.Call) bool {
		ended.CompareAndSwap(false, c.Op == "POST /auth/action/init")
		return ended.Load()
	})
	want.Text(t, row(t, run(t.Context(), t, w), "Logging out"), "not tried")
}
