package doctor_test

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/doctor"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// examine returns what doctor says, a line for each check.
func examine(t *testing.T, w *testkit.World, vars ...string) string {
	var lines strings.Builder
	doctor.Run(t.Context(), w.Env(vars...), nil, false, func(c doctor.Check) {
		fmt.Fprintf(&lines, "%s %s: %s. Fix: %s\n", c.Verdict, c.Name, c.Detail, c.Fix)
	})
	fmt.Fprint(&w.Output, lines.String())
	want.Equal(t, "open logins", w.OpenLogins(), 0)
	return lines.String()
}

func withSecrets(t *testing.T, n int) *testkit.World {
	w := testkit.Start(t, fakedfns.Quirks{})
	for i := range n {
		w.Manage("patrol/app" + strconv.Itoa(i))
	}
	engine, err := rotation.New(w.Env())
	want.NoError(t, err)
	_, err = engine.Run(t.Context(), rotation.Event{})
	want.NoError(t, err)
	return w
}

func TestOneListAnswersForEverySecret(t *testing.T) {
	var requests []int
	for _, n := range []int{1, 12} {
		w := withSecrets(t, n)
		calls := w.Record(func() { want.Equal(t, "good secrets", strings.Count(examine(t, w), "ok secret:"), n) })
		requests = append(requests, calls.Count(sandbox.Dfns))
	}
	want.Equal(t, "requests for 12 secrets, against those for 1", requests[1], requests[0])
}

func TestWithoutALoginATokenLists(t *testing.T) {
	w := withSecrets(t, 6)
	for _, name := range []string{"patrol/app0", "patrol/app3"} {
		w.EditToken(w.Stored(name).TokenID, func(token *fakedfns.Token) { token.Archived = true })
	}
	var said string
	calls := w.Record(func() { said = examine(t, w, "PATROL_LOGIN_KEY_ID=alias/none") })
	want.Text(t, said, "skip login", "FAIL secret: patrol/app0", "FAIL secret: patrol/app3")
	want.Equal(t, "good secrets", strings.Count(said, "ok secret:"), 4)
	want.Equal(t, "requests: the region, two lists and one check", calls.Count(sandbox.Dfns), 4)
}

func TestDoctorLogsOutOnASmallBudget(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	roles := "PATROL_ALLOWED_PERMISSION_IDS=" + fakedfns.RolePayments
	for range 6 { // each takes a request
		roles += "," + w.AddRole(fakedfns.Role{Name: "Reader", Operations: []string{"Wallets:Read"}})
	}
	for perMinute := 10; perMinute <= 14; perMinute++ {
		if said := examine(t, w, roles, "PATROL_DFNS_REQUESTS_PER_MINUTE="+strconv.Itoa(perMinute)); strings.Contains(said, "FAIL") {
			t.Errorf("with a budget of %d:\n%s", perMinute, said)
		}
	}
}

func TestAReplicaIsSkipped(t *testing.T) {
	w := withSecrets(t, 1)
	w.Replicate("patrol/app0", fakeaws.OtherRegion, fakeaws.Region)
	want.Text(t, examine(t, w), "skip secret: patrol/app0 is a replica", fakeaws.OtherRegion, "needs about 0 ")
}

func TestAReplicaWhoseTokenHasExpiredFails(t *testing.T) {
	w := withSecrets(t, 1)
	w.Replicate("patrol/app0", fakeaws.OtherRegion, fakeaws.Region)
	w.Clock.Advance(2 * time.Hour)
	want.Text(t, examine(t, w), "FAIL secret: patrol/app0 is a replica, and holds no usable token")
	engine, err := rotation.New(w.Env())
	want.NoError(t, err)
	status, err := engine.Status(t.Context(), nil)
	want.NoError(t, err)
	want.Equal(t, "status calls it healthy", status.Secrets[0].Healthy, false)
}

