package managed

import (
	"fmt"
	"math"
	"regexp"
	"strconv"
)

var (
	lifePart = regexp.MustCompile(`^(\d+(?:\.\d{1,2})?) *([a-z]+) *`)
	units    = map[string]float64{
		"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1,
		"m": 60, "min": 60, "mins": 60, "minute": 60, "minutes": 60,
		"h": 3600, "hr": 3600, "hrs": 3600, "hour": 3600, "hours": 3600,
		"d": 86400, "day": 86400, "days": 86400,
		"w": 7 * 86400, "week": 7 * 86400, "weeks": 7 * 86400,
	}
	errLife = fmt.Errorf("use a whole number of seconds from %d to %d (730 days), or a time such as 90m, 2h or 1d", minSecondsValid, maxSecondsValid)
)

// ParseLife reads a token's life as people write it, such as 3600, 90m, 1h30m or "2 days", and returns it in seconds.
// What could mean two things, such as 1.500h or 1h30, is an error.
func ParseLife(text string) (int, error) {
	rest := fold(text)
	if n, err := strconv.Atoi(rest); err == nil {
		rest = strconv.Itoa(n) + "s"
	}
	var seconds float64
	for rest != "" {
		part := lifePart.FindStringSubmatch(rest)
		if part == nil || units[part[2]] == 0 {
			return 0, errLife
		}
		number, _ := strconv.ParseFloat(part[1], 64) // one that is too large is infinite, and out of range below
		seconds, rest = seconds+number*units[part[2]], rest[len(part[0]):]
	}
	if seconds = math.Round(seconds); seconds < minSecondsValid || seconds > maxSecondsValid {
		return 0, errLife
	}
	return int(seconds), nil
}
