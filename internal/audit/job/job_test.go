package job_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/demo"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

type org struct {
	*testkit.World
	t *testing.T
}

func seeded(t *testing.T, quirks fakedfns.Quirks) org {
	o := org{testkit.Start(t, quirks), t}
	demo.Seed(o.Sandbox, o.Clock.Now())
	return o
}

func (o org) invoke(ctx context.Context, event string, vars ...string) (job.Summary, error) {
	auditor, err := job.New(o.Env(append(vars, testkit.AsAudit)...))
	want.NoError(o.t, err)
	o.Clock.Advance(time.Second)
	summary, err := auditor.Handle(ctx, json.RawMessage(event))
	fmt.Fprintln(&o.Output, summary, err)
	return summary, err
}

// run invokes the function and returns the latest report.
func (o org) run(vars ...string) (audit.Report, error) {
	_, err := o.invoke(o.t.Context(), `{}`, vars...)
	return o.latest(), err
}

func (o org) latest() (r audit.Report) {
	want.NoError(o.t, json.Unmarshal(o.Object("latest/report.json"), &r))
	return r
}

func (o org) mustRun(vars ...string) audit.Report {
	o.t.Helper()
	r, err := o.run(vars...)
	want.NoError(o.t, err)
	return r
}

func (o org) rotate() {
	engine, err := rotation.New(o.Env())
	want.NoError(o.t, err)
	_, err = engine.Run(o.t.Context(), rotation.Event{})
	want.NoError(o.t, err)
}

func rules(r audit.Report) (names []string) {
	for _, f := range r.Findings {
		names = append(names, f.Rule)
	}
	slices.Sort(names)
	return slices.Compact(names)
}

func coverage(r audit.Report, source string) string {
	c := r.Coverage[slices.IndexFunc(r.Coverage, func(c audit.Coverage) bool { return c.Source == source })]
	return string(c.Status) + ": " + c.Detail
}

func TestEveryRuleFiresHoweverDfnsReplies(t *testing.T) {
	t.Parallel()
	for _, quirks := range []fakedfns.Quirks{{}, {OmitsOperations: true, LogAsJSON: true, LogRowLimit: 1}} {
		o := seeded(t, quirks)
		o.Manage("patrol/empty", managed.TagSecondsValid+"=730d")
		for i := range 450 {
			o.AddUser(fakedfns.User{Username: fmt.Sprint(i), Roles: []string{fakedfns.RoleMinter}, Inactive: i%2 == 0})
		}
		o.AddWallet(fakedfns.ListedWallet{})
		o.colleague("unwatched")
		o.Enroll(o.AddKey("alias/intruder", "ECC_NIST_P256"))
		var r audit.Report
		calls := o.Record(func() { r = o.mustRun() })
		want.Equal(t, "rules", rules(r), slices.Sorted(slices.Values(audit.RuleNames())))
		want.Text(t, coverage(r, "users"), "227 other users can create")
		want.Text(t, coverage(r, "action-log"), "16 signed actions")

		want.Equal(t, "writes, reads of values, open logins", []int{calls.Count("POST /auth/action/init"), calls.Count("GetSecretValue"), o.OpenLogins()}, []int{0, 0, 0})
		for _, name := range []string{"report.json", "report.html", "report.csv"} {
			dated := o.Object("reports/2026-12-01T10-00-01Z/" + name)
			want.Equal(t, name+" is in both places", len(dated) > 0 && bytes.Equal(dated, o.Object("latest/"+name)), true)
		}
		want.Text(t, o.Output.String(), `"CriticalFindings":1,"HighFindings":9,"MediumFindings":8,"LowFindings":1`)
	}
}

func TestAHealthyStackHasNoFindings(t *testing.T) {
	t.Parallel()
	for _, quirks := range []fakedfns.Quirks{{}, {ArchivedListed: true}, {InactiveAtExpiry: true, LogsUnspentActions: true}} {
		o := org{testkit.Start(t, quirks), t}
		o.Manage("patrol/quarter", managed.TagSecondsValid+"=89d")
		o.Manage("patrol/kms", managed.TagSecondsValid+"=5184000", managed.TagSigningKey+"="+o.AddKey("alias/k", "ECC_NIST_P256"))
		for range 45 {
			o.rotate()
			want.Equal(t, "findings", rules(o.mustRun()), nil)
			o.Clock.Advance(9 * 24 * time.Hour)
		}
		want.Equal(t, "notifications", len(o.Messages()), 0)
	}
}

