package job_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// change is something that differs for one run of the function, apart from a policy, which stays.
type change struct {
	outage
	policy string                // added to the policy
	vars   []string              // of the run
	do     func(*richOrg) func() // it may return what undoes it
	// forgets means that the run cannot know what was announced, and errs towards telling.
	forgets bool
	// adds is the rules that it truly breaks, as long as it lasts.
	adds []string
}

const lastJSON = "latest/report.json"

func changes() []change {
	lastRead := func(_ *richOrg, c sandbox.Call) bool {
		return c.Op == "GetObject" && strings.HasSuffix(c.Path, lastJSON)
	}
	unseen := []string{"unseen-token"}
	all := []change{
		{outage: outage{name: "another user"}, do: auditAsAnother, adds: []string{"unseen-token", "rotation-overdue"},
			vars: []string{"PATROL_AUDIT_SECRET_ID=patrol/audit", "DFNS_USERNAME="}},
		{outage: outage{name: "no login"}, vars: []string{"PATROL_AUDIT_SECRET_ID=patrol/audit", "DFNS_CRED_ID="}, adds: []string{"extra-credential"}},
		{outage: outage{name: "a looser policy"}, policy: "maxAge: 500d\n"},
		{outage: outage{name: "a stricter policy"}, policy: "deny: [\"Keys:Export\", \"Permissions:Create\", \"Auth:Pats:Create\"]\n"},
		{outage: outage{name: "no loans given"}, vars: []string{"PATROL_WATCH_PREFIX=elsewhere/"}, adds: unseen},
		{outage: outage{name: "a removed loan"}, do: removeLoan, adds: unseen},
		{outage: outage{name: "a stopped loan"}, do: stopLoan, adds: unseen},
		{outage: outage{name: "an unreadable report", status: http.StatusServiceUnavailable, hits: lastRead}, forgets: true},
		{outage: outage{name: "a missing report", status: http.StatusNotFound, hits: lastRead}, forgets: true},
		{outage: outage{name: "a damaged report"}, do: func(o *richOrg) func() { o.PutObject(lastJSON, []byte("{")); return nil }, forgets: true},
		{outage: outage{name: "a released report"}, do: storeAsReleased},
	}
	for _, each := range outages() {
		if all = append(all, change{outage: each}); each.name == "the lender's tokens 403" {
			all[len(all)-1].adds = unseen
		}
	}
	return all
}

const changesOfState = 11 // the first of changes; the rest are outages

func auditAsAnother(o *richOrg) func() {
	user := o.AddUser(fakedfns.User{Username: "auditor", Roles: []string{fakedfns.RoleAudit}})
	token := o.AddToken(fakedfns.Token{Name: "auditor", UserID: user, Role: fakedfns.RoleAudit})
	value := o.Secret("patrol/audit").Value(managed.Current)
	o.SetValue("patrol/audit", strings.Replace(value, o.Stored("patrol/audit").AuthToken.Reveal(), token.Bearer, 1))
	return nil
}

func removeLoan(o *richOrg) func() {
	env := o.Env()
	store := watch.NewStore(sandbox.AWSConfig(o.URL, "operator"), env.WatchPrefix)
	lent, err := store.List(o.t.Context())
	want.NoError(o.t, err)
	want.NoError(o.t, store.Remove(o.t.Context(), o.lenderID))
	return func() { want.NoError(o.t, store.Put(o.t.Context(), lent[0])) }
}

func stopLoan(o *richOrg) func() {
	o.EditToken(o.lent.ID, func(t *fakedfns.Token) { t.Inactive = true })
	return func() { o.EditToken(o.lent.ID, func(t *fakedfns.Token) { t.Inactive = false }) }
}

// storeAsReleased takes out of the last report what the first release did not write.
func storeAsReleased(o *richOrg) func() {
	var r audit.Report
	if json.Unmarshal(o.Object(lastJSON), &r) != nil {
		return nil
	}
	r.Policy, r.Unknown, r.OpenWallets = audit.PolicyUsed{}, nil, nil
	for i := range r.Tokens {
		r.Tokens[i].FailedRules, r.Tokens[i].UnknownRules, r.Tokens[i].MissingFacts = nil, nil, nil
	}
	for i := range r.Findings {
		f := &r.Findings[i]
		f.FirstSeenAt, f.RoleID, f.Operations, f.SharedWith = audit.Finding{}.FirstSeenAt, "", nil, nil
	}
	stored, err := json.Marshal(r)
	want.NoError(o.t, err)
	o.PutObject(lastJSON, stored)
	return nil
}

// runWith invokes the function through the changes. It returns the run's report, and how many findings the topic was told of.
func (o *richOrg) runWith(changes ...change) (r audit.Report, told int) {
	vars := []string{hubOn, "PATROL_POLICY=s3://patrol-reports/policy.yaml"}
	var outages []outage
	for _, each := range changes {
		vars, outages = append(vars, each.vars...), append(outages, each.outage)
	}
	o.PutObject("policy.yaml", []byte(o.policy))
	o.suffer(outages...)
	defer o.Intercept(nil)
	before := len(o.Messages())
	summary, _ := o.invoke(o.t.Context(), `{}`, vars...) // an outage may fail it
	want.NoError(o.t, json.Unmarshal(o.Object("reports/"+summary.GeneratedAt.Format("2006-01-02T15-04-05Z")+"/report.json"), &r))
	for _, message := range o.Messages()[before:] {
		var n int
		_, err := fmt.Sscan(newCount.FindString(message.Body), &n)
		want.NoError(o.t, err)
		told += n
	}
	return r, told
}

var newCount = regexp.MustCompile(`\d+ new finding`)

