package admin_test

import (
	"testing"

	"github.com/patrol-rotator/patrol/internal/admin"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestAnEarlierRevocationIsNoProgress(t *testing.T) {
	labelled := func(current, archived string) []admin.Target {
		return []admin.Target{{Secret: managed.Secret{Labels: map[string]string{managed.Current: current, managed.Revoked: archived, managed.Archived: archived}}}}
	}
	before := labelled("v2", "v1")
	want.Equal(t, "dead, before and after", []int{admin.Dead(before, before), admin.Dead(before, labelled("v3", "v2"))}, []int{0, 1})
}
