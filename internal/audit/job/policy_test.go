package job_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestALoosenedPolicyIsToldOnceAndShowsInThePeriod(t *testing.T) {
	t.Parallel()
	const source = "s3://" + fakeaws.Bucket + "/policy.yaml"
	o := empty(t)
	o.AddToken(fakedfns.Token{Name: "old", Role: fakedfns.RoleReader, Created: testkit.Epoch.AddDate(0, 0, -100)})
	under := func(policy string, changed bool, messages int) audit.Report {
		t.Helper()
		o.PutObject("policy.yaml", []byte(policy))
		r, _ := o.run("PATROL_POLICY=" + source)
		want.Equal(t, policy+": source, changed, messages", []any{r.Policy.Source, r.PolicyChanged, len(o.Messages())}, []any{source, changed, messages})
		return r
	}
	first := under("maxAge: 90d", false, 1)
	under("# agreed with security\nmaxAge:   90d\n", false, 1)
	loosened := under("maxAge: 365d", true, 2)
	want.Text(t, strings.ToLower(o.Messages()[1].Subject), "policy")
	under("maxAge: 365d", false, 2)

	o.Fail("Publish", sandbox.Fault{Status: http.StatusForbidden})
	under("maxAge: 400d", true, 2)
	under("maxAge: 400d", false, 2)
	o.Intercept(nil)
	under("maxAge: 400d", false, 3)
	under("maxAge: 400d", false, 3)

	p, err := job.ReadPeriod(t.Context(), o.Env(), testkit.Epoch.Add(2*time.Second), testkit.Epoch.Add(time.Hour), func(int) {})
	want.NoError(t, err)
	want.Equal(t, "findings and changes", []int{len(p.Findings()), len(p.PolicyChanges)}, []int{1, 2})
	f := p.Findings()[0]
	want.Equal(t, "the stale token", []any{f.FirstSeenAt, f.SeenEarlier, f.ResolvedAt, f.PolicyChanged}, []any{first.GeneratedAt, false, loosened.GeneratedAt, "yes"})
}
