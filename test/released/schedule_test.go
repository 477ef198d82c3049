package released_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func scheduledAt(due time.Time) string {
	return fmt.Sprintf(`{"source": "aws.events", "detail-type": "Scheduled Event", "time": %q}`, due.Format(time.RFC3339))
}

func TestLateEventsAreDropped(t *testing.T) {
	t.Parallel()
	world := testkit.Start(t, fakedfns.Quirks{})
	late := scheduledAt(world.Clock.Now().Add(-10 * time.Minute))
	rotated := rotate(t, world, late)

	auditor, err := job.New(world.Env(testkit.AsAudit))
	want.NoError(t, err)
	_, err = auditor.Handle(t.Context(), []byte(`{}`))
	want.NoError(t, err)
	audited, err := auditor.Handle(t.Context(), []byte(late))
	want.NoError(t, err)

	for function, reply := range map[string][]byte{"rotate": rotated, "audit": encode(t, audited)} {
		why, _ := decode[map[string]any](t, reply)["dropped"].(string)
		want.Equal(t, function+" replies with dropped", why != "", true)
	}
	wantKept(t, "*/dropped-log.txt", linesIn(t, world.Output.String()))
}
