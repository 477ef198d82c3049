package job_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	day    = 24 * time.Hour
	lookUp = "GET /auth/action/logs/{id}"
)

func empty(t *testing.T) org { return org{testkit.Start(t, fakedfns.Quirks{}), t} }

// onlyByLoan is an organisation whose Dfns leaves other users' tokens out of a role's assignments.
func onlyByLoan(t *testing.T) org {
	return org{testkit.Start(t, fakedfns.Quirks{AssignmentsHideOthers: true}), t}
}

// colleague adds an employee with a year-old token that made a transfer yesterday, and returns their id.
func (o org) colleague(name string) string {
	id := o.AddUser(fakedfns.User{Username: name, Roles: []string{fakedfns.RoleMinter, fakedfns.RolePayments}})
	script := o.AddToken(fakedfns.Token{Name: name + "-script", UserID: id, Role: fakedfns.RolePayments, Created: o.Clock.Now().Add(-365 * day)})
	o.AddActions(fakedfns.Action{At: o.Clock.Now().Add(-23 * time.Hour), UserID: id, CredID: script.CredID, Path: "/wallets/" + fakedfns.Wallet + "/transfers"})
	return id
}

// lend stores a read-only token that is old enough to be stale, and has 20 days left.
func (o org) lend(userID, name string, edits ...func(*watch.Lent)) fakedfns.Token {
	now, env := o.Clock.Now(), o.Env()
	env.AWS = sandbox.AWSConfig(o.URL, "operator")
	token := o.AddToken(fakedfns.Token{Name: "lent", UserID: userID, Role: fakedfns.RoleReader, Created: now.Add(-200 * day), Expires: now.Add(20 * day)})
	lent := watch.Lent{UserID: userID, Username: name, TokenID: token.ID, OrgID: fakedfns.OrgID, BaseURL: env.APIURL, Bearer: redact.New(token.Bearer), ExpiresAt: token.Expires}
	for _, edit := range edits {
		edit(&lent)
	}
	want.NoError(o.t, watch.NewStore(env.AWS, env.WatchPrefix).Put(o.t.Context(), lent))
	return token
}

func about(findings []audit.Finding) string {
	var lines []string
	for _, f := range findings {
		lines = append(lines, f.Rule+" "+f.Subject())
	}
	return strings.Join(lines, ", ")
}

func TestAnUnseenTokenIsFoundOnceItsOwnerLendsABearer(t *testing.T) {
	o := onlyByLoan(t)
	dev := o.colleague("dev")
	passkeys := o.AddUser(fakedfns.User{Username: "passkeys", Roles: []string{fakedfns.RoleMinter}})
	bot := o.AddUser(fakedfns.User{Username: "bot", ServiceAccount: true})
	for i := range 50 {
		at := o.Clock.Now().Add(-time.Duration(i+1) * time.Minute)
		o.AddActions(
			fakedfns.Action{At: at, UserID: dev, CredID: "cr-dev-passkey", Path: "/policies", Passkey: true},
			fakedfns.Action{At: at, UserID: passkeys, CredID: fmt.Sprint("cr-", i%2), Path: "/policies", Passkey: true},
			fakedfns.Action{At: at, UserID: bot, CredID: "cr-bot", Path: "/wallets"},
			fakedfns.Action{At: at, UserID: fakedfns.UserID, CredID: "cr-patrol", Path: "/auth/pats"})
	}
	var r audit.Report
	calls := o.Record(func() { r = o.mustRun() })
	want.Equal(t, "findings", about(r.Findings), "unseen-token dev")
	want.Text(t, r.Findings[0].UserID+r.Findings[0].Message+r.Findings[0].Fix, dev, "2026-11-30 11:00 UTC", "/transfers", "patrol watch add")
	want.Equal(t, "look-ups", calls.Count(lookUp), 4)
	want.Equal(t, "reach", r.Reach.Sentence(9), "Saw the tokens of 1 of the 3 people who are known to be able to make them. Not seen: dev, passkeys. The roles' assignments added no token, but may not show theirs.")

	for _, op := range []string{lookUp, "GET /auth/action/logs", "GET /auth/users", "ListSecrets"} {
		o.Fail(op, sandbox.Fault{Status: http.StatusBadGateway})
		r, _ = o.run()
		want.Equal(t, "resolved by an outage of "+op, about(r.Resolved), "")
		o.Intercept(nil)
	}
	o.PutObject("policy.yaml", []byte("mute: [{token: DEV, rule: unseen-token, reason: asked}]"))
	want.Equal(t, "muted", o.mustRun("PATROL_POLICY=s3://patrol-reports/policy.yaml").Totals().Muted, 1)
	want.Equal(t, "messages: the finding, and the change of policy", len(o.Messages()), 2)

	lent := o.lend(dev, "dev")
	r = o.mustRun()
	want.Equal(t, "found, resolved", []string{about(r.Findings), about(r.Resolved)}, []string{"stale dev-script", "unseen-token dev"})
	want.Equal(t, "owner", r.Findings[0].Owner, "dev")

	o.EditToken(lent.ID, func(token *fakedfns.Token) { token.Role = fakedfns.RolePayments })
	want.Text(t, about(o.mustRun().Findings), "stale lent")
}

