package contract

import (
	"net/http"
	"testing"

	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/settings/timeout"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// givesUp plays a command's Watch that gives up on Dfns, for good, after so many requests.
type givesUp struct {
	next http.RoundTripper
	left int
}

func (g *givesUp) RoundTrip(req *http.Request) (*http.Response, error) {
	if g.left--; g.left < 0 {
		return nil, &timeout.Error{Service: settings.DfnsService}
	}
	return g.next.RoundTrip(req)
}

func TestGivingUpOnDfnsStopsTheChecksButNotTheArchiving(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	trial, err := startTrial(t.Context(), w.Env(), Given{})
	want.NoError(t, err)
	trial.traffic.next = &givesUp{trial.traffic.next, 10}
	report := trial.run(t.Context())
	want.Error(t, report.Err(), "1 check did not pass")
	want.Text(t, report.Table(), "Dfns does not answer", "not tried | a service stopped answering")
	want.Equal(t, "tokens made, live tokens and open logins", [3]int{len(w.Tokens()), len(w.Live()), w.OpenLogins()}, [3]int{1, 0, 0})
}