func TestADeniedSourceNarrowsAndAFailedOneFails(t *testing.T) {
	t.Parallel()
	for _, c := range [][3]string{
		{"service-accounts", "GET /auth/service-accounts", "Auth:ServiceAccounts:Read"},
		{"roles", "GET /permissions/{id}", "Permissions:Read"},
		{"assignments", "GET /permissions", "Permissions:Read"},
		{"assignments", assignmentsCall, "Permissions:Assignments:Read"},
		{"action-log", "GET /auth/action/logs", "Auth:Logs:Read"},
		{"users", "GET /auth/users", "Auth:Users:Read"},
		{"secrets", "ListSecrets", "secretsmanager:ListSecrets"},
		{"pats", "GET /auth/pats", ""},
		{"pats", "POST /auth/login", ""},
		{"pats", "Sign", ""},
	} {
		for _, status := range []int{http.StatusForbidden, http.StatusInternalServerError} {
			o := seeded(t, fakedfns.Quirks{OmitsOperations: true})
			o.Intercept(func(call sandbox.Call) (fault sandbox.Fault) {
				if call.Op == c[1] {
					fault = sandbox.Fault{Status: status, Message: "no: " + call.Header.Get("Authorization")}
				}
				return fault
			})
			r, err := o.run()
			if denied := status == http.StatusForbidden && c[2] != ""; denied {
				want.NoError(t, err)
				want.Text(t, coverage(r, c[0]), "denied: ", c[2])
			} else {
				want.Error(t, err, "incomplete", c[0])
				want.Text(t, coverage(r, c[0]), "failed: ")
			}
			want.Equal(t, c[1]+": complete", r.Complete, err == nil)
			want.Equal(t, c[1]+": unused-write", slices.Contains(rules(r), "unused-write"), c[0] == "assignments" || c[1] == "GET /auth/users" || c[1] == "ListSecrets" || c[1] == "GET /auth/pats")
		}
	}
}

func TestALogThatCannotBeReadWholeProvesNothing(t *testing.T) {
	o := seeded(t, fakedfns.Quirks{LogRowLimit: 1})
	burst := fakedfns.Action{At: o.Clock.Now().Add(-time.Hour), UserID: fakedfns.UserID, CredID: "cr-1", Path: "/wallets"}
	o.AddActions(burst, burst)
	r, err := o.run()
	want.Error(t, err, "truncated even for the one second")
	want.Equal(t, "unused-write", slices.Contains(rules(r), "unused-write"), false)
}

func TestIndependentSourcesLoadTogether(t *testing.T) {
	o := seeded(t, fakedfns.Quirks{})
	independent := []string{"GET /auth/pats", "GET /auth/service-accounts", "GET /auth/users", "ListSecrets"}
	var arrived sync.WaitGroup
	arrived.Add(len(independent) + 1) // the managed secrets and the lent tokens are listed apart
	o.Intercept(func(c sandbox.Call) sandbox.Fault {
		if slices.Contains(independent, c.Op) { // none is answered until all have been asked
			arrived.Done()
			arrived.Wait()
		}
		return sandbox.Fault{}
	})
	want.Equal(t, "complete", o.mustRun().Complete, true)
}

func TestAHangingSourceStillLeavesAReport(t *testing.T) {
	o := seeded(t, fakedfns.Quirks{})
	o.Fail("GET /auth/users", sandbox.Fault{Hang: true})
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
	defer cancel()
	_, err := o.invoke(deadlineOnly{ctx}, `{}`)
	want.Error(t, err, "incomplete")
	want.Text(t, coverage(o.latest(), "users"), "failed: ")
}

// deadlineOnly announces a deadline and never enforces it, so a slow machine cannot fail the test.
type deadlineOnly struct{ context.Context }

func (deadlineOnly) Done() <-chan struct{} { return nil }
func (deadlineOnly) Err() error            { return nil }
func (deadlineOnly) Value(any) any         { return nil }

