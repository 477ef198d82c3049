package released_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func pause(world *testkit.World, name string) {
	world.EditSecret(name, func(secret *fakeaws.Secret) { secret.Tags["patrol:paused"] = "true" })
}

// unfinished is the samples of v3 in which a revocation of patrol/app has not finished.
var unfinished = []struct {
	sample   string
	replaced bool // the current token is from after the last revocation began
	paused   bool
}{
	{sample: "revocation-no-login"},
	{sample: "revocation-not-archived", replaced: true},
	{sample: "revocation-cut-short", paused: true},
	{sample: "revocation-twice"},
	{sample: "revocation-twice-replaced", replaced: true},
	{sample: "revocation-twice-paused", paused: true},
}

func TestAnyRunFinishesAStoredRevocation(t *testing.T) {
	t.Parallel()
	for _, state := range unfinished {
		for run, event := range map[string]string{
			"tick":   `{}`,
			"finish": `{"secrets": ["app"], "finish": true}`,
			"revoke": `{"secrets": ["app"], "revoke": true}`,
		} {
			t.Run(state.sample+"/"+run, func(t *testing.T) {
				t.Parallel()
				world, saved := restore(t, "v3/"+state.sample+".json")
				before := world.Stored("patrol/app").TokenID
				rotate(t, world, event)

				after := world.Stored("patrol/app").TokenID
				live, next := []string{after}, "fresh"
				if state.paused {
					live, next = nil, "paused"
				} else {
					want.Equal(t, "the current token is kept", after == before, state.replaced && run != "revoke")
				}
				want.Equal(t, "live tokens", world.Live(), live)
				for _, token := range saved.Tokens {
					want.Equal(t, token.Name+" is archived", world.Token(token.ID).Archived, state.paused || token.ID != after)
				}
				want.Equal(t, "PATROL_REVOKING", world.Secret("patrol/app").Labels["PATROL_REVOKING"], "")
				want.Equal(t, "next tick", tick(t, world), []string{next})
				want.Equal(t, "live tokens after it", world.Live(), live)
			})
		}
	}
}

func TestAStoredRevocationStaysMarkedWhileItCannotFinish(t *testing.T) {
	t.Parallel()
	for _, state := range unfinished {
		world, _ := restore(t, "v3/"+state.sample+".json")
		world.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: http.StatusForbidden})
		reply := rotate(t, world, `{"secrets": ["app"], "finish": true, "returnFailures": true}`)
		want.Equal(t, state.sample, outcomesOf(t, reply), []string{"failed"})
		want.Equal(t, state.sample+" has PATROL_REVOKING", world.Secret("patrol/app").Labels["PATROL_REVOKING"] != "", true)
	}
}

func TestStatusTellsAStoppedSecretFromAnUnfinishedRevocation(t *testing.T) {
	t.Parallel()
	type secret struct {
		State           string
		Healthy, Paused bool
	}
	for name, released := range map[string]secret{"stopped": {"revoked", true, true}, "revocation-cut-short": {"down", false, true}} {
		world, _ := restore(t, "v3/"+name+".json")
		output, err := cli{world}.command(t, "status --format json").Output()
		want.Equal(t, name, decode[struct{ Secrets []secret }](t, output).Secrets, []secret{released})
		want.Equal(t, name+" exits with 0", err == nil, released.Healthy)
	}
}

func TestAStoredStoppedSecretGetsATokenOnlyOnceItIsResumed(t *testing.T) {
	t.Parallel()
	world, saved := restore(t, "v3/stopped.json")
	want.Equal(t, "while it is paused", tick(t, world), []string{"paused"})
	want.Equal(t, "tokens", len(world.Tokens()), len(saved.Tokens))

	world.EditSecret("patrol/app", func(secret *fakeaws.Secret) { delete(secret.Tags, "patrol:paused") })
	want.Equal(t, "once it is resumed", tick(t, world), []string{"rotated"})
	want.Equal(t, "live tokens", world.Live(), []string{world.Stored("patrol/app").TokenID})
}

func TestTheResultOfARevocationThatIsCutShort(t *testing.T) {
	t.Parallel()
	world := testkit.Start(t, fakedfns.Quirks{})
	world.Manage("patrol/app")
	tick(t, world)
	world.Clock.Advance(time.Minute)
	world.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: http.StatusTooManyRequests})
	reply := rotate(t, world, `{"secrets": ["app"], "revoke": true, "returnFailures": true}`)
	want.Equal(t, "outcome", outcomesOf(t, reply), []string{"failed"})
	want.Equal(t, "cutShort", decode[struct{ Secrets []map[string]any }](t, reply).Secrets[0]["cutShort"], true)
}
