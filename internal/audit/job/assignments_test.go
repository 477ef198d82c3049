package job_test

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const assignmentsCall = "GET /permissions/{id}/assignments"

// forgotten adds a colleague's 400-day token that can export keys.
func (o org) forgotten() fakedfns.Token {
	role := o.AddRole(fakedfns.Role{Name: "Backup", Operations: []string{"Keys:Export"}})
	user := o.AddUser(fakedfns.User{Username: "dev", Roles: []string{fakedfns.RoleMinter, fakedfns.RoleReader, role}})
	return o.AddToken(fakedfns.Token{Name: "backup", UserID: user, Role: role, Created: o.Clock.Now().Add(-400 * day)})
}

func TestAForgottenTokenKeepsItsFindingsThroughALoan(t *testing.T) {
	o := empty(t)
	token := o.forgotten()
	o.PutObject("policy.yaml", []byte("mute: [{token: "+token.ID+", rule: stale, reason: known}]"))
	state := func() (audit.Report, []string) {
		r := o.mustRun("PATROL_POLICY=s3://patrol-reports/policy.yaml")
		var lines []string
		for _, f := range slices.Concat(r.Findings, r.Unchecked) {
			if f.Rule != "unused-write" {
				lines = append(lines, fmt.Sprint(f.ID, f.Rule, f.TokenID, f.Muted))
			}
		}
		want.Equal(t, "resolved", about(r.Resolved), "")
		return r, lines
	}
	r, first := state()
	want.Equal(t, "findings", about(r.Findings), "over-permissioned "+token.ID+", stale "+token.ID)
	want.Equal(t, "source, mute and fix", fmt.Sprint(r.Findings[0].Source, r.Findings[1].Muted, " ", r.Fixes[0].Kind), "assignmentstrue disarm-token")
	want.Text(t, r.Findings[0].Message+r.Findings[0].Fix+r.Reach.Sentence(3), "are not known", "first assign it a harmless role", "added 1 token; one with no role still needs a loan")

	for _, status := range []int{http.StatusForbidden, http.StatusTooManyRequests} {
		o.Fail(assignmentsCall, sandbox.Fault{Status: status})
		r, now := state()
		want.Equal(t, "while it is refused", now, first)
		want.Text(t, coverage(r, "assignments"), map[int]string{403: "denied: grant", 429: "skipped: cut short"}[status])
	}
	o.Intercept(nil)
	lent := o.lend(token.UserID, "dev")
	r, now := state()
	want.Equal(t, "with a loan", now, first)
	want.Equal(t, "its owner", r.Findings[0].Owner, "dev")
	o.EditToken(lent.ID, func(t *fakedfns.Token) { t.Inactive = true })
	r, now = state()
	want.Equal(t, "without it again", now, first)
	want.Equal(t, "new", r.Totals().New, 0)

	o.EditToken(token.ID, func(t *fakedfns.Token) { t.Archived = true })
	want.Equal(t, "resolved by deleting it", len(o.mustRun().Resolved), 2)
}

func TestHiddenAssignmentsAreNoAllClear(t *testing.T) {
	o := org{testkit.Start(t, fakedfns.Quirks{AssignmentsHideOthers: true}), t}
	o.forgotten()
	r := o.mustRun()
	want.Text(t, r.Reach.Sentence(3)+coverage(r, "assignments"), "Not seen: dev.", "may not show theirs", "may leave other users' tokens out")
}

