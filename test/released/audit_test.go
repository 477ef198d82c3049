package released_test

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const latestReport = "latest/report.json"

type finding struct {
	ID, Rule, TokenName, Secret, Owner, CredID string
	New, Muted, Provisional                    bool
}

type report struct {
	GeneratedAt, PreviousAt       time.Time
	Findings, Resolved, Unchecked []finding
	Complete                      bool
	Notices                       []finding // which have an id, a secret and new
}

// restoreAudited starts a sandbox that holds what a release's reports are about. latest names one of them, or is empty.
func restoreAudited(t *testing.T, release, latest string) *testkit.World {
	t.Helper()
	world, saved := restore(t, release+"/audited.json")
	// Finding ids come from token ids, so the list has to show the sampled ones.
	for i, sampled := range decode[snapshot](t, sample(t, release+"/audited.json")).Tokens {
		if sampled.Bearer == "" && sampled.UserID == fakedfns.UserID { // a stored token's findings are filed under its secret
			keepIDs(world, saved.Tokens[i], sampled)
		}
	}
	world.PutObject("policy.yaml", sample(t, cmp.Or(map[string]string{"v3": "v3/policy.yaml"}[release], "v1/policy.yaml")))
	if latest != "" {
		world.PutObject(latestReport, sample(t, release+"/"+latest))
	}
	return world
}

// extraCredential is the one rule whose sampled finding is always gone: the sandbox cannot be given the same key again.
const extraCredential = "extra-credential"

func addLoginKey(world *testkit.World) { world.Enroll(world.AddKey("alias/extra", "ECC_NIST_P256")) }

// audit invokes the audit function, and returns its reply.
func audit(t *testing.T, world *testkit.World, vars ...string) ([]byte, error) {
	t.Helper()
	auditor, err := job.New(world.Env(append(vars, testkit.AsAudit, "PATROL_POLICY=s3://"+fakeaws.Bucket+"/policy.yaml")...))
	want.NoError(t, err)
	world.Clock.Advance(time.Second)
	summary, err := auditor.Handle(t.Context(), []byte(`{}`))
	return encode(t, summary), err
}

func forEachReport(t *testing.T, test func(t *testing.T, world *testkit.World)) {
	for _, release := range releases {
		for _, name := range []string{"report.json", "report-incomplete.json"} {
			t.Run(release+"/"+name, func(t *testing.T) {
				t.Parallel()
				test(t, restoreAudited(t, release, name))
			})
		}
	}
}

func TestAnAuditComparesWithStoredReports(t *testing.T) {
	t.Parallel()
	forEachReport(t, func(t *testing.T, world *testkit.World) {
		stored := decode[report](t, world.Object(latestReport))
		since := world.AddToken(fakedfns.Token{Name: "made-since"})
		_, err := audit(t, world)
		want.NoError(t, err)

		today := decode[report](t, world.Object(latestReport))
		var gone []finding
		for _, old := range slices.Concat(stored.Findings, stored.Unchecked) {
			if old.New = false; old.Rule == extraCredential {
				gone = append(gone, old)
			} else if !old.Provisional && !slices.Contains(today.Findings, old) {
				t.Errorf("this finding is missing, changed or called new: %+v", old)
			}
		}
		want.Equal(t, "previousAt", today.PreviousAt, stored.GeneratedAt)
		want.Equal(t, "resolved", today.Resolved, gone)
		want.Equal(t, "unchecked", today.Unchecked, nil)
		want.Equal(t, "a later token is new", slices.ContainsFunc(today.Findings, func(f finding) bool { return f.TokenName == since.Name && f.New }), true)
		for _, old := range stored.Notices {
			if old.New = false; !slices.Contains(today.Notices, old) {
				t.Errorf("this notice is missing, changed or called new: %+v", old)
			}
		}
	})
}

func TestTheCLIPrintsStoredReports(t *testing.T) {
	t.Parallel()
	forEachReport(t, func(t *testing.T, world *testkit.World) {
		stored := decode[report](t, world.Object(latestReport))
		table, err := cli{world}.run(t, "report --all")
		want.Equal(t, "it succeeds", err == nil, stored.Complete)
		for _, old := range stored.Findings {
			want.Text(t, table, old.Rule, cmp.Or(old.Secret, old.TokenName, old.Owner))
		}
		printed, _ := cli{world}.command(t, "report --format json").Output() // the status is the same
		want.Equal(t, "the JSON is whole", reflect.DeepEqual(decode[any](t, printed), decode[any](t, world.Object(latestReport))), true)
	})
}