// Each case is a full run; a true fix and a true fault in Dfns; runs through the changes; and a full run again.
func TestEveryChangeBetweenRuns(t *testing.T) {
	t.Parallel()
	all := changes()
	var cases, pairs [][][]change
	for i, each := range all {
		cases = append(cases, [][]change{{each}})
		for _, state := range all[:min(i, changesOfState)] {
			pairs = append(pairs, [][]change{{state, each}})
		}
	}
	named := func(names ...string) []change {
		return slices.DeleteFunc(slices.Clone(all), func(c change) bool { return !slices.Contains(names, c.name) })
	}
	stopped := named("a stopped loan")
	for _, runs := range slices.Concat(cases[:changesOfState], sampleOf(cases[changesOfState:], 11), sampleOf(pairs, 211), [][][]change{
		{named("one role 403")},
		{named("a removed loan", "a released report")},
		{named("a released report", "GET /wallets 500")},
		{stopped, named("a stopped loan", "POST /auth/login 500"), stopped},
	}) {
		var names []string
		for _, each := range slices.Concat(runs...) {
			names = append(names, each.name)
		}
		t.Run(strings.ReplaceAll(strings.Join(names, ", "), "/", " "), func(t *testing.T) {
			t.Parallel()
			checkRuns(startRichOrg(t, fakedfns.Quirks{OmitsOperations: true}), runs)
		})
	}
}

func checkRuns(o *richOrg, runs [][]change) {
	first, _ := o.runWith()
	o.EditToken(o.tokens["own-old"].ID, func(t *fakedfns.Token) { t.Archived = true })
	o.AddToken(fakedfns.Token{Name: "fresh", UserID: o.lenderID, Role: roleBackup})
	var adds []string
	var forgets bool
	for _, each := range slices.Concat(runs...) {
		o.policy, adds, forgets = each.policy+o.policy, append(adds, each.adds...), forgets || each.forgets
	}
	truth := o.auditWith()

	announced, resolved := map[string]int{}, map[string]int{}
	check := func(r audit.Report, told int) {
		for _, f := range r.Resolved {
			if resolved[f.ID]++; findingOf(truth.Findings, f.ID) != nil {
				o.t.Errorf("resolved unseen: %s %s", f.Rule, f.Subject())
			}
		}
		news := 0
		for _, f := range slices.Concat(r.Findings, r.Unchecked) {
			was, is := findingOf(first.Findings, f.ID), findingOf(truth.Findings, f.ID)
			if f.New && f.Severity.AtLeast(audit.Medium) {
				news++
				announced[f.ID]++
			}
			switch {
			case r.PreviousAt.IsZero():
			case was != nil && !f.FirstSeenAt.Equal(first.GeneratedAt):
				o.t.Errorf("firstSeenAt moved: %s %s", f.Rule, f.Subject())
			case was == nil && is == nil && !f.Provisional && !slices.Contains(adds, f.Rule):
				o.t.Errorf("firm and false: %s %s", f.Rule, f.Subject())
			}
		}
		if told < news || told > news && !forgets {
			o.t.Errorf("the topic was told of %d findings, and the report has %d new", told, news)
		}
		for _, f := range first.Findings {
			if is := findingOf(truth.Findings, f.ID); is != nil && !is.Muted && o.inHub(f).RecordState != "ACTIVE" {
				o.t.Errorf("archived unseen in Security Hub: %s %s", f.Rule, f.Subject())
			}
		}
	}
	for _, changes := range runs {
		var undo []func()
		for _, each := range changes {
			if each.do != nil {
				undo = append(undo, each.do(o))
			}
		}
		check(o.runWith(changes...))
		for _, each := range undo {
			if each != nil {
				each()
			}
		}
	}
	last, told := o.runWith()
	check(last, told)

	want.Equal(o.t, "findings at the end", ids(last.Findings), ids(truth.Findings))
	for _, f := range truth.Findings {
		was, due := findingOf(first.Findings, f.ID), 0
		if (was == nil || len(f.Operations) > len(was.Operations) && was.Operations != nil) && !f.Muted && f.Severity.AtLeast(audit.Medium) {
			due = 1
		}
		if n := announced[f.ID]; n > due && !forgets || n < due && was == nil {
			o.t.Errorf("announced %d times, and not %d: %s %s", n, due, f.Rule, f.Subject())
		}
		want.Equal(o.t, "active in Security Hub: "+f.Rule+" "+f.Subject(), o.inHub(f).RecordState == "ACTIVE", !f.Muted)
	}
	for _, f := range first.Findings {
		if findingOf(truth.Findings, f.ID) == nil && !isUnknown(last, f.Rule, f.TokenID) || f.TokenName == "own-old" {
			want.Equal(o.t, "times resolved, and state: "+f.Rule+" "+f.Subject(), fmt.Sprint(resolved[f.ID], o.inHub(f).RecordState), "1ARCHIVED")
		}
	}
}

func TestAWalletThatOpensDuringAnOutageIsStillNews(t *testing.T) {
	t.Parallel()
	o := empty(t)
	o.Manage("patrol/payments")
	o.rotate()
	o.AddWallet(fakedfns.ListedWallet{Name: "first"})
	o.mustRun()
	o.AddWallet(fakedfns.ListedWallet{Name: "second"})
	o.Fail("ListSecrets", sandbox.Fault{Status: http.StatusInternalServerError})
	for range 2 {
		_, _ = o.run()
	}
	o.Intercept(nil)
	for range 2 {
		o.mustRun()
	}
	want.Equal(t, "messages", len(o.Messages()), 2)
	want.Text(t, o.Messages()[len(o.Messages())-1].Body, "Newly open: second")
}
