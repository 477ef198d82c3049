package history

import (
	"cmp"
	"slices"
	"sort"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
)

const (
	// skew is how far the clocks of Dfns, Lambda and Secrets Manager are taken to differ. Nothing shorter is a gap.
	skew = 2 * time.Second
	// lag is how much older than its line a run's knowledge can be: the run's length, and a stale read.
	lag = 10 * time.Minute
	// twoTicks is how long a secret that keeps failing can go without a line.
	twoTicks = 10 * time.Minute
	// shortestLife is the least that a run outside the log can have covered.
	shortestLife = 30 * time.Minute
	// setUp is how long `patrol add` may take from making a secret to storing its first token.
	setUp = time.Minute
)

// bounds is what is known of a secret besides its lines.
type bounds struct {
	since, until time.Time // the part of the period in which the secret may have existed
	read         time.Time // how far the log was read
	created      time.Time // of today's secret of this name; zero if none is known
	firstMade    time.Time // when the first secret of this name was made; zero if that is not known
	marked       bool      // a revocation has marked its current version, and the log was read up to now
	// versions returns today's secret's, newest first.
	versions func() (versions []managed.Version, known bool)
}

// timeline works out the times in which one secret had no valid token, or may not have had one. A moment is
// covered only between two sightings of the same valid token, and only if no line between them raises a doubt.
type timeline struct {
	bounds
	sightings []sighting
	checks    checks
}

// events returns the gaps and the unknown times.
func (l timeline) events(doubts []doubt) []Event {
	sighted := l.bySightings()
	all := flatten(slices.Concat(sighted, l.byDoubts(doubts, flatten(sighted)), l.whileUnlisted()))
	var events []Event
	for _, s := range all {
		if from, until := later(s.from, l.since), clock.Earliest(s.until, l.until); until.Sub(from) >= skew {
			events = append(events, Event{Kind: s.kind(), From: from, Until: until, Detail: s.detail, at: from})
		}
	}
	return append(events, l.undatedGaps(all)...)
}

// bySightings judges the time before each sighting, and after the last.
func (l timeline) bySightings() (spans []span) {
	var before sighting
	var heldSince time.Time // the first line that shows what before leaves
	seen := make(map[string]bool, len(l.sightings))
	for i, s := range l.sightings {
		if beingAdded := i == 0 && s.stored && s.found.empty && s.at.Sub(l.firstMade) < setUp; !beingAdded {
			spans = append(spans, l.between(before, s, s.found.token != nil && !seen[s.found.token.id])...)
		}
		if s.left.token != before.left.token || s.left.empty {
			heldSince = s.at
		}
		if t := s.left.token; t != nil {
			seen[t.id], seen[t.previous] = true, true
			heldSince = later(heldSince, t.loggedAt)
		}
		before = s
	}
	if before.at.Before(l.until) {
		spans = append(spans, l.between(before, sighting{at: l.read, found: l.atTheEnd(before, heldSince)}, false)...)
	}
	return spans
}

// between judges the time from one sighting to the next. a is zero before the first.
// isNew says that b found a token that no earlier line names.
func (l timeline) between(a, b sighting, isNew bool) []span {
	held, found := a.left.token, b.found
	remade := a.at.Before(l.created) && !b.at.Before(l.created)
	worked := l.checks.workedUntil(a.at, b.at)
	unsaid := held != nil && b.unsaid && !found.empty && !remade
	switch {
	case held != nil && held == found.token && !remade, unsaid && leavesNoRoom(a, b):
		return afterItsEnd(held, a.at, b)
	case unsaid && (b.left.token.reason != reasonExpired || held.end().Before(b.at.Add(skew))):
		return []span{{later(a.at, held.end()), b.at, unsure, held.whyEnded() + ", but a run outside the log may have stored another"}}
	}

	spans := []span{{a.at, b.at, unsure, whyUnknown(a, b, remade)}}
	if held != nil {
		spans[0].from = clock.Earliest(worked, later(a.at, held.end()))
	}
	switch {
	case isNew && found.token.end().After(a.at): // so it was stored while it was valid, and was no old version brought back
		from := a.at
		if remade {
			from = l.created
		}
		return append(spans, afterItsEnd(found.token, from, b)...)
	case !found.empty:
	case found.since.IsZero():
		if a.left.empty && !remade && b.at.Sub(a.at) < shortestLife {
			return append(spans, span{a.at, b.at, gap, noToken})
		}
	case worked.After(later(a.at, found.since)): // it has had a token since, so an old version was brought back
	case a.left.empty || !found.since.Before(a.at.Truncate(time.Second)):
		return append(spans, span{later(a.at, found.since), b.at, gap, noToken})
	}
	return spans
}

const noToken = "the secret held no token"

// afterItsEnd is the gap, if any, of a secret that held one token from since until b.
func afterItsEnd(held *token, since time.Time, b sighting) (spans []span) {
	if held.end().After(b.at) {
		return nil
	}
	spans = []span{{later(since, held.end()), b.at, gap, held.whyEnded()}}
	// A revocation's line comes last, so it does not say how soon after its issue the new token was stored.
	if b.stored && held.end().Before(b.at) {
		spans = append(spans, span{b.at, b.left.token.loggedAt, unsure, "a revocation stored its new token at some time in this span"})
	}
	return spans
}

