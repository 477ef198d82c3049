package contract_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/doctor/contract"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// run runs the checks in w. It fails the test if the run touched a token that
// it did not make, and hands the table to the World's check for leaks.
func run(ctx context.Context, t *testing.T, w *testkit.World, overrides ...string) contract.Report {
	t.Helper()
	others := []fakedfns.Token{
		w.AddToken(fakedfns.Token{Name: "in production", Role: fakedfns.RolePayments}),
		w.AddToken(fakedfns.Token{Name: "patrol-contract-otherrun-1", Role: fakedfns.RolePayments}),
		w.AddToken(fakedfns.Token{UserID: w.AddUser(fakedfns.User{}), Role: fakedfns.RolePayments}),
	}
	reader := w.AddRole(fakedfns.Role{Operations: []string{"Permissions:Assignments:Read"}})
	w.EditUser(fakedfns.UserID, func(u *fakedfns.User) { u.Roles = append(u.Roles, reader) })
	env := w.Env(overrides...)
	env.Budget = env.RunBudget() // as in a command
	given := contract.Given{WiderRole: w.AddRole(fakedfns.Role{Operations: []string{"Webhooks:Read"}}), OtherToken: others[2].ID}
	report, err := contract.Run(ctx, env, given)
	want.NoError(t, err)
	fmt.Fprint(&w.Output, report.Table(), report.Err())
	for _, before := range others {
		want.Equal(t, "a token that the run did not make", w.Token(before.ID), before)
	}
	want.Equal(t, "transfers", w.Transfers(), 0)
	return report
}

func wantTidy(t *testing.T, w *testkit.World) {
	t.Helper()
	for _, token := range w.Tokens()[3:] {
		want.Equal(t, token.Name+" is archived", token.Archived, true)
	}
	want.Equal(t, "open logins", w.OpenLogins(), 0)
}

// row returns the result and detail of the one row that mentions part.
func row(t *testing.T, report contract.Report, part string) string {
	t.Helper()
	var found []string
	for _, row := range report.Rows {
		if strings.Contains(row.Check, part) {
			found = append(found, fmt.Sprintf("%s: %s", row.Result, row.Detail))
		}
	}
	if len(found) != 1 {
		t.Fatalf("%d rows mention %q", len(found), part)
	}
	return found[0]
}

var wrongState = fakedfns.Refusal{Status: http.StatusUnprocessableEntity, Message: "Wrong state."}

