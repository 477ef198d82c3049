package history_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/demo"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// deployment is the real handler behind a Lambda that writes its own lines to the log.
type deployment struct {
	*testkit.World
	stack *demo.Stack
}

const fromTheCLI = `{"force": true, "returnFailures": true}`

var denied = sandbox.Fault{Status: http.StatusBadRequest, Code: "AccessDeniedException"}

func (d deployment) invoke(event string) {
	d.Clock.Advance(time.Second)
	_, _ = d.stack.Invoke(context.Background(), "patrol-rotate", []byte(event)) // failures are in the log
}

func (d deployment) schedule() {
	d.Clock.Advance(5 * time.Minute)
	d.invoke(testkit.ScheduledEvent(d.Clock.Now()))
}

func (d deployment) whileFailing(op string, do func()) {
	d.Fail(op, denied)
	do()
	d.Intercept(nil)
}

func (d deployment) loseSign() {
	d.Clock.Advance(30 * time.Minute)
	d.whileFailing("Sign", d.schedule)
}

// instance writes lines as one instance of the function, a second after the last.
func (d deployment) instance(n int, lines ...string) {
	for _, line := range lines {
		d.Clock.Advance(time.Second)
		d.AddInstanceLogEvent(n, d.Clock.Now(), line+"\n")
	}
}

// Lines as Lambda and the first releases write them.
const (
	startLine  = "START RequestId: 1 Version: $LATEST"
	reportLine = "REPORT RequestId: 1\tDuration: 240000.00 ms\tMemory Size: 256 MB\t"
	failedLine = `{"level":"ERROR","msg":"rotation","requestId":"1","secret":"patrol/%s","outcome":"failed","error":"%s"}`
	countsLine = `{"level":"INFO","msg":"metrics","FunctionName":"f","Rotated":0,"Failed":%d,"Deferred":%d,"CleanupFailures":0,"Ticks":1,"LowestLifeLeft":50}`
)

