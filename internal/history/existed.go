package history

import (
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// whileItExisted narrows the period to the time in which a secret of this name may have existed.
func (b bounds) whileItExisted(entries []entry, checks checks, deleted bool) bounds {
	var first, last time.Time // that the log shows such a secret
	made := b.created
	for _, e := range entries {
		if !e.noSecret() {
			first, last, made = clock.Earliest(first, e.at), e.at, clock.Earliest(made, e.secretCreated.time())
		}
	}
	for _, c := range checks {
		if c.status != unlisted {
			first, last = clock.Earliest(first, c.at), later(last, c.at)
		}
	}

	switch earlier := checks[:checks.from(first)]; {
	case first.IsZero() && deleted: // a run was asked for a name that no secret had
		b.until = b.since
	case !made.IsZero() && (first.IsZero() || made.Before(first.Add(skew))):
		b.firstMade, b.since = made, later(b.since, made)
	case len(earlier) > 0: // none of these found it
		b.since = later(b.since, earlier[len(earlier)-1].at.Add(-lag))
	}
	if i := slices.IndexFunc(checks, func(c check) bool { return c.at.After(last) }); deleted && i >= 0 {
		b.until = clock.Earliest(b.until, checks[i].at)
	}
	return b
}
