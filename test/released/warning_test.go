package released_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// warned is each warning label, and the secret in v2/warned.json that has it.
var warned = map[string]string{
	"PATROL_WARNED":            "patrol/expiring",
	"PATROL_WARNED_DOWN":       "patrol/down",
	"PATROL_WARNED_UNREADABLE": "patrol/unreadable",
	"PATROL_WARNED_REVOKING":   "patrol/revoking",
}

// troubledTick is a tick of a new process, which can neither log in nor read one of the secrets.
func troubledTick(t *testing.T, world *testkit.World) {
	t.Helper()
	world.Intercept(func(call sandbox.Call) sandbox.Fault {
		if call.Op == "POST /auth/login" {
			return sandbox.Fault{Status: 401}
		} else if strings.HasSuffix(call.Op, "GetSecretValue") && strings.Contains(string(call.Body), "patrol/unreadable") {
			return sandbox.Fault{Status: 400, Code: "AccessDeniedException"}
		}
		return sandbox.Fault{}
	})
	_, err := invokeRotate(t.Context(), t, world.Env(testkit.AsRotate), `{}`)
	want.Error(t, err)
	world.Intercept(nil)
}

func TestStoredWarningLabelsKeepAlertsFromBeingRepeated(t *testing.T) {
	t.Parallel()
	world, _ := restore(t, "v2/warned.json")
	troubledTick(t, world)
	want.Equal(t, "messages", world.Messages(), nil)

	// The first tick puts the secrets right, and the second finds them so.
	tick(t, world)
	tick(t, world)
	for label, name := range warned {
		want.Equal(t, label+" after recovery", world.Secret(name).Labels[label], "")
	}
}

// This shows that the silence above is the labels' doing.
func TestWithoutItsWarningLabelATroubleIsTold(t *testing.T) {
	t.Parallel()
	for label, name := range warned {
		world, _ := restore(t, "v2/warned.json")
		world.EditSecret(name, func(secret *fakeaws.Secret) { delete(secret.Labels, label) })
		troubledTick(t, world)
		want.Text(t, string(encode(t, world.Messages())), name)
		for _, secret := range decode[snapshot](t, sample(t, "v2/warned.json")).Secrets {
			want.Equal(t, secret.Name+" labels", world.Secret(secret.Name).Labels, secret.Labels)
		}
	}
}

// toldOnlyWithout runs trouble on a sample of v3 as it is, and again without a label. Only then may the topic hear.
func toldOnlyWithout(t *testing.T, name, label string, trouble func(*testkit.World)) {
	t.Helper()
	for _, labelled := range []bool{true, false} {
		world, _ := restore(t, "v3/"+name)
		if !labelled {
			world.EditSecret("patrol/app", func(secret *fakeaws.Secret) { delete(secret.Labels, label) })
		}
		trouble(world)
		want.Equal(t, fmt.Sprintf("told, if it has %s is %t", label, labelled), len(world.Messages()) > 0, !labelled)
	}
}

// switchOff deactivates the token of patrol/app, and has the next tick replace it.
func switchOff(t *testing.T, world *testkit.World) {
	t.Helper()
	world.EditToken(world.Stored("patrol/app").TokenID, func(token *fakedfns.Token) { token.Inactive = true })
	world.Clock.Advance(5 * time.Minute)
	want.Equal(t, "tick", tick(t, world), []string{"rotated"})
}

// meetQuota has Dfns state its limit to the next tick, by refusing one request.
func meetQuota(t *testing.T, world *testkit.World) {
	t.Helper()
	world.Clock.Advance(35 * time.Minute)
	world.FailTimes("POST /auth/login/init", 1, sandbox.Fault{Status: 429, Header: http.Header{"X-Ratelimit-Limit": {"200"}}})
	want.Equal(t, "tick", tick(t, world), []string{"rotated"})
}

func TestAStoredLabelKeepsRepeatedReplacementFromBeingToldAgain(t *testing.T) {
	t.Parallel()
	toldOnlyWithout(t, "warned-early.json", "PATROL_WARNED_EARLY", func(world *testkit.World) { switchOff(t, world) })
}

func TestAStoredLabelKeepsAQuotaFromBeingToldAgain(t *testing.T) {
	t.Parallel()
	toldOnlyWithout(t, "warned-quota.json", "PATROL_WARNED_QUOTA_200", func(world *testkit.World) { meetQuota(t, world) })
}
