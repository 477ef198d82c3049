package managed_test

import (
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestALifeMeansWhatWasMeant(t *testing.T) {
	for text, seconds := range map[string]int{
		"3600": 3600, "03600": 3600, "+3600": 3600, "90m": 5400, " 2H ": 7200, "1d": 86400, "1h30m": 5400, "1h 30min": 5400,
		"1.5h": 5400, "2 days": 172800, "1w": 604800, "730d": 63072000, "1800s": 1800,
	} {
		got, err := managed.ParseLife(text)
		want.NoError(t, err)
		want.Equal(t, text, got, seconds)
	}
	for _, text := range []string{"", "60", "29m", "731d", "1h30", "1.500h", "3,600", "1,5h", "0x1000", "-2h", "1mo", "1y", "3600000ms", "h", strings.Repeat("9", 400) + "h"} {
		_, err := managed.ParseLife(text)
		want.Error(t, err, "90m, 2h or 1d")
	}
}