func TestPatrolsPastTokensAreNeverStrangers(t *testing.T) {
	t.Parallel()
	for _, bits := range []int{0, 1, 2, 3, 7, 11, 12, 15} {
		quirks := fakedfns.Quirks{AssignmentsKeepArchived: bits&1 > 0, AssignmentsKeepExpired: bits&2 > 0, ExpiredUnlisted: bits&4 > 0, ArchivedListed: bits&8 > 0}
		o := org{testkit.Start(t, quirks), t}
		o.Manage("patrol/first", managed.TagSecondsValid+"=1728000")
		var r audit.Report
		for round := range 14 {
			if round == 5 { // the secret moves to another role, and patrol loses the first
				o.EditSecret("patrol/first", func(s *fakeaws.Secret) { s.Tags[managed.TagPermissionID] = fakedfns.RoleReader })
			}
			o.rotate()
			if round < 8 {
				r = o.mustRun()
			} else {
				o.EditUser(fakedfns.UserID, func(u *fakedfns.User) {
					u.Roles = []string{fakedfns.RoleReader, fakedfns.RoleAudit, fakedfns.RoleMinter}
				})
				r = o.mustRun("PATROL_ALLOWED_PERMISSION_IDS=" + fakedfns.RoleReader)
			}
			want.Equal(t, fmt.Sprint("strangers under quirks ", bits, " in round ", round), *r.Reach.ByRole, 0)
			want.Equal(t, "findings and messages", fmt.Sprint(about(r.Findings), len(o.Messages())), "0")
			o.Clock.Advance(14 * day)
		}

		// Of two strangers in patrol's role, one is older than the stack. The other cannot be told from patrol's own.
		user := o.AddUser(fakedfns.User{})
		for _, age := range []time.Duration{400 * day, 100 * day} {
			o.AddToken(fakedfns.Token{UserID: user, Role: fakedfns.RoleReader, Created: o.Clock.Now().Add(-age)})
		}
		o.rotate()
		r = o.mustRun()
		want.Equal(t, fmt.Sprint("strangers under quirks ", bits), *r.Reach.ByRole, 1)
		want.Text(t, fmt.Sprint(r.Unknown), "may be one of patrol's past tokens")
	}
}

func TestAnAuditThatDoesNotKnowTheStackReportsItsPastTokensUntilTheRoleIsMuted(t *testing.T) {
	o := org{testkit.Start(t, fakedfns.Quirks{AssignmentsKeepArchived: true, AssignmentsKeepExpired: true}), t}
	o.Manage("patrol/payments")
	for range 25 {
		o.rotate()
		o.Clock.Advance(5 * day)
	}
	forgotten := o.forgotten()
	auditor := o.AddToken(fakedfns.Token{UserID: o.AddUser(fakedfns.User{Roles: []string{fakedfns.RoleAudit}}), Role: fakedfns.RoleAudit})
	dfns, err := o.Env().Dfns()
	want.NoError(t, err)
	inv := source.Collect(t.Context(), source.Live{Dfns: dfns.Session(redact.New(auditor.Bearer), "", nil), Now: o.Clock.Now(), Window: day})
	want.Equal(t, "findings", len(audit.Evaluate(inv, policy.Default(), o.Clock.Now()).Findings), 2+7)

	muting, err := source.ReadPolicy(strings.NewReader("mute: [{token: " + fakedfns.RolePayments + ", rule: stale, reason: the stack's}]"))
	want.NoError(t, err)
	r := audit.Evaluate(inv, muting, o.Clock.Now())
	open := slices.DeleteFunc(r.Findings, func(f audit.Finding) bool { return f.Muted })
	want.Equal(t, "open findings", about(open), "over-permissioned "+forgotten.ID+", stale "+forgotten.ID)
	want.Equal(t, "tokens that the mute covers", r.RoleMutes[0].Tokens, 7)
}

