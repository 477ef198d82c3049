package rotation_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// Each of these breaks the engine, and names the test that must notice and what it must say.
var mutants = []struct{ name, file, old, broken, test, complaint string }{
	{"stores without proof", "mint.go", "err := m.proveWithin(ctx, token)", "var err error", "TestEveryFault", "no gap"},
	{"archives after a write that may have landed", "store.go", "!errors.Is(writeErr, managed.ErrMaybeStored)", "writeErr != nil", "TestEveryFault|TestAMonth|TestAWriteThatLanded", "no surprise"},
	{"never sweeps litter", "sweep.go", "s.archiveAll(litter, ", "s.archiveAll(litter[:0], ", "TestEveryFault", "no litter"},
	{"trusts only the current version", "sweep.go", "suspects = plan.NotIn(version, suspects)", "_ = version", "TestAMonth", "no surprise"},
	{"gives up after a rollback", "replace.go", "turn++", "return &winner, nil", "TestAMonth", "consumer of"},
	{"rotates late", "plan/need.go", "!now.Before(token.RotatesAt())", "token.ExpiresAt.Sub(now) < token.ExpiresAt.Sub(token.IssuedAt)/8", "TestAMonth", "consumer of"},
	{"keeps the token that lost a race", "replace.go", "r.login.discard(token.TokenID)", "", "TestEveryRace/tick_against_force", "no litter"},
	{"revokes by name alone", "plan/condemned.go", "owned || exposed[token.ID]", "owned || ours && exposed[token.ID]", "TestRevokeReachesRenamed", "live"},
	{"stays logged in", "login.go", "session != nil {", "session == nil && false {", "TestEveryFault", "no standing secret"},
	{"does not redact Dfns's errors", "../pat/errors.go", "text = redact.Text(text, known...); len(text) > most", "_ = redact.Text; len(text) > 100*most", "TestEveryFault", "no leak"},
}

// The broken engines are built with an overlay, so the source is never changed.
func TestBrokenEnginesAreCaught(t *testing.T) {
	for _, m := range mutants {
		t.Run(m.name, func(t *testing.T) {
			source, err := os.ReadFile(m.file)
			want.NoError(t, err)
			want.Equal(t, "places that the change fits", strings.Count(string(source), m.old), 1)
			if os.Getenv("PATROL_MUTANTS") == "" {
				t.Skip("make mutants runs it")
			}
			original, _ := filepath.Abs(m.file)
			broken, overlay := filepath.Join(t.TempDir(), "broken.go"), filepath.Join(t.TempDir(), "overlay.json")
			replace, _ := json.Marshal(map[string]map[string]string{"Replace": {original: broken}})
			want.NoError(t, os.WriteFile(broken, []byte(strings.Replace(string(source), m.old, m.broken, 1)), 0o600))
			want.NoError(t, os.WriteFile(overlay, replace, 0o600))

			out, err := exec.Command("go", "test", "-overlay", overlay, "-vet=off", "-count=1", "-failfast", "-run", m.test, ".").CombinedOutput()
			if err == nil {
				t.Fatalf("%s passed with the engine broken", m.test)
			}
			want.Text(t, string(out), m.complaint)
		})
	}
}