func TestAnswersFollowTheQuirks(t *testing.T) {
	const allYes = "rename: yes, deactivate: yes, archive: yes"
	usual := run(t.Context(), t, testkit.Start(t, fakedfns.Quirks{}))
	want.NoError(t, usual.Err())
	for _, c := range []struct {
		question      string
		quirks        fakedfns.Quirks
		without, with string
	}{
		{"expired token stay", fakedfns.Quirks{ExpiredUnlisted: true}, "yes", "no"},
		{"isActive turn", fakedfns.Quirks{InactiveAtExpiry: true}, "no", "yes"},
		{"archived token stay", fakedfns.Quirks{ArchivedListed: true}, "no", "yes, with isActive false"},
		{"deactivated token stay", fakedfns.Quirks{InactiveUnlisted: true}, "yes, with isActive false", "no"},
		{"second archive", fakedfns.Quirks{SecondArchive: wrongState, ArchivedListed: true}, "refused (404): no such token", "refused (422): Wrong state."},
		{"archive of a deactivated", fakedfns.Quirks{ArchiveOfInactive: wrongState, SecondArchive: wrongState}, "accepted", "refused (422): Wrong state."},
		{"May a token rename", fakedfns.Quirks{ArchiveOfInactive: wrongState}, allYes, allYes},
		{"own live token", fakedfns.Quirks{AssignmentsHideOthers: true}, "yes", "yes"},
		{"another user's token", fakedfns.Quirks{AssignmentsHideOthers: true}, "yes", "no, if --other-token names a live token with this role"},
		{"keep an archived", fakedfns.Quirks{AssignmentsKeepArchived: true}, "no", "yes"},
		{"keep an expired", fakedfns.Quirks{AssignmentsKeepExpired: true}, "no", "yes"},
		{"name free", fakedfns.Quirks{ArchivedKeepsName: true}, "yes", "no (409)"},
		{"What is the longest", fakedfns.Quirks{LongestName: 137}, "256 characters or more", "137 characters"},
		{"idempotent", fakedfns.Quirks{IdempotentExternalID: true}, "no", "yes"},
		{"no permissionId", fakedfns.Quirks{UnscopedListsRoles: true}, "with no roles", "with roles, like any other"},
		{"How soon", fakedfns.Quirks{NewTokenDelay: 3 * time.Second}, "at the first try", "not at once, but within 3s"},
		{"never spent", fakedfns.Quirks{LogsUnspentActions: true, LogAsJSON: true}, "no", "yes"},
		{"more than the user", fakedfns.Quirks{RoleMayExceedUser: true}, "no (403)", "yes"},
		{"May a token list", fakedfns.Quirks{TokensNeedPermissions: true}, "yes", "no (403)"},
		{"May a token rename", fakedfns.Quirks{TokensNeedPermissions: true, Legacy: true},
			allYes, "rename: no (403), deactivate: no (403), archive: no (403)"},
	} {
		t.Run(c.question, func(t *testing.T) {
			w := testkit.Start(t, c.quirks)
			report := run(t.Context(), t, w, map[bool]string{true: "DFNS_APP_ID=ap-1"}[c.quirks.Legacy])
			want.Equal(t, report.Table(), report.Err(), nil)
			want.Equal(t, "without the quirk", row(t, usual, c.question), "answered: "+c.without)
			want.Equal(t, "with it", row(t, report, c.question), "answered: "+c.with)
			wantTidy(t, w)
		})
	}
}

func TestItLeavesASmallQuotaToTheServices(t *testing.T) {
	for _, c := range []struct {
		limit  int
		states fakedfns.Stated
		budget string
		most   int
		answer string
	}{
		{60, fakedfns.Always, "", 15, "yes: X-RateLimit-Limit 60, X-RateLimit-Remaining"},
		{60, fakedfns.OnRefusal, "", 15, "no"},
		{60, fakedfns.Never, "", 15, "no"},
		{60, fakedfns.Never, "500", 15, "no"},
		{60, fakedfns.Never, "10", 10, "no"}, // so slow that it outlasts a login
		{48, fakedfns.Always, "", 12, "yes"},
		{1000, fakedfns.Always, "", 50, "yes"},
	} {
		for _, sliding := range []bool{false, true} {
			t.Run(fmt.Sprint(c.limit, c.states, c.budget, sliding), func(t *testing.T) {
				w := testkit.Start(t, fakedfns.Quirks{Quota: fakedfns.Quota{PerMinute: c.limit, States: c.states, Sliding: sliding, Services: 30}})
				report := run(t.Context(), t, w, "PATROL_DFNS_REQUESTS_PER_MINUTE="+c.budget)
				want.Equal(t, report.Table(), report.Err(), nil)
				want.Equal(t, fmt.Sprint(w.BusiestMinute(), " is near the budget"), c.most-2 <= w.BusiestMinute() && w.BusiestMinute() <= c.most, true)
				want.Equal(t, "refusals", w.Refused()+w.ServicesRefused(), 0)
				want.Text(t, row(t, report, "ordinary reply"), "answered: "+c.answer)
				want.Text(t, row(t, report, "Retry-After"), "not tried", "using up the quota")
				wantTidy(t, w)
			})
		}
	}
}

func TestA429IsOutlastedAndReported(t *testing.T) {
	for answer, quota := range map[string]fakedfns.Quota{
		"yes": {PerMinute: 12, RetryAfter: true, States: fakedfns.OnRefusal},
		"no":  {PerMinute: 12},
	} {
		w := testkit.Start(t, fakedfns.Quirks{Quota: quota})
		report := run(t.Context(), t, w)
		want.Equal(t, report.Table(), report.Err(), nil)
		want.Equal(t, "Retry-After", row(t, report, "Retry-After"), "answered: "+answer)
		want.Text(t, row(t, report, "429 state"), "answered: "+answer)
		wantTidy(t, w)
	}
}