func TestAGatewaysPageIsNotTakenForDfnsAnswer(t *testing.T) {
	for _, c := range []struct {
		op     string
		status int
		says   string
	}{
		{"GET /permissions/{id}", 404, "FAIL role: .*gateway"},
		{"GET /auth/users/{id}", 403, "FAIL permissions: .*gateway"},
		{"GET /auth/users/{id}", 402, "FAIL permissions: .*gateway"},
		{"GET /auth/pats", 403, "FAIL token list: .*Fix: check that DFNS_API_URL"},
		{"GET /auth/pats/{id}", 401, "FAIL secret: patrol/app0: could not tell .*Fix: check that DFNS_API_URL"},
	} {
		w := withSecrets(t, 1)
		w.EditToken(w.Stored("patrol/app0").TokenID, func(token *fakedfns.Token) { token.Inactive = true })
		w.Fail(c.op, sandbox.Fault{Status: c.status, Gateway: true})
		if said := examine(t, w); !regexp.MustCompile(c.says).MatchString(said) {
			t.Errorf("with %d to %s, want %q in:\n%s", c.status, c.op, c.says, said)
		}
	}
}

func TestAnotherKeysCredentialIsNotCalledEnrolled(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.AddKey("alias/other", "ECC_NIST_P256")
	want.Text(t, examine(t, w, "PATROL_LOGIN_KEY_ID=alias/other"), "skip enrolment: ", "FAIL login")
}

func TestARoleWhoseOperationsAreNotGivenIsNotPassed(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	role := w.AddRole(fakedfns.Role{Name: "Unread"})
	want.Text(t, examine(t, w, "PATROL_ALLOWED_PERMISSION_IDS="+role), "skip role: not checked")
}

func TestAStopThatWasNotCheckedSaysSo(t *testing.T) {
	w := withSecrets(t, 1)
	w.EditSecret("patrol/app0", func(s *fakeaws.Secret) {
		s.Tags["patrol:paused"], s.Labels["PATROL_REVOKED"] = "true", s.Labels["AWSCURRENT"]
	})
	want.Text(t, examine(t, w, "PATROL_LOGIN_KEY_ID=alias/none"), "not checked against Dfns's list")
}

func TestARevokedTokenThatCameBack(t *testing.T) {
	w := withSecrets(t, 1)
	w.EditSecret("patrol/app0", func(s *fakeaws.Secret) {
		s.Tags["patrol:paused"], s.Labels["PATROL_REVOKED"] = "true", s.Labels["AWSCURRENT"]
	})
	want.Text(t, examine(t, w), "FAIL secret: patrol/app0 was revoked, but Dfns lists", "Fix: run `patrol revoke patrol/app0`")
}

func TestASecondFactor(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.RequireSecondFactor(true)
	want.Text(t, examine(t, w), "FAIL login: this Dfns user needs a second factor", "Fix: remove the user's second factor")
}

func TestARoleThatAPATCannotUseIsOnlyAWarning(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	role := w.AddRole(fakedfns.Role{Name: "Developer", Operations: []string{"Auth:Delegated:Login", "Wallets:Read"}})
	said := examine(t, w, "PATROL_ALLOWED_PERMISSION_IDS="+role)
	want.Text(t, said, "ok role: Developer ("+role+") holds Auth:Delegated:Login, which no personal access token can use", "Fix: keep a service account")
	want.Equal(t, "fails, or has the user given it", strings.Contains(said, "FAIL"), false)
}

func TestOlderDeploymentsPermissions(t *testing.T) {
	const older = "Auth:Apps:Create Auth:Types:Pat Permissions:Read "
	for operations, says := range map[string]string{
		older:                     "FAIL token list: .*Fix: .* Auth:Users:Read\n",
		older + "Auth:Users:Read": "FAIL permissions: .*cannot archive.*Fix: .* Auth:Users:Update\n",
		older + "Auth:Users:Read Auth:Users:Update":         "ok permissions",
		"Auth:Apps:Create Permissions:Read Auth:Users:Read": "FAIL permissions: .*Fix: .*Auth:Types:Pat\n",
	} {
		w := testkit.Start(t, fakedfns.Quirks{TokensNeedPermissions: true})
		role := w.AddRole(fakedfns.Role{Name: "Older", Operations: strings.Fields(operations)})
		w.EditUser(fakedfns.UserID, func(user *fakedfns.User) { user.Roles = []string{role} })
		if said := examine(t, w); !regexp.MustCompile(says).MatchString(said) {
			t.Errorf("with %s, want %q in:\n%s", operations, says, said)
		}
	}
}