// leavesNoRoom reports whether b came too soon after a for another token to have come and gone.
func leavesNoRoom(a, b sighting) bool {
	switch held := a.left.token; b.left.token.reason {
	case reasonExpired:
		return b.at.Sub(a.at) < shortestLife && held.end().Before(b.at.Add(skew))
	case reasonRevocation:
		return b.at.Sub(later(a.at, held.end())) < shortestLife
	}
	return false
}

func whyUnknown(a, b sighting, remade bool) string {
	switch {
	case a.at.IsZero():
		return "the log names no earlier token"
	case remade:
		return "the secret was deleted at some time in this span, and made again"
	case b.found.empty && !a.left.empty:
		return "the secret was emptied, overwritten or deleted at some time in this span"
	case b.found == content{} && !b.stored:
		return "the secret may have changed since its last line"
	}
	return "something outside the log changed the secret at some time in this span"
}

// atTheEnd is what the secret held where the reading of the log ends. Only its versions can say that nothing has changed.
func (l timeline) atTheEnd(last sighting, heldSince time.Time) content {
	versions, known := l.versions()
	if !known {
		return content{}
	} else if len(versions) == 0 {
		return content{empty: true, since: l.created}
	}
	versions = slices.DeleteFunc(slices.Clone(versions), func(v managed.Version) bool { return v.Has(managed.Pending) && !v.Has(managed.Current) })
	newest := slices.IndexFunc(versions, func(v managed.Version) bool { return !v.Created.After(l.read) })
	switch {
	case newest < 0 || versions[newest].Created.After(heldSince.Add(skew)):
		return content{}
	case newest == 0 && !slices.ContainsFunc(versions, func(v managed.Version) bool { return v.Has(managed.Current) && v.Created.Equal(versions[0].Created) }):
		return content{} // an older version was brought back
	case l.marked && last.left.token != nil && last.left.token.revoked.IsZero():
		return content{}
	}
	return content{token: last.left.token, empty: last.left.empty, since: last.at}
}

// byDoubts makes unknown the time around each doubt, and each check that found no usable token, unless sighted accounts for it.
func (l timeline) byDoubts(doubts []doubt, sighted []span) (spans []span) {
	for _, c := range l.checks {
		if c.status == down {
			doubts = append(doubts, doubt{at: c.at, detail: "a run found that the secret had no usable token"})
		}
	}
	if len(doubts) == 0 {
		return nil
	}
	slices.SortStableFunc(doubts, func(a, b doubt) int { return a.at.Compare(b.at) })
	stores := []time.Time{{}} // each new token was seen to work
	for _, s := range l.sightings {
		if s.stored {
			stores = append(stores, s.at)
		}
	}
	stores = append(stores, l.read)
	for _, d := range doubts {
		if covers(sighted, d.at) || len(spans) > 0 && spans[len(spans)-1].until.After(d.at) {
			continue
		}
		// A doubt from the very moment of a new token may be about the token before it or, unless it is over, about the new one.
		last := sort.Search(len(stores), func(i int) bool { return !stores[i].Before(d.at) }) - 1
		next := sort.Search(len(stores), func(i int) bool { return stores[i].After(d.at) })
		s := span{l.checks.workedUntil(stores[last], d.at), d.at, unsure, d.detail}
		if !d.over {
			s.until = l.checks.worksAgain(d.at, stores[min(next, len(stores)-1)])
		}
		spans = append(spans, s)
	}
	return spans
}

// whileUnlisted is the times in which runs did not find the secret, from the last run that did to the next.
func (l timeline) whileUnlisted() (spans []span) {
	var listed time.Time
	for i, c := range l.checks {
		switch age := c.at.Sub(l.created); {
		case c.status != unlisted:
			listed = c.at.Add(-lag)
		case age >= 0 && age < lag || c.at.Before(l.since) && listed.IsZero(): // a new secret is not listed at once
		default:
			until := l.read
			if i+1 < len(l.checks) {
				until = l.checks[i+1].at
			}
			if age < 0 {
				until = clock.Earliest(until, l.created)
			}
			spans = append(spans, span{cmp.Or(listed, c.at), until, missing, "the secret was deleted, or scheduled for deletion, at some time in this span"})
			listed = c.at
		}
	}
	return spans
}

// undatedGaps returns a gap with no start for each unknown time that is known to have ended in one.
func (l timeline) undatedGaps(spans []span) (events []Event) {
	for _, s := range spans {
		i := sort.Search(len(l.sightings), func(i int) bool { return !l.sightings[i].at.Before(s.until) })
		if s.kind() == Gap || s.until.Sub(later(s.from, l.since)) < skew || i == len(l.sightings) || !l.sightings[i].at.Equal(s.until) || !l.sightings[i].stored {
			continue
		}
		end, cause := l.sightings[i], ""
		if end.found.empty && end.at.Sub(end.found.since) >= skew {
			cause = noToken
		} else if end.left.token.reason == reasonExpired && (end.found.token == nil || end.at.Sub(end.found.token.end()) >= skew) {
			cause = "its token had expired"
		}
		if cause != "" {
			events = append(events, Event{Kind: Gap, Until: end.at, Detail: cause + ", and the log does not say since when", at: end.at.Add(-time.Millisecond)})
		}
	}
	return events
}