func TestItSeesWhetherAListIsPaged(t *testing.T) {
	for answer, serve := range map[string]func(*testkit.World, http.ResponseWriter, *http.Request){
		"answered: no: limit=1 is ignored": (*testkit.World).ServeHTTP,
		"answered: no: limit=1 is refused": func(w *testkit.World, reply http.ResponseWriter, _ *http.Request) {
			w.WriteError(reply, http.StatusBadRequest, "unknown parameter")
		},
		"answered: yes": func(_ *testkit.World, reply http.ResponseWriter, _ *http.Request) {
			fmt.Fprint(reply, `{"items":[{}],"nextPageToken":"2"}`)
		},
	} {
		w := testkit.Start(t, fakedfns.Quirks{})
		w.AddUser(fakedfns.User{ServiceAccount: true})
		w.AddUser(fakedfns.User{ServiceAccount: true})
		front := httptest.NewServer(http.HandlerFunc(func(reply http.ResponseWriter, r *http.Request) {
			if r.URL.RawQuery == "limit=1" {
				reply.Header().Set("Date", w.Clock.Now().Format(http.TimeFormat))
				serve(w, reply, r)
			} else {
				w.ServeHTTP(reply, r)
			}
		}))
		t.Cleanup(front.Close)
		report := run(t.Context(), t, w, "DFNS_API_URL="+front.URL)
		want.Text(t, row(t, report, "tokens paged"), answer)
		want.Text(t, row(t, report, "accounts paged"), answer)
	}
}

func TestUnreadAssignmentsAreNoAnswer(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.AddRole(fakedfns.Role{ID: fakedfns.RoleAudit, Name: "Audit", Operations: []string{"Auth:ServiceAccounts:Read", "Auth:Users:Read", "Permissions:Read"}})
	report, err := contract.Run(t.Context(), w.Env(), contract.Given{})
	want.NoError(t, err)
	want.NoError(t, report.Err())
	want.Text(t, row(t, report, "own live token"), "not tried", "Permissions:Assignments:Read")
	want.Text(t, row(t, report, "keep an archived"), "not tried")
	want.Text(t, row(t, report, "another user's token"), "not tried", "--other-token")

	w = testkit.Start(t, fakedfns.Quirks{})
	for range 2500 {
		w.AddUser(fakedfns.User{Roles: []string{fakedfns.RolePayments}})
	}
	want.Text(t, row(t, run(t.Context(), t, w), "own live token"), "not tried", "first 2500")
}

func TestADeactivatedTokenThatLooksGoneIsBroken(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{ArchiveOfInactive: fakedfns.Refusal{Status: http.StatusNotFound, Message: "No such token."}})
	want.Text(t, row(t, run(t.Context(), t, w), "archive of a deactivated"), "BROKEN", "404", "No such token.")
	wantTidy(t, w)
}

func TestABrokenAssumptionFails(t *testing.T) {
	tamper := func(edit func(*fakedfns.Token)) func(*testkit.World) {
		return func(w *testkit.World) { w.Tamper(edit) }
	}
	// lenient plays a Dfns that takes no notice of a token's state when it starts a user action.
	lenient := func(edit func(*fakedfns.Token)) func(*testkit.World) {
		return func(w *testkit.World) {
			w.Intercept(func(c sandbox.Call) sandbox.Fault {
				for _, token := range w.Tokens() {
					if c.Header.Get("Authorization") == "Bearer "+token.Bearer {
						w.EditToken(token.ID, edit)
					}
				}
				return sandbox.Fault{}
			})
		}
	}
	for _, c := range []struct {
		assumption string
		breakIt    func(*testkit.World)
	}{
		{"A create gives", tamper(func(t *fakedfns.Token) { t.Expires = time.Time{} })},
		{"A create gives", tamper(func(t *fakedfns.Token) { t.Role = "" })},
		{"signs a user action", tamper(func(t *fakedfns.Token) { t.Key = nil })},
		{"patrol uses is kept", tamper(func(t *fakedfns.Token) { t.Name = t.Name[:min(len(t.Name), 30)] })},
		{"refuses a deactivated", lenient(func(t *fakedfns.Token) { t.Inactive = false })},
		{"refuses an archived", lenient(func(t *fakedfns.Token) { t.Archived = false })},
		{"refuses an expired", func(w *testkit.World) {
			w.Intercept(func(c sandbox.Call) sandbox.Fault {
				for _, token := range w.Tokens() {
					if c.Header.Get("Authorization") == "Bearer "+token.Bearer && w.Clock.Now().After(token.Expires) {
						return sandbox.Fault{Status: http.StatusForbidden}
					}
				}
				return sandbox.Fault{}
			})
		}},
	} {
		t.Run(c.assumption, func(t *testing.T) {
			w := testkit.Start(t, fakedfns.Quirks{})
			c.breakIt(w)
			report := run(t.Context(), t, w)
			want.Text(t, row(t, report, c.assumption), "BROKEN")
			want.Error(t, report.Err(), "did not pass")
			wantTidy(t, w)
		})
	}
}

