package job_test

import (
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestStrictKnowsTheWordsOfEarlierReleases(t *testing.T) {
	for detail, counts := range map[string]bool{
		"cut short by the request budget or the time":                                        true,
		"only 4000 wallets read, so more may be open (this audit reads at most 40 pages)":    true,
		"some credentials of 1 user were not looked up, so they may hold unseen tokens: dev": true,
		"4 of 4 roles, with 0 tokens that no list showed; only the first pages of Payments":  true,
		"3 of 4 roles, with 0 tokens that no list showed; not read: Payments":                true,
		"not needed, since policy plc-1 guards every wallet":                                 false,
		"lent tokens are read only with AWS and PATROL_WATCH_PREFIX":                         false,
	} {
		r := audit.Report{Coverage: []audit.Coverage{{Source: "any", Status: audit.Skipped, Detail: detail}}}
		want.Equal(t, detail, job.StrictErr(r) != nil, counts)
		r.Policy.SHA256, r.Coverage[0].CutShort = "abc", !counts
		want.Equal(t, "today's flag decides, whatever the words", job.StrictErr(r) != nil, !counts)
	}
}

func TestStrictCountsALentTokenThatDoesNotWork(t *testing.T) {
	t.Parallel()
	o := onlyByLoan(t)
	lent := o.lend(o.colleague("dev"), "dev")
	want.NoError(t, job.StrictErr(o.mustRun()))
	o.EditToken(lent.ID, func(token *fakedfns.Token) { token.Inactive = true })
	r := o.mustRun()
	want.Error(t, job.StrictErr(r), "lent by dev did not work")
	want.Equal(t, "the unchecked findings are open", job.OpenAtOrAbove(audit.Report{Unchecked: r.Unchecked}, audit.Low) > 0, true)
}

func TestAPeriodHasEveryPageOfReports(t *testing.T) {
	t.Parallel()
	o := empty(t)
	for range 6 {
		o.mustRun()
	}
	o.PutObject("reports/2026-12-01T10-00-09Z/report.html", nil)
	o.PutObject("reports/notes.txt", nil)
	p, err := job.ReadPeriod(t.Context(), o.Env(), testkit.Epoch.Add(2*time.Second), testkit.Epoch.Add(time.Hour), func(int) {})
	want.NoError(t, err)
	want.Equal(t, "reports", p.Reports, 5)
	want.Error(t, p.Err(), "10-00-09Z/report.json is missing")
}
