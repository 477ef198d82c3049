package job_test

import (
	"bytes"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func ids(lists ...[]audit.Finding) (ids []string) {
	for _, f := range slices.Concat(lists...) {
		ids = append(ids, f.ID)
	}
	slices.Sort(ids)
	return ids
}

func TestWhatTheLastReportKnewOutlivesAFailedRead(t *testing.T) {
	t.Parallel()
	const key = "latest/report.json"
	outage := func(fault sandbox.Fault) func(org, *sandbox.Fault) {
		return func(_ org, read *sandbox.Fault) { *read = fault }
	}
	damage := func(o org, _ *sandbox.Fault) { o.PutObject(key, []byte("{")) }
	unavailable := outage(sandbox.Fault{Status: http.StatusServiceUnavailable})
	type step struct {
		do      func(o org, read *sandbox.Fault)
		failure string
	}
	for name, steps := range map[string][]step{
		"S3 is down":                {{unavailable, "latest/ and Security Hub stay as they are"}},
		"the connection drops":      {{outage(sandbox.Fault{Drop: true}), "every finding counts as new"}},
		"the reply breaks off":      {{outage(sandbox.Fault{CutLate: true}), "every finding counts as new"}},
		"it is damaged":             {{damage, "is damaged"}},
		"an outage and then damage": {{unavailable, "every finding counts as new"}, {damage, "is damaged"}},
		"it and the newest dated one are damaged": {{func(o org, _ *sandbox.Fault) {
			o.PutObject("reports/2026-12-01T10-00-02Z/report.json", nil)
			damage(o, nil)
		}, "10-00-01Z"}},
		"it is gone": {{func(_ org, read *sandbox.Fault) {
			*read = sandbox.Fault{Status: http.StatusNotFound, Code: "NoSuchKey"}
		}, ""}},
	} {
		t.Run(name, func(t *testing.T) {
			o := empty(t)
			o.AddToken(fakedfns.Token{Name: "unscoped"})
			first := o.mustRun(hubOn)
			var read sandbox.Fault
			o.Intercept(func(c sandbox.Call) sandbox.Fault {
				switch {
				case c.Op == "GET /auth/pats":
					return sandbox.Fault{Status: http.StatusForbidden}
				case c.Op == "GetObject" && strings.HasSuffix(c.Path, key):
					return read
				}
				return sandbox.Fault{}
			})
			_, _ = o.run(hubOn)
			for _, step := range steps {
				page := o.Object("latest/report.html")
				step.do(o, &read)
				summary, err := o.invoke(t.Context(), `{}`, hubOn)
				want.Error(t, err, step.failure)
				want.Text(t, string(o.Object("reports/"+summary.GeneratedAt.Format("2006-01-02T15-04-05Z")+"/report.json")), `"version": 1`)
				want.Equal(t, "the page moved with the JSON", !bytes.Equal(page, o.Object("latest/report.html")), o.latest().GeneratedAt.Equal(summary.GeneratedAt))
				read = sandbox.Fault{}
			}
			after, _ := o.run(hubOn)
			want.Equal(t, "unchecked", ids(after.Unchecked), ids(first.Findings))
			want.Equal(t, "warnings", after.Warnings, nil)
			want.Equal(t, "in Security Hub", o.inHub(first.Findings[0]).RecordState, "ACTIVE")
		})
	}
}

func TestAnOwedNotificationOutlivesTheLossOfTheLastReport(t *testing.T) {
	t.Parallel()
	o := empty(t)
	o.AddToken(fakedfns.Token{Name: "owed"})
	o.Fail("Publish", sandbox.Fault{Status: http.StatusForbidden})
	for range 2 {
		_, _ = o.run()
	}
	o.Intercept(nil)
	o.PutObject("latest/report.json", nil)
	_, _ = o.run()
	o.mustRun()
	want.Equal(t, "messages", len(o.Messages()), 1)
	want.Text(t, o.Messages()[0].Body, `"owed"`)
}

func TestTheLastReportIsReadOnce(t *testing.T) {
	t.Parallel()
	o := empty(t)
	o.mustRun()
	calls := o.Record(func() { o.mustRun() })
	want.Equal(t, "reads and lists", []int{calls.Count("GetObject"), calls.Count("ListObjectsV2")}, []int{1, 0})
}