func TestManyRolesTakeOneListAndTheDangerousComeFirst(t *testing.T) {
	o := org{testkit.Start(t, fakedfns.Quirks{OmitsOperations: true}), t}
	o.forgotten()
	o.AddRole(fakedfns.Role{Name: "ManagedDefaultEndUserAccess", Operations: []string{"Wallets:Read"}})
	for i := range 100 {
		o.AddUser(fakedfns.User{Roles: []string{o.AddRole(fakedfns.Role{Name: fmt.Sprint(i), Operations: []string{"Wallets:Read"}})}})
	}
	calls := o.Record(func() { o.mustRun() })
	want.Equal(t, "requests", []int{calls.Count("GET /permissions"), calls.Count("GET /permissions/{id}"), calls.Count(assignmentsCall)}, []int{2, 0, 105})

	answered := make(chan bool, 2)
	o.Intercept(func(c sandbox.Call) (fault sandbox.Fault) {
		if c.Op == assignmentsCall {
			select {
			case answered <- true:
			default:
				fault.Status = http.StatusTooManyRequests
			}
		}
		return fault
	})
	r := o.mustRun()
	want.Text(t, coverage(r, "assignments"), "skipped: cut short", "2 of 105 roles, with 1 token", "not read: ")
	want.Equal(t, "rules", rules(r), []string{"over-permissioned", "stale"})
}

func TestSavedRolesAndAssignments(t *testing.T) {
	const roles = `{"items":[{"id":"pm-1","name":"Backup","operations":["Keys:Export"]}]}`
	const page = `{"items":[{"id":"as-1","permissionId":"pm-1","identityId":"to-1","dateCreated":"2025-01-01T00:00:00Z"}]}`
	judge := func(files ...string) audit.Report {
		var lists source.SavedLists
		for _, file := range files {
			want.NoError(t, lists.Add(strings.NewReader(file)))
		}
		return audit.Evaluate(lists.Inventory(), policy.Default(), testkit.Epoch)
	}
	unfinished := strings.Replace(page, "]}", `],"nextPageToken":"2"}`, 1)
	want.Equal(t, "findings", about(judge(page, roles).Findings), "over-permissioned to-1, stale to-1")
	want.Equal(t, "without the roles", about(judge(page).Findings), "unscoped to-1, stale to-1")
	want.Text(t, coverage(judge(roles, unfinished), "assignments"), "failed: ", "pm-1")
	want.Text(t, coverage(judge(roles, unfinished, page), "assignments"), "read: 1 role")
}

func TestAFullRoleOfPatrolsIsReadOnlySoFar(t *testing.T) {
	o := org{testkit.Start(t, fakedfns.Quirks{AssignmentsKeepArchived: true, AssignmentsKeepExpired: true}), t}
	o.Manage("patrol/payments")
	for range 2100 {
		o.AddToken(fakedfns.Token{Role: fakedfns.RolePayments, Archived: true})
	}
	o.Clock.Advance(100 * day)
	o.rotate()
	r := o.mustRun()
	want.Equal(t, "findings", about(r.Findings), "")
	want.Text(t, coverage(r, "assignments"), "read: ", "1499 more not judged", "only the first pages of Payments")
}

func TestAForgottenTokensOpenWalletsDoNotResolveUnread(t *testing.T) {
	for _, call := range []string{listPolicies, listWallets} {
		o := empty(t)
		o.AddWallet(fakedfns.ListedWallet{})
		o.colleague("dev")
		want.Text(t, about(o.mustRun().Findings), "unguarded-funds")
		o.Fail(call, sandbox.Fault{Status: http.StatusForbidden})
		r := o.mustRun()
		want.Equal(t, "resolved without "+call, about(r.Resolved), "")
		want.Text(t, about(r.Unchecked), "unguarded-funds")
	}
}

func TestANewRoleDoesNotMakeAForgottenTokenYoung(t *testing.T) {
	o := empty(t)
	token := o.forgotten()
	o.mustRun()
	harmless := o.AddRole(fakedfns.Role{Name: "Harmless", Operations: []string{"Wallets:Read"}})
	// The sandbox dates an assignment by its token.
	o.EditToken(token.ID, func(t *fakedfns.Token) { t.Role, t.Created = harmless, o.Clock.Now() })
	r := o.mustRun()
	want.Equal(t, "unchecked", about(r.Unchecked), "stale "+token.ID)

	o.EditToken(token.ID, func(t *fakedfns.Token) { t.Archived = true })
	want.Text(t, about(o.mustRun().Resolved), "stale "+token.ID)
}
