package cli

import (
	"net/http"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestAReplicaAndASecretThatCannotBePausedStopNoOther(t *testing.T) {
	world, names := testkit.Start(t, fakedfns.Quirks{}), []string{"patrol/copy", "patrol/locked", "patrol/plain"}
	for _, name := range names {
		world.Manage(name)
	}
	env, a := world.Env(), &app{flags: newRoot("").PersistentFlags()}
	_, err := a.runEvent(t.Context(), env, rotation.Event{})
	want.NoError(t, err)
	replicated := world.Stored("patrol/copy").TokenID
	world.Replicate("patrol/copy", fakeaws.OtherRegion, fakeaws.Region)
	world.Intercept(func(c sandbox.Call) sandbox.Fault {
		if c.Op == "TagResource" && strings.Contains(string(c.Body), "locked") {
			return sandbox.Fault{Status: http.StatusForbidden}
		}
		return sandbox.Fault{}
	})
	_, err = a.revoke(t.Context(), env, managed.NewStore(env.AWS, env.SecretPrefix), names, true, "table")
	want.Error(t, err, "is a replica", "patrol/locked has a new token, since it could not be paused")
	want.Equal(t, "live", world.Live(), []string{replicated, world.Stored("patrol/locked").TokenID})
}