func TestTheAdvisedBudgetIsTheLeastThatDoes(t *testing.T) {
	configured := testkit.Start(t, fakedfns.Quirks{}).Env().Settings
	hourly := func(n int) []managed.Secret {
		return slices.Repeat([]managed.Secret{{Tags: []managed.Tag{{Key: managed.TagPermissionID, Value: fakedfns.RolePayments}}}}, n)
	}
	judge := func(n, perMinute int, quota budget.Quota) doctor.Check {
		configured.RequestsPerMinute = perMinute
		return doctor.Budget(hourly(n), configured, quota)
	}
	want.Equal(t, "500 secrets", judge(500, budget.Default, budget.Quota{}).Verdict, doctor.OK)
	want.Text(t, judge(500, budget.Default, budget.Quota{Limit: 60}).Fix, "lengthen", "leave your services nothing")
	want.Text(t, judge(1, budget.Default, budget.Quota{Limit: 60, OnlyRefused: true}).Fix, "DfnsRequestsPerMinute) to 15")

	// 713 secrets need just the default, which a limit of 600 would cut to 150.
	for n, quota := range map[int]budget.Quota{1000: {}, 40: {Limit: 60}, 713: {Limit: 600}} {
		fix := judge(n, budget.Default, quota).Fix
		want.Text(t, fix, "lengthen", "PATROL_DFNS_REQUESTS_PER_MINUTE", "DfnsRequestsPerMinute")
		advised, _ := strconv.Atoi(regexp.MustCompile(`at least (\d+)`).FindStringSubmatch(fix)[1])
		want.Equal(t, "the fix, as advised", judge(n, advised, quota).Fix, "")
		want.Equal(t, "with one less", judge(n, advised-1, quota).Verdict, doctor.Failed)
	}
}

func TestTheFixFitsTheRefusal(t *testing.T) {
	for _, c := range []struct {
		op            string
		status        int
		message, says string
	}{
		{"POST /auth/login/init", 403, "", "FAIL Dfns region: .*Fix: .*IP allow list.*VpcSubnetIds"},
		{"POST /auth/login", 403, "", "FAIL login: .*Fix: .*IP allow list"},
		{"POST /auth/login/init", 400, "User account has been deactivated.", "FAIL Dfns region: .*Fix: .*activate patrol's user"},
		{"POST /auth/login", 402, "", "FAIL login: .*Fix: .*plan"},
		{"GET /auth/pats", 429, "", "FAIL token list: .*Fix: .*quota"},
		{"GET /auth/pats", 503, "", "FAIL token list: .*Fix: .*status page"},
		{"GET /auth/users/{id}", 402, "", "skip permissions: .*plan"},
		{"GET /permissions/{id}", 410, "", "FAIL role: there is no role"},
	} {
		w := testkit.Start(t, fakedfns.Quirks{})
		w.Fail(c.op, sandbox.Fault{Status: c.status, Message: c.message})
		if said := examine(t, w); !regexp.MustCompile(c.says).MatchString(said) {
			t.Errorf("with %d to %s, want %q in:\n%s", c.status, c.op, c.says, said)
		}
	}
}

func TestTheBudgetIsJudgedByTheStatedLimit(t *testing.T) {
	for _, c := range []struct {
		limit        int
		budget, says string
	}{
		{0, "250", "budget of 250 .*can send 500 .*stated no limit.*Fix: \n"},
		{60, "250", "budget of 15 .*can send 30 .*limit of 60. Fix: \n"},
		{2000, "250", "budget of 250 .*limit of 2000. Fix: \n"},
		{60, "30", "budget of 30 .*can send 60 .*Fix: \n"},
		{60, "31", "can send 62 .*more than half.*Fix: lower .* to 30\n"},
		{40, "250", "budget of 10 .*Fix: \n"},
		{39, "250", "budget of 10 .*below the least budget.*Fix: ask Dfns"},
		{16, "20", "more than half.*below the least budget.*Fix: lower .* to 10; ask Dfns"},
	} {
		var quirks fakedfns.Quirks
		if c.limit > 0 {
			quirks.Quota = fakedfns.Quota{PerMinute: c.limit, States: fakedfns.Always}
		}
		said := examine(t, testkit.Start(t, quirks), "PATROL_DFNS_REQUESTS_PER_MINUTE="+c.budget)
		if !regexp.MustCompile("ok budget: .*" + c.says).MatchString(said) {
			t.Errorf("with a budget of %s under %d, want %q in:\n%s", c.budget, c.limit, c.says, said)
		}
	}
}