func TestAWatchedUsersTokenCannotPassForPatrols(t *testing.T) {
	o := empty(t)
	dev, arn := o.colleague("dev"), o.Manage("patrol/payments")
	o.lend(dev, "dev")
	o.AddToken(fakedfns.Token{Name: tokenname.New("payments", arn, o.Clock.Now().Add(time.Hour)), UserID: dev, Role: fakedfns.RoleReader})
	want.Text(t, about(o.mustRun().Findings), "rotation-overdue patrol/payments")
}

func TestALoanThatEndsIsToldOnceAndResolvesNothing(t *testing.T) {
	t.Parallel()
	o := onlyByLoan(t)
	lent := o.lend(o.colleague("dev"), "dev")
	o.lend(o.colleague("ops"), "ops", func(l *watch.Lent) { l.ExpiresAt = time.Time{} })
	told := func(what string, messages int) (r audit.Report) {
		t.Helper()
		for range 2 {
			r, _ = o.run()
			want.Equal(t, "messages after "+what, len(o.Messages()), messages)
			want.Equal(t, "resolved after "+what, about(r.Resolved), "")
		}
		return r
	}
	told("the first audit", 1)

	o.Clock.Advance(7 * day)
	o.Fail("Publish", sandbox.Fault{Status: http.StatusForbidden})
	told("a failed publish", 1)
	o.Intercept(nil)
	told("13 days are left", 2)
	want.Text(t, o.Messages()[1].Subject+o.Messages()[1].Body, "1 lent Dfns token", "lent by dev expires on 2026-12-21")
	for _, op := range []string{"ListSecrets", "POST /auth/login"} {
		o.Fail(op, sandbox.Fault{Status: http.StatusBadGateway})
		told("an outage of "+op, 2)
		o.Intercept(nil)
		told("its end", 2)
	}

	o.Intercept(func(c sandbox.Call) (fault sandbox.Fault) {
		if c.Header.Get("Authorization") == "Bearer "+lent.Bearer {
			fault = sandbox.Fault{Status: http.StatusBadGateway, Message: "no: " + lent.Bearer}
		}
		return fault
	})
	told("no answer", 3)
	o.Intercept(nil)
	told("an answer", 3)

	o.EditToken(lent.ID, func(token *fakedfns.Token) { token.Archived = true })
	r := told("it was archived", 4)
	want.Text(t, o.Messages()[3].Body, "lent by dev stopped working")
	want.Equal(t, "complete", r.Complete, true)
	want.Equal(t, "found, unchecked", []string{about(r.Findings), about(r.Unchecked)}, []string{"stale ops-script, unseen-token dev", "stale dev-script"})
	want.Text(t, r.Reach.Sentence(9), "2 of the 3", "Not seen: dev.")
}

