package history

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
)

// content is what a secret held. The zero content is not known.
type content struct {
	token *token
	empty bool      // it held no token
	since time.Time // when that began, if it is empty and the log says
}

// sighting is a moment at which the log shows what a secret held.
type sighting struct {
	at time.Time
	// found is what the secret held up to then, and left what it held next. They differ only if a run stored a token.
	found, left content
	stored      bool
	// unsaid means that the line is one of the oldest, which say why a run replaced a token, but not which.
	unsaid bool
}

// doubt is a moment at which the secret may have had no valid token, whatever its sightings say.
type doubt struct {
	at     time.Time
	detail string
	over   bool // a new token ended it at that moment
}

const switchedOff = "its token was switched off in Dfns at some time in this span"

// sightingsOf reads one secret's entries. created is when today's secret of that name was made, or zero.
func sightingsOf(entries []entry, tokens map[string]*token, created time.Time, replacedUnchecked map[string]bool) (sightings []sighting, doubts []doubt) {
	sightings = make([]sighting, 0, len(tokens)+1)
	newest := new(token) // that a run stored
	// firstAttempt is the first failure of today's secret that names no token.
	var firstAttempt time.Time
	// emptyAt dates an empty secret. Older lines give no time, but one that has never been seen with a token was made empty.
	emptyAt := func(e entry) content {
		found := content{empty: true, since: e.noTokenSince.time()}
		if !found.since.IsZero() || created.IsZero() || e.at.Before(created) || e.foreign() || len(sightings) > 0 && !sightings[len(sightings)-1].at.Before(created) {
			return found
		}
		if found.since = firstAttempt; cmp.Or(firstAttempt, e.at).Sub(created) <= twoTicks {
			found.since = created
		}
		return found
	}
	for i, e := range entries {
		t, justStored := tokens[e.tokenID], e.at.Sub(newest.stored) < lag
		switch {
		case e.aboutPending() || e.step == "createSecret" && e.outcome == "rotated" || e.noSecret():
		case t != nil && t.storedBy == i:
			s := sighting{at: t.stored, found: content{token: tokens[e.previousID]}, left: content{token: t}, stored: true, unsaid: e.issued.IsZero()}
			if e.saysEmpty() || !e.issued.IsZero() && e.previousID == "" && e.step == "" {
				s.found = emptyAt(e)
			}
			if detail := whyReplaced(e, replacedUnchecked); detail != "" {
				doubts = append(doubts, doubt{t.stored, detail, true})
			}
			sightings, newest = append(sightings, s), t
		case justStored && e.saysEmpty() && e.noTokenSince.time().Before(newest.stored): // older lines give no time
			doubts = append(doubts, doubt{at: e.at, detail: "a run found no token in the secret, perhaps by a stale read"})
		case e.saysEmpty():
			found := emptyAt(e)
			sightings = append(sightings, sighting{at: e.at, found: found, left: found})
		case t != nil && (t.storedBy > i || justStored && t.id == newest.previous):
			// Of two runs that overlap, either may write its line first.
		case t != nil:
			sightings = append(sightings, sighting{at: e.at, found: content{token: t}, left: content{token: t}})
			if e.dead || e.reason == reasonSwitchedOff {
				doubts = append(doubts, doubt{at: e.at, detail: switchedOff})
			}
		case e.outcome == "failed":
			doubts = append(doubts, doubt{at: e.at, detail: "a run failed, and its line names no token of the secret"})
			if firstAttempt.IsZero() && !e.at.Before(created) {
				firstAttempt = e.at
			}
		}
	}
	slices.SortStableFunc(sightings, func(a, b sighting) int { return a.at.Compare(b.at) })
	return sightings, doubts
}

// whyReplaced says how the token that an entry replaced may have stopped working before then, or returns "".
func whyReplaced(e entry, replacedUnchecked map[string]bool) string {
	switch {
	case e.reason == reasonSwitchedOff:
		return switchedOff
	case e.reason == reasonRevocation:
		return "an earlier run may have revoked its token at some time in this span"
	case replacedUnchecked[e.previousID]:
		return "the run that replaced its token did not see that token still active"
	}
	return ""
}

// aboutPending reports whether the entry is of a native step that changed nothing. That may name the pending token or the current one.
func (e entry) aboutPending() bool {
	return e.step != "" && e.outcome != "rotated" && e.outcome != "failed"
}

func (e entry) saysEmpty() bool { return e.noTokenSince != 0 || e.reason == reasonEmpty || e.foreign() }

func (e entry) foreign() bool { return strings.Contains(e.cause, dfnscreds.ErrForeign.Error()) }

// noSecret reports whether the run was asked for a secret that did not exist.
func (e entry) noSecret() bool { return strings.Contains(e.cause, managed.ErrNoSecret.Error()) }