func TestItArchivesItsTokensAfterTrouble(t *testing.T) {
	for _, trouble := range []string{"interrupt", "lost reply"} {
		for _, at := range []struct {
			op string
			n  int32
		}{{"POST /auth/pats", 1}, {"POST /auth/pats", 4}, {"POST /auth/pats", 11}, {"POST /auth/action/init", 9}} {
			t.Run(fmt.Sprint(trouble, " at ", at), func(t *testing.T) {
				w := testkit.Start(t, fakedfns.Quirks{})
				ctx, interrupt := context.WithCancel(t.Context())
				defer interrupt()
				var calls atomic.Int32
				w.Intercept(func(c sandbox.Call) sandbox.Fault {
					switch {
					case c.Op != at.op || calls.Add(1) != at.n:
						return sandbox.Fault{}
					case trouble == "interrupt":
						interrupt()
						return sandbox.Fault{}
					}
					return sandbox.Fault{Drop: true, Perform: true}
				})
				want.Error(t, run(ctx, t, w).Err())
				wantTidy(t, w)
			})
		}
	}
}

func TestAnInterruptArchivesATokenThatIsDeactivated(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{ArchiveOfInactive: wrongState, InactiveUnlisted: true})
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	w.Intercept(func(sandbox.Call) sandbox.Fault {
		if slices.ContainsFunc(w.Tokens(), func(token fakedfns.Token) bool { return token.Inactive }) {
			interrupt()
		}
		return sandbox.Fault{}
	})
	want.Error(t, run(ctx, t, w).Err(), "interrupted")
	wantTidy(t, w)
}

func TestItNamesWhatItCouldNotArchive(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: http.StatusForbidden})
	report := run(t.Context(), t, w)
	want.Text(t, row(t, report, "Every token"), "ERROR", "in the dashboard", strings.TrimSuffix(w.Tokens()[3].Name, "1"))
	want.Equal(t, "open logins", w.OpenLogins(), 0)
}

func TestAnOutageIsNoAnswerAndTheTableStaysClean(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.Intercept(func(c sandbox.Call) sandbox.Fault {
		if c.Op != "POST /auth/pats" || len(w.Tokens()) < 7 {
			return sandbox.Fault{}
		}
		echo := fmt.Sprint("a|b <img>\n\x1b[2J ", c.Header.Get("Authorization"), " ", c.Header.Get("X-Dfns-Useraction"), " ", w.Tokens()[3].Bearer)
		return sandbox.Fault{Status: http.StatusBadGateway, Message: echo}
	})
	report := run(t.Context(), t, w)
	want.Text(t, row(t, report, "What is the longest"), "ERROR", "502")
	want.Text(t, report.Table(), `a\|b \<img>`, "redacted")
	want.Equal(t, "a leak", w.Leak(), "")
	want.Equal(t, "an escape sequence", strings.Contains(report.Table(), "\x1b"), false)
	want.Equal(t, "lines", strings.Count(report.Table(), "\n"), len(report.Rows)+4)
	wantTidy(t, w)
}