func TestOneNotificationForWhatIsNew(t *testing.T) {
	t.Parallel()
	o := seeded(t, fakedfns.Quirks{OmitsOperations: true})
	gone := tokenname.New("", "gone", o.Clock.Now().Add(time.Hour))
	o.AddToken(fakedfns.Token{Name: gone})
	after := func(what string, messages int) {
		t.Helper()
		_, _ = o.run()
		want.Equal(t, "messages after "+what, len(o.Messages()), messages)
	}
	after("the first audit", 1)
	want.Text(t, o.Messages()[0].Subject+o.Messages()[0].Body, "10 new", `"treasury-bot"`, "s3://patrol-reports/reports/2026-12-01T10-00-01Z/report.html")
	after("no change", 1)
	o.AddToken(fakedfns.Token{Name: "low", Inactive: true, Created: testkit.Epoch.AddDate(-1, 0, 0)})
	after("a low finding", 1)
	for _, op := range []string{"GET /auth/pats", "POST /auth/login", "ListSecrets", "GET /permissions/{id}", "GET /auth/action/logs"} {
		o.Fail(op, sandbox.Fault{Status: http.StatusBadGateway})
		after("an outage of "+op, 1)
		want.Equal(t, "resolved by it", len(o.latest().Resolved), 0)
		o.Intercept(nil)
		after("its end", 1)
		want.Equal(t, "resolved by that", len(o.latest().Resolved), 0)
	}

	o.AddToken(fakedfns.Token{Name: "owed"})
	o.Fail("Publish", sandbox.Fault{Status: http.StatusInternalServerError})
	for range 2 {
		_, err := o.run()
		want.Error(t, err, "will try again")
	}
	o.Intercept(nil)
	after("a failed publish", 2)
	want.Text(t, o.Messages()[1].Body, "1 new finding", `"owed"`)
	after("its repair", 2)

	o.PutObject("latest/report.json", []byte("{"))
	_, err := o.run()
	want.Error(t, err, "is damaged", "announced all that is open")
	after("a damaged report", 3)
}

func TestTheAuditOnItsOwnRotatedToken(t *testing.T) {
	o := seeded(t, fakedfns.Quirks{})
	const own = "PATROL_AUDIT_SECRET_ID=patrol/audit"
	o.Manage("patrol/audit", managed.TagPermissionID+"="+fakedfns.RoleAudit)
	_, err := o.run(own)
	want.Error(t, err, "PATROL_AUDIT_SECRET_ID", "no token yet")

	o.rotate()
	withKey := o.mustRun()
	var r audit.Report
	calls := o.Record(func() { r = o.mustRun(own, "PATROL_LOGIN_KEY_ID=", "DFNS_USERNAME=") })
	want.Equal(t, "rules", rules(r), rules(withKey))
	for _, c := range calls {
		if c.Service == fakeaws.KMS || c.Service == sandbox.Dfns && !strings.HasPrefix(c.Op, "GET ") && c.Op != "POST /auth/login/init" {
			t.Errorf("the audit called %s", c)
		}
	}
	o.Clock.Advance(time.Hour)
	_, err = o.run(own)
	want.Error(t, err, "expired")
}

func TestABadEventOrPolicyWritesNothing(t *testing.T) {
	o := seeded(t, fakedfns.Quirks{})
	o.PutObject("policy.yaml", []byte("\nmaxage: soon"))
	for _, c := range [][3]string{
		{`{"dryRun":true}`, "", `"dryRun" is unknown`},
		{`[]`, "", "not a JSON object"},
		{`{"source":"aws.events"}`, "s3://patrol-reports/policy.yaml", "policy.yaml: line 2"},
		{`{}`, "s3://patrol-reports/none.yaml", "check that it exists"},
	} {
		_, err := o.invoke(t.Context(), c[0], "PATROL_POLICY="+c[1])
		want.Error(t, err, c[2])
	}
	want.Equal(t, "objects", o.ObjectKeys(), []string{"policy.yaml"})
}

// Reports like this one are stored, so every later release must read it whole.
func TestReportFormat1(t *testing.T) {
	sample, err := os.ReadFile("testdata/report-v1.json")
	want.NoError(t, err)
	o := empty(t)
	o.PutObject("latest/report.json", sample)
	again, _ := json.Marshal(o.latest())
	var before, after any
	want.NoError(t, json.Unmarshal(sample, &before))
	want.NoError(t, json.Unmarshal(again, &after))
	want.Equal(t, "report", after, before)
	want.Equal(t, "resolved since", len(o.mustRun().Resolved), 2)

	// The same finding must keep its id, or an upgrade would announce everything again.
	var lists source.SavedLists
	want.NoError(t, lists.Add(strings.NewReader(`[{"tokenId":"to-1","isActive":true,"permissionAssignments":[],"dateCreated":"2020-01-01T00:00:00Z"}]`)))
	want.Text(t, string(sample), audit.Evaluate(lists.Inventory(), policy.Default(), testkit.Epoch).Findings[1].ID)
}