func TestAnAuditSendsTheNotificationThatAStoredReportOwes(t *testing.T) {
	t.Parallel()
	for release, owed := range map[string]string{"v1": "made-today", "v2": "year-end-script", "v3": "payouts"} {
		world := restoreAudited(t, release, "report.json")
		_, err := audit(t, world)
		want.NoError(t, err)
		want.Text(t, string(encode(t, world.Messages())), owed)
	}
}

func TestReportFieldsRulesAndMetrics(t *testing.T) {
	t.Parallel()
	var fields, results []string
	var log string
	for _, release := range releases {
		world := restoreAudited(t, release, "report.json")

		// One finding goes, others come, and their notification fails.
		world.AddToken(fakedfns.Token{Name: "another", Role: world.AddRole(fakedfns.Role{Name: "Writer", Operations: []string{"Wallets:Create"}})})
		world.EditSecret("patrol/empty", func(secret *fakeaws.Secret) { secret.Tags["patrol:paused"] = "true" })
		world.AddToken(fakedfns.Token{Name: "unscoped"})
		addLoginKey(world)
		world.Fail("Publish", sandbox.Fault{Status: 403})
		summary, err := audit(t, world, withHub)
		want.Error(t, err)
		fields, results = append(fields, fieldsOf(t, world.Object(latestReport))...), append(results, fieldsOf(t, summary)...)

		// Then a source fails, one is denied, and all are skipped. Findings become unchecked or provisional.
		for _, fault := range []struct {
			call   string
			status int
		}{{"ListSecrets", 500}, {"GET /auth/action/logs", 403}, {"POST /auth/login/init", 403}} {
			world.Fail(fault.call, sandbox.Fault{Status: fault.status})
			_, _ = audit(t, world) // an incomplete report is written all the same
			fields = append(fields, fieldsOf(t, world.Object(latestReport))...)
		}
		log += world.Output.String()
	}

	// Lent tokens that do not work, a role that cannot be read and a token that was never archived give the rest.
	world := restoreAudited(t, "v2", "")
	world.Clock.Advance(11 * 24 * time.Hour)
	world.Manage("patrol/unfilled")
	world.AddToken(fakedfns.Token{Name: "unknown-role", Role: world.AddRole(fakedfns.Role{Name: "Hidden"})})
	addSpoiltLoans(t, world)
	_, _ = audit(t, world)

	wantKept(t, "*/report-fields.txt", append(fields, fieldsOf(t, world.Object(latestReport))...))
	wantKept(t, "*/audit-result.txt", results)
	wantKept(t, "*/audit-metrics.txt", metricsIn(t, log))
	wantKept(t, "*/audit-log.txt", linesIn(t, log+world.Output.String()))
}

func TestFindingIDsAndReportFiles(t *testing.T) {
	t.Parallel()
	for _, release := range releases {
		world := restoreAudited(t, release, "report.json")
		_, err := audit(t, world, withHub)
		want.NoError(t, err)

		var findings []string
		for _, found := range decode[report](t, world.Object(latestReport)).Findings {
			findings = append(findings, found.Rule+" "+found.ID)
		}
		wantKept(t, release+"/findings.txt", findings)
		wantKept(t, release+"/report-files.txt", world.ObjectKeys())

		// A program may read columns by position, so new ones go at the end.
		header, _, _ := strings.Cut(string(world.Object("latest/report.csv")), "\n")
		today, released := strings.Split(strings.TrimSpace(header), ","), releasedList(t, "*/csv-columns.txt")
		want.Equal(t, "first CSV columns", today[:min(len(today), len(released))], released)
	}
}

// Each run has another key, so the id is pinned by its recipe, which the sample shows to be the release's.
func TestTheIDOfAnExtraCredential(t *testing.T) {
	t.Parallel()
	world := restoreAudited(t, "v2", "")
	addLoginKey(world)
	_, err := audit(t, world)
	want.NoError(t, err)
	findings := slices.Concat(decode[report](t, sample(t, "v2/report.json")).Findings, decode[report](t, world.Object(latestReport)).Findings)
	findings = slices.DeleteFunc(findings, func(f finding) bool { return f.Rule != extraCredential })
	want.Equal(t, "findings, then and now", len(findings), 2)
	for _, found := range findings {
		want.Equal(t, "id", found.ID, fmt.Sprintf("%.8x", sha256.Sum256([]byte(extraCredential+"\ncredential "+found.CredID))))
	}
}
