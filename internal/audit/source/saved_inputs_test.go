package source_test

import (
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestRepliesInAnArray(t *testing.T) {
	const a = `{"tokenId": "a", "isActive": true, "dateCreated": "2026-11-30", "permissionAssignments": []}`
	b := strings.Replace(a, `"a"`, `"b"`, 1)
	for input, complete := range map[string]bool{
		`[{"items": [` + a + `]}, {"items": [` + b + `]}]`:                       true,
		`[{"nextPageToken": "n", "items": [` + a + `]}, {"items": [` + b + `]}]`: true,
		`[[` + a + `], [` + b + `]]`:                                             true,
		`[{"items": [` + a + `]}, {"items": [` + b + `], "nextPageToken": "n"}]`: false,
	} {
		r := auditSaved(t, input)
		want.Equal(t, input, []any{len(r.Tokens), r.Complete}, []any{2, complete})
	}
	for input, cause := range map[string]string{
		`[{"items": [` + a + `]}`:                 "ends in the middle",
		`[{"items": [` + a + `]},`:                "ends in the middle",
		`[{"items": []}, {"error": {"id": "1"}}]`: "error reply",
	} {
		want.Error(t, new(source.SavedLists).Add(strings.NewReader(input)), cause)
	}
}

func TestAMuteUntilATypedDayLastsAllOfIt(t *testing.T) {
	accepted, err := source.ReadPolicy(strings.NewReader("mute: [{token: a, rule: stale, reason: r, until: 31 Mar 2027}]"))
	want.NoError(t, err)
	mute, midnight := accepted.Mutes[0], time.Date(2027, 4, 1, 0, 0, 0, 0, time.UTC)
	want.Equal(t, "mute", []any{mute.Until, mute.RanOut(midnight.Add(-time.Second)), mute.RanOut(midnight)}, []any{"2027-03-31", false, true})
}
