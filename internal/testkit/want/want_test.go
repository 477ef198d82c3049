package want_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// recorder keeps a failure's message, and does not fail.
type recorder struct {
	want.T
	message string
}

func (r *recorder) Errorf(format string, args ...any) { r.message = fmt.Sprintf(format, args...) }

func TestEqualShowsOnlyWhatDiffersInLongValues(t *testing.T) {
	type row struct{ name string }
	expected := slices.Repeat([]row{{"same"}}, 200)
	got := slices.Clone(expected)
	got[100].name = "other"

	r := &recorder{T: t}
	if want.Equal(r, "rows", expected, expected); r.message != "" {
		t.Fatalf("equal values failed: %s", r.message)
	}
	if want.Equal(r, "rows", got, expected); !strings.Contains(r.message, "other") || strings.Count(r.message, "same") > 10 {
		t.Errorf("the message does not show just the difference:\n%s", r.message)
	}
}
