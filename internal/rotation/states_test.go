package rotation_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// Where a label is.
const (
	off       = "off"
	onCurrent = "current version"
	onEarlier = "earlier version"
)

// What a tick does.
const (
	nothing         = "nothing"
	replaces        = "stores a new token"
	replacesAndEnds = "stores a new token, and archives all the others"
	endsAll         = "archives every token"
	endsEarlier     = "keeps the current token, and archives those before it"
)

// labelState is a row of the table of a revocation's labels, which docs/reference/rotation.md shows.
type labelState struct {
	name              string
	revoking, revoked string
	paused            bool
	status            plan.Health
	tick              string
	statusAfter       plan.Health
}

var labelStates = []labelState{
	{"clean", off, off, false, plan.Healthy, nothing, plan.Healthy},
	{"done", off, onEarlier, false, plan.Healthy, nothing, plan.Healthy},
	{"stopped", off, onCurrent, true, plan.Stopped, nothing, plan.Stopped},
	{"resumed", off, onCurrent, false, plan.Down, replaces, plan.Healthy},
	{"marked", onCurrent, onCurrent, false, plan.Down, replacesAndEnds, plan.Healthy},
	{"marked and paused", onCurrent, onCurrent, true, plan.Down, endsAll, plan.Stopped},
	{"first half marked", onCurrent, off, false, plan.Down, replacesAndEnds, plan.Healthy},
	{"half marked", onCurrent, onEarlier, false, plan.Down, replacesAndEnds, plan.Healthy},
	{"half marked and paused", onCurrent, onEarlier, true, plan.Down, endsAll, plan.Stopped},
	{"replaced", onEarlier, onEarlier, false, plan.Down, endsEarlier, plan.Healthy},
	{"replaced and paused", onEarlier, onEarlier, true, plan.Down, endsEarlier, plan.Resting},
	{"marked twice", onEarlier, onCurrent, false, plan.Down, replacesAndEnds, plan.Healthy},
	{"marked twice and paused", onEarlier, onCurrent, true, plan.Down, endsAll, plan.Stopped},
}

// These have no label, and a version that is newer than the current one.
var (
	rolledBack = labelState{name: "rolled back", revoking: off, revoked: off}
	rotating   = labelState{name: "rotating", revoking: off, revoked: off}
)

// arrange returns a rig whose secret has had three tokens, the first of them renamed, and is in this state.
// owed is the tokens that its labels say are to be dead, or are dead already.
func (s labelState) arrange(t *testing.T) (r *rig, owed []string) {
	r, ids := withTokens(t, 3)
	r.rename(ids[0], "renamed")
	if s.revoking == onCurrent || s.revoked == onCurrent {
		owed = ids
	} else if s.revoked == onEarlier {
		owed = ids[:2]
	}
	for _, id := range owed {
		if r.revocable.Store(id, true); s.revoking == off {
			r.EditToken(id, func(token *fakedfns.Token) { token.Archived, token.ArchivedAt = true, r.Clock.Now() })
		}
	}
	switch s.name {
	case rolledBack.name:
		r.RollBack(app)
	case rotating.name:
		r.begin()
	}
	r.EditSecret(app, func(secret *fakeaws.Secret) {
		versions := map[string]string{onCurrent: secret.Labels[managed.Current], onEarlier: secret.Labels[managed.Previous]}
		for label, where := range map[string]string{managed.Revoking: s.revoking, managed.Revoked: s.revoked} {
			if where != off {
				secret.Labels[label] = versions[where]
			}
		}
		secret.Tags[managed.TagPaused] = fmt.Sprint(s.paused)
	})
	r.Clock.Advance(time.Second)
	return r, owed
}

func (r *rig) status() rotation.SecretStatus {
	status, err := r.engine.Status(r.t.(*testing.T).Context(), nil)
	want.NoError(r.t, err)
	return status.Secrets[0]
}

func TestWhatTheLabelsMean(t *testing.T) {
	for _, state := range labelStates {
		t.Run(state.name, func(t *testing.T) {
			r, _ := state.arrange(t)
			live, current := r.Live(), r.Stored(app).TokenID
			want.Equal(t, "status", r.status().State, state.status)

			result, err := r.invoke(tickEvent)
			want.NoError(t, err)
			now := r.Stored(app).TokenID
			want.Equal(t, "it stored a token", now != current, state.tick == replaces || state.tick == replacesAndEnds)
			want.Equal(t, "live", r.Live(), map[string][]string{nothing: live, replaces: {now}, replacesAndEnds: {now}, endsEarlier: {current}}[state.tick])
			want.Equal(t, "status after the tick", r.status().State, state.statusAfter)
			stopped := state.statusAfter == plan.Stopped
			want.Equal(t, "the result is stopped, with no token", []bool{result.Secrets[0].Stopped, result.Secrets[0].TokenID == ""}, []bool{stopped, stopped})
		})
	}
}

func TestThePageSaysWhatTheLabelsMean(t *testing.T) {
	table := "| `PATROL_REVOKING` | `PATROL_REVOKED` | Paused | `status` | The next tick | `status` then |\n|---|---|---|---|---|---|\n"
	for _, s := range labelStates {
		table += fmt.Sprintf("| %s | %s | %s | `%s` | %s | `%s` |\n", s.revoking, s.revoked, map[bool]string{true: "yes", false: "no"}[s.paused], s.status, s.tick, s.statusAfter)
	}
	page, err := os.ReadFile(filepath.Join(testkit.Root(), "docs", "reference", "rotation.md"))
	want.NoError(t, err)
	if !strings.Contains(strings.ReplaceAll(string(page), "\r\n", "\n"), table+"\n") {
		t.Errorf("docs/reference/rotation.md should have this table:\n%s", table)
	}
}