func TestTheLatestScheduledRuns(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		// happens follows one scheduled run that succeeded.
		happens func(deployment)
		state   history.RunState
		says    string
		only    []string
	}{
		"nothing":                 {func(deployment) {}, history.Succeeding, "succeeded at", nil},
		"kms:Sign is lost":        {deployment.loseSign, history.Failing, "AccessDeniedException", []string{"patrol/app"}},
		"it is mended":            {func(d deployment) { d.loseSign(); d.schedule() }, history.Succeeding, "succeeded", nil},
		"a person's run mends it": {func(d deployment) { d.loseSign(); d.invoke(fromTheCLI) }, history.NotChecked, "has since rotated", nil},
		"a person rotates another": {func(d deployment) {
			d.Manage("patrol/other")
			d.loseSign()
			d.invoke(`{"secrets": ["other"], "returnFailures": true}`)
		}, history.Failing, "AccessDenied", []string{"patrol/app"}},
		"a person's run fails": {func(d deployment) {
			d.whileFailing("Sign", func() { d.invoke(fromTheCLI); d.invoke(`{"force": true}`) })
		}, history.Succeeding, "succeeded", nil},
		"a dry run fails":          {func(d deployment) { d.invoke(`{"secrets": ["none"], "dryRun": true}`) }, history.Succeeding, "succeeded", nil},
		"a native step fails":      {func(d deployment) { d.invoke(`{"Step": "testSecret", "SecretId": "none", "ClientRequestToken": "v"}`) }, history.Succeeding, "succeeded", nil},
		"events are misspelt":      {func(d deployment) { d.invoke(`{"dry": 1}`); d.invoke(`[]`); d.invoke(`{"revoke": true}`) }, history.Succeeding, "succeeded", nil},
		"listing is denied":        {func(d deployment) { d.whileFailing("ListSecrets", d.schedule) }, history.Failing, "ListSecrets", nil},
		"the settings are bad":     {func(d deployment) { d.stack.Deploy("DFNS_ORG_ID", ""); d.schedule() }, history.Failing, "DFNS_ORG_ID is not set", nil},
		"the schedule stops":       {func(d deployment) { d.Clock.Advance(72 * time.Hour); d.invoke(fromTheCLI) }, history.Failing, "no scheduled run has ended", nil},
		"one run is missed":        {func(d deployment) { d.Clock.Advance(14 * time.Minute) }, history.Succeeding, "succeeded", nil},
		"a run is under way":       {func(d deployment) { d.instance(0, startLine) }, history.Succeeding, "succeeded", nil},
		"a run defers":             {func(d deployment) { d.instance(0, startLine, fmt.Sprintf(countsLine, 0, 2)) }, history.Succeeding, "left 2 secrets", nil},
		"a run times out":          {func(d deployment) { d.instance(0, startLine, reportLine+"Status: timeout") }, history.Failing, "Status: timeout", nil},
		"a failure's line is lost": {func(d deployment) { d.instance(0, startLine, fmt.Sprintf(countsLine, 1, 0)) }, history.Failing, "1 secret failed", nil},
		"a run crashes": {func(d deployment) {
			d.instance(0, startLine, `2026/01/01 00:00:00 {"errorMessage":"nil map","errorType":"plainError"}`, reportLine+"Status: error")
		}, history.Failing, "nil map", nil},
		"a run dies after a failure": {func(d deployment) {
			d.instance(0, startLine, fmt.Sprintf(failedLine, "app", "refused"), reportLine+"Status: error")
		}, history.Failing, "Status: error", nil},
		"a run is dropped": {func(d deployment) {
			d.Clock.Advance(10 * time.Minute)
			d.invoke(testkit.ScheduledEvent(d.Clock.Now().Add(-5 * time.Minute)))
		}, history.Failing, "dropped", nil},
		"a late copy is dropped": {func(d deployment) { d.invoke(testkit.ScheduledEvent(d.Clock.Now().Add(-5 * time.Minute))) }, history.Succeeding, "succeeded", nil},
		"a person's run overlaps": {func(d deployment) {
			d.instance(1, startLine, fmt.Sprintf(failedLine, "app", "the schedule's"))
			d.instance(2, startLine, fmt.Sprintf(failedLine, "other", "the person's"))
			d.instance(1, fmt.Sprintf(countsLine, 1, 0))
		}, history.Failing, "the schedule's", []string{"patrol/app"}},
		"the failure is on a later page": {func(d deployment) {
			d.instance(0, startLine, fmt.Sprintf(failedLine, "old", strings.Repeat("x", 1<<19)), fmt.Sprintf(failedLine, "old", strings.Repeat("x", 1<<19)))
			d.instance(0, startLine, fmt.Sprintf(failedLine, "app", "refused"), fmt.Sprintf(countsLine, 1, 0))
		}, history.Failing, "patrol/app: refused", []string{"patrol/app"}},
		"the log is denied": {func(d deployment) { d.loseSign(); d.Fail("FilterLogEvents", denied) }, history.NotChecked, "needs logs:FilterLogEvents", nil},
		"a later page is denied": {func(d deployment) {
			d.Intercept(func(call sandbox.Call) sandbox.Fault {
				if strings.Contains(string(call.Body), "nextToken") {
					return denied
				}
				return sandbox.Fault{}
			})
		}, history.NotChecked, "AccessDenied", nil},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			d := deploy(t)
			d.schedule()
			c.happens(d)
			latest := history.ReadLatest(t.Context(), d.Env())
			want.Equal(t, "state and secrets, with "+latest.Detail, []any{latest.State, latest.FailedSecrets}, []any{c.state, c.only})
			want.Text(t, latest.Detail, c.says)
		})
	}
}

func deploy(t *testing.T) deployment {
	w := testkit.Start(t, fakedfns.Quirks{})
	w.Manage("patrol/app")
	return deployment{w, &demo.Stack{Sandbox: w.Sandbox, Name: "patrol"}}
}

func TestRunsThatCannotBeSeenAreNotChecked(t *testing.T) {
	t.Parallel()
	d := deploy(t)
	notChecked := func(ctx context.Context, why string, vars ...string) {
		t.Helper()
		latest := history.ReadLatest(ctx, d.Env(vars...))
		want.Equal(t, why, latest.State, history.NotChecked)
		want.Text(t, latest.Detail, why)
	}
	d.invoke(fromTheCLI)
	d.Clock.Advance(time.Hour)
	notChecked(t.Context(), "no scheduled run yet")
	d.schedule()
	notChecked(t.Context(), "--rotate-log-group", "PATROL_ROTATE_LOG_GROUP=")
	notChecked(t.Context(), "there is no log group", "PATROL_ROTATE_LOG_GROUP=other")

	d.Fail("FilterLogEvents", sandbox.Fault{Hang: true})
	impatient, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	notChecked(impatient, "too slow")
}