func TestALentBearerGoesOnlyToTheConfiguredAPI(t *testing.T) {
	o, other := empty(t), empty(t)
	o.lend(o.colleague("dev"), "dev", func(l *watch.Lent) { l.BaseURL = other.URL })
	var here testkit.Calls
	there := other.Record(func() { here = o.Record(func() { o.mustRun() }) })
	want.Equal(t, "lists here, calls there", []int{here.Count("GET /auth/pats"), len(there)}, []int{1, 0})
	want.Text(t, o.latest().Reach.Watched[0].Problem, "it was not sent")
}

func TestAnotherLoginKeyIsReported(t *testing.T) {
	const own = "PATROL_AUDIT_SECRET_ID=patrol/audit"
	for _, vars := range [][]string{nil, {own}, {own, "DFNS_USERNAME=", "DFNS_ORG_ID="}} {
		o := empty(t)
		o.Manage("patrol/audit", managed.TagPermissionID+"="+fakedfns.RoleAudit)
		o.rotate()
		want.Equal(t, "with one key", about(o.mustRun(vars...).Findings), "")
		for i := range 2 {
			o.Enroll(o.AddKey(fmt.Sprint("alias/intruder", i), "ECC_NIST_P256"))
			want.Equal(t, "rules", rules(o.mustRun(vars...)), []string{"extra-credential"})
			want.Text(t, o.Messages()[i].Body, "high, extra-credential")
		}
		o.Fail("POST /auth/login/init", sandbox.Fault{Status: http.StatusBadGateway})
		r, err := o.run(vars...)
		want.Error(t, err, "incomplete")
		want.Equal(t, "resolved by an outage", about(r.Resolved), "")
	}
}

func TestTwoHundredWatchedUsersFitInOneAudit(t *testing.T) {
	t.Parallel()
	o := empty(t)
	for i := range 200 {
		o.lend(o.colleague(fmt.Sprint("dev", i)), fmt.Sprint("dev", i))
	}
	timed := func() (r audit.Report, requests int, took time.Duration) {
		ctx, cancel := clock.WithTimeout(t.Context(), o.Clock, 300*time.Second)
		defer cancel()
		began := o.Clock.Now()
		for _, call := range o.Record(func() { _, err := o.invoke(ctx, `{}`); want.NoError(t, err) }) {
			if call.Service == sandbox.Dfns {
				requests++
			}
		}
		return o.latest(), requests, o.Clock.Now().Sub(began).Truncate(time.Minute)
	}
	r, requests, took := timed()
	want.Equal(t, "seen, findings, requests, waiting", []any{r.Reach.Seen, len(r.Findings), requests, took}, []any{201, 200, 219, time.Duration(0)})

	// One user's many credentials use up the look-ups, and hide nobody else's.
	busy := o.AddUser(fakedfns.User{Username: "busy"})
	for i := range 600 {
		o.AddActions(fakedfns.Action{At: o.Clock.Now().Add(-time.Hour), UserID: busy, CredID: fmt.Sprint("cr-", i), Path: "/wallets", Passkey: true})
	}
	o.colleague("unwatched")
	r, requests, took = timed()
	want.Equal(t, "requests, waiting, open logins", []any{requests, took, o.OpenLogins()}, []any{219 + 500, 2 * time.Minute, 0})
	want.Text(t, about(r.Findings), "unseen-token unwatched")
	want.Text(t, coverage(r, audit.SourceKinds), "not looked up", "busy")
}

func TestLogoutOutlastsARefusal(t *testing.T) {
	o := empty(t)
	o.FailTimes("PUT /auth/logout", 5, sandbox.Fault{Status: http.StatusTooManyRequests})
	o.mustRun()
	want.Equal(t, "open logins", o.OpenLogins(), 0)
}
