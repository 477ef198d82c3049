package history

import (
	"cmp"
	"slices"
	"time"
)

// Kind is what an Event tells of.
type Kind string

// The kinds.
const (
	Token      Kind = "token"
	Failure    Kind = "failure"
	Deferral   Kind = "deferred" // the run had no room, and left it to the next
	Revocation Kind = "revocation"
	Gap        Kind = "gap"     // the secret had no valid token
	Unknown    Kind = "unknown" // the log cannot say whether it had one
)

// Event is a token's life, a span, or with no Until a moment. What the log lacks is empty.
type Event struct {
	Kind         Kind      `json:"kind"`
	From         time.Time `json:"from,omitzero"`
	Until        time.Time `json:"until,omitzero"`
	TokenID      string    `json:"tokenId,omitempty"`
	PermissionID string    `json:"permissionId,omitempty"`
	Detail       string    `json:"detail,omitempty"`

	at time.Time // its place in the order, even with no From
}

// seconds is 0 if that is not known.
func (e Event) seconds() int {
	if e.From.IsZero() || e.Until.IsZero() {
		return 0
	}
	return int(e.Until.Sub(e.From) / time.Second)
}

func instant(kind Kind, at time.Time, detail string) Event {
	return Event{Kind: kind, From: at, Detail: detail, at: at}
}

// Summary counts events.
type Summary struct {
	Tokens         int `json:"tokens"`
	Failures       int `json:"failures"`
	Revocations    int `json:"revocations"`
	Gaps           int `json:"gaps"`
	GapSeconds     int `json:"gapSeconds"`
	UnknownSeconds int `json:"unknownSeconds"`
	// UndatedGaps is how many of Gaps have no known start, and so add nothing to GapSeconds.
	UndatedGaps int `json:"undatedGaps,omitempty"`
}

func (s *Summary) count(events []Event) {
	for _, e := range events {
		switch seconds := e.seconds(); e.Kind {
		case Token:
			s.Tokens++
		case Failure:
			s.Failures++
		case Revocation:
			s.Revocations++
		case Gap:
			s.Gaps, s.GapSeconds = s.Gaps+1, s.GapSeconds+seconds
			if e.From.IsZero() {
				s.UndatedGaps++
			}
		case Unknown:
			s.UnknownSeconds += seconds
		}
	}
}

// Header is what a History says before its secrets.
type Header struct {
	OrgID    string    `json:"orgId"`
	Since    time.Time `json:"since"`
	Until    time.Time `json:"until"`
	LogGroup string    `json:"logGroup"`
	LogStart time.Time `json:"logStart,omitzero"`
	Summary  Summary   `json:"summary"`
	// Notes say what could not be seen.
	Notes []string `json:"notes,omitempty"`
	// Unplaced belong to no one secret: runs that failed as a whole, and revocations of tokens that no line places.
	Unplaced []Event `json:"unplaced,omitempty"`
}

// History is what the log says of a period.
type History struct {
	Header
	Secrets []Secret // by name

	unlisted bool // the secrets could not be listed, so some may be missing
}

// Secret is one secret's history.
type Secret struct {
	Name    string  `json:"name"`
	Deleted bool    `json:"deleted,omitempty"`
	Summary Summary `json:"summary"`
	// LastFailure is nil if there was none.
	LastFailure *Event `json:"lastFailure,omitempty"`
	// Events works them out anew, oldest first, so that only one secret's are in memory at a time.
	Events func() []Event `json:"-"`
}

// add leaves out a secret that had no part in the period.
func (h *History) add(name string, listed, deleted bool, events func() []Event) {
	secret, all := Secret{Name: name, Deleted: deleted, Events: events}, events()
	if len(all) == 0 && !listed {
		return
	}
	secret.Summary.count(all)
	h.Summary.count(all)
	for _, e := range slices.Backward(all) {
		if e.Kind == Failure {
			secret.LastFailure = &e
			break
		}
	}
	h.Secrets = append(h.Secrets, secret)
}

// within returns the events that touch the period, in order and to the second.
func (h *Header) within(events []Event) []Event {
	events = slices.DeleteFunc(events, func(e Event) bool { return e.at.After(h.Until) || cmp.Or(e.Until, e.at).Before(h.Since) })
	slices.SortStableFunc(events, func(a, b Event) int { return a.at.Compare(b.at) })
	for i, e := range events {
		events[i].From, events[i].Until = e.From.Truncate(time.Second).UTC(), e.Until.Truncate(time.Second).UTC()
	}
	return events
}

// eventsOf makes one secret's tokens, attempts and spans of its lines.
func (p *logIndex) eventsOf(name string, b bounds) []Event {
	entries := p.bySecret[name].entries()
	tokens, byID := tokensOf(entries, p.revoked)
	events := make([]Event, 0, len(tokens))
	for _, t := range tokens {
		events = append(events, t.event())
	}
	for _, e := range entries {
		attempt := instant(Failure, e.at, e.cause)
		if e.outcome == "deferred" {
			attempt.Kind, attempt.Detail = Deferral, e.reason
		} else if e.outcome != "failed" {
			continue
		}
		if e.step != "" {
			attempt.Detail = "native rotation, " + e.step + ": " + attempt.Detail
		}
		events = append(events, attempt)
	}
	sightings, doubts := sightingsOf(entries, byID, b.created, p.checks.replacedUnchecked)
	return append(events, timeline{b, sightings, p.checks.of(name)}.events(doubts)...)
}
