package source_test

import (
	"fmt"
	"net/http"
	"slices"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestOnlyDfnsCanDenyASourceOrSayThatARoleIsGone(t *testing.T) {
	const users, assignments, role, login = "GET /auth/users", "GET /permissions/{id}/assignments", "GET /permissions/{id}", "POST /auth/login/init"
	for _, c := range []struct {
		source string
		ops    []string
		fault  sandbox.Fault
		status audit.Status
	}{
		{audit.SourceUsers, []string{users}, sandbox.Fault{Status: http.StatusForbidden}, audit.Denied},
		{audit.SourceUsers, []string{users}, sandbox.Fault{Status: http.StatusForbidden, Gateway: true}, audit.Failed},
		{audit.SourceLoginKeys, []string{login}, sandbox.Fault{Status: http.StatusUnauthorized}, audit.Denied},
		{audit.SourceLoginKeys, []string{login}, sandbox.Fault{Status: http.StatusUnauthorized, Gateway: true}, audit.Failed},
		{audit.SourceAssignments, []string{assignments, role}, sandbox.Fault{Status: http.StatusNotFound}, audit.Read},
		{audit.SourceAssignments, []string{assignments, role}, sandbox.Fault{Status: http.StatusNotFound, Gateway: true}, audit.Failed},
		{audit.SourceAssignments, []string{assignments}, sandbox.Fault{Status: http.StatusNotFound}, audit.Failed}, // the role is still there
	} {
		t.Run(fmt.Sprint(c.ops, c.fault.Status, c.fault.Gateway), func(t *testing.T) {
			w := testkit.Start(t, fakedfns.Quirks{})
			env := w.Env()
			dfns, err := env.Dfns()
			want.NoError(t, err)
			w.Intercept(func(call sandbox.Call) sandbox.Fault {
				return map[bool]sandbox.Fault{true: c.fault}[slices.Contains(c.ops, call.Op)]
			})
			auditor := dfns.Session(redact.New(w.AddToken(fakedfns.Token{Role: fakedfns.RoleAudit}).Bearer), "", nil)
			coverage := source.Collect(t.Context(), source.Live{Dfns: auditor, Now: w.Clock.Now(), Window: time.Hour, Client: dfns, User: env.User}).Coverage
			covered := coverage[slices.IndexFunc(coverage, func(each audit.Coverage) bool { return each.Source == c.source })]
			want.Equal(t, covered.Detail, covered.Status, c.status)
		})
	}
}

func TestASourceIsCutShortWithTheOneThatItRestsOn(t *testing.T) {
	const policies, assignments, log = "GET /v2/policies", "GET /permissions/{id}/assignments", "GET /auth/action/logs"
	for _, c := range []struct {
		op     string
		status int
		cut    []string
	}{
		{policies, http.StatusForbidden, nil},
		{policies, http.StatusTooManyRequests, []string{audit.SourcePolicies, audit.SourceWallets}},
		{assignments, http.StatusForbidden, nil},
		{assignments, http.StatusTooManyRequests, []string{audit.SourceWallets, audit.SourceAssignments}},
		{log, http.StatusForbidden, nil},
		{log, http.StatusTooManyRequests, []string{audit.SourceActionLog, audit.SourceKinds}},
	} {
		t.Run(fmt.Sprint(c.op, c.status), func(t *testing.T) {
			w := testkit.Start(t, fakedfns.Quirks{})
			dfns, err := w.Env().Dfns()
			want.NoError(t, err)
			w.Intercept(func(call sandbox.Call) sandbox.Fault {
				return map[bool]sandbox.Fault{true: {Status: c.status}}[call.Op == c.op]
			})
			auditor := dfns.Session(redact.New(w.AddToken(fakedfns.Token{Role: fakedfns.RoleAudit}).Bearer), "", nil)
			var cut []string
			for _, covered := range source.Collect(t.Context(), source.Live{Dfns: auditor, Now: w.Clock.Now(), Window: time.Hour}).Coverage {
				if covered.CutShort {
					cut = append(cut, covered.Source)
				}
				if c.op == policies && c.status == http.StatusForbidden && covered.Source == audit.SourceWallets {
					want.Text(t, covered.Detail, "grant Policies:Read")
				}
			}
			want.Equal(t, "cut short", cut, c.cut)
		})
	}
}
