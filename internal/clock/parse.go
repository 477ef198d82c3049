package clock

import (
	"fmt"
	"strings"
	"time"
)

// Parse reads a date or a time in ISO order, as UTC unless it gives a zone.
func Parse(s string) (time.Time, error) {
	s = strings.TrimSpace(s)
	if t, err := time.Parse(time.RFC3339, s); err == nil {
		return t, nil
	}
	iso := strings.ReplaceAll(strings.Replace(strings.TrimSuffix(strings.ToUpper(s), " UTC"), " ", "T", 1), "/", "-")
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05", "2006-01-02T15:04", time.DateOnly} {
		if t, err := time.Parse(layout, iso); err == nil {
			return t, nil
		}
	}
	return time.Time{}, fmt.Errorf("%.40q is not a date with the year first, such as 2027-03-31 or 2027-03-31T09:00:00Z", s)
}
