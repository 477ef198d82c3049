package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
)

// Reasons that the function gives for a new token. They are part of the log's format.
const (
	reasonEmpty       = "it holds no token"
	reasonExpired     = "its token has expired"
	reasonRevoked     = "revoked"
	reasonRevocation  = "an operator asked to revoke its token"
	reasonSwitchedOff = "its token was deactivated or archived in Dfns"
)

// token is what all the lines say of one token. Any of it may be missing.
type token struct {
	id, previous, role, reason string
	issued, expires, revoked   time.Time
	// stored is when the secret is first known to have held it.
	stored time.Time
	// storedBy is the index of the entry whose run made it current, or -1. loggedAt is that entry's time.
	storedBy int
	loggedAt time.Time
	logged   bool // the log saw it minted
}

func (t *token) end() time.Time { return clock.Earliest(t.expires, t.revoked) }

func (t *token) whyEnded() string {
	if t.end().Equal(t.revoked) {
		return "its token had been revoked"
	}
	return "its token had expired"
}

// tokensOf returns the tokens that a secret's entries name, in the order that it held them, and by id.
// One that was only ever pending has no stored time, and comes first.
func tokensOf(entries []entry, revoked map[string]Line) (tokens []*token, byID map[string]*token) {
	byID = make(map[string]*token, len(entries))
	named := func(id string) *token {
		if byID[id] == nil {
			byID[id] = &token{id: id, revoked: revoked[id].At, storedBy: -1}
			tokens = append(tokens, byID[id])
		}
		return byID[id]
	}
	for i, e := range entries {
		if e.tokenID == "" || e.aboutPending() {
			continue
		}
		at := e.at
		if e.previousID != "" && !e.previousExpires.IsZero() {
			previous := named(e.previousID)
			previous.expires = e.previousExpires
			previous.stored = cmp.Or(previous.stored, clock.Earliest(at.Add(-time.Millisecond), previous.end()))
		}
		t := named(e.tokenID)
		t.previous, t.role = cmp.Or(t.previous, e.previousID), cmp.Or(t.role, e.role)
		t.issued, t.expires = cmp.Or(t.issued, e.issued), e.expires
		// A revocation can fail after it has stored its new token. Its line then says what the run found, unless it is one of the oldest.
		saysWhatItFound := !e.previousExpires.IsZero() || e.noTokenSince != 0
		minted := e.outcome == "rotated" || e.outcome == "failed" && t.stored.IsZero() && (saysWhatItFound || byRevocation(e.reason) && at.Before(t.end()))
		switch {
		case !minted || t.storedBy >= 0:
			t.stored = cmp.Or(t.stored, t.issued, clock.Earliest(at, t.end()))
		case e.step == "createSecret":
			t.logged, t.reason, t.issued = true, "stored as AWSPENDING, and never made current", cmp.Or(t.issued, at)
		default:
			t.logged, t.reason, t.stored, t.storedBy, t.loggedAt = true, e.reason, at, i, at
		}
	}
	slices.SortStableFunc(tokens, func(a, b *token) int { return a.stored.Compare(b.stored) })
	for i, t := range tokens {
		// A revocation writes its line last. The oldest, which gives no time of issue, always minted first.
		if i > 0 && byRevocation(t.reason) {
			if ended := tokens[i-1].revoked; !t.issued.IsZero() {
				t.stored = later(clock.Earliest(t.stored, t.issued), tokens[i-1].stored)
			} else if t.stored.Sub(ended) < twoTicks/2 {
				t.stored = clock.Earliest(t.stored, ended)
			}
		}
	}
	return tokens, byID
}

func byRevocation(reason string) bool { return reason == reasonRevoked || reason == reasonRevocation }

func (t *token) event() Event {
	event := Event{Kind: Token, From: cmp.Or(t.issued, t.stored), Until: t.end(), TokenID: t.id, PermissionID: t.role, Detail: t.reason, at: cmp.Or(t.stored, t.issued)}
	if !t.logged {
		event.From, event.Detail = t.issued, "the log did not see it minted"
	}
	if t.end().Equal(t.revoked) {
		event.Detail += "; ended by a revocation"
	}
	return event
}
