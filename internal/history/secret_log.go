package history

import (
	"cmp"
	"math"
	"slices"
	"strings"
	"time"
)

// entry is what a history needs of a Rotation line.
type entry struct {
	at, issued, expires, previousExpires time.Time
	tokenID, previousID                  string
	wording
}

// wording is what many entries have in common.
type wording struct {
	outcome, reason, cause, step, role string
	dead                               bool
	noTokenSince, secretCreated        second
}

// secretLog holds one secret's entries. A quarter has half a million in all, so they
// are packed: small, and with no pointer for the garbage collector to follow.
type secretLog struct {
	packed   []packed
	ids      strings.Builder
	wordings []wording
}

type packed struct {
	at                               int64 // Unix milliseconds
	issued, expires, previousExpires second
	tokenID, previousID              place
	wording                          int32
}

// second is a Unix time, or 0 for none.
type second uint32

func secondOf(t time.Time) second { return second(min(max(t.Unix(), 0), math.MaxUint32)) }

func (s second) time() time.Time {
	if s == 0 {
		return time.Time{}
	}
	return time.Unix(int64(s), 0).UTC()
}

// place is where an id is in a secretLog's ids.
type place struct{ start, end int32 }

func (s *secretLog) add(line Line) {
	// The same words come back soon or never.
	words, recent := wording{line.Outcome, line.Reason, line.Error, line.Step, line.PermissionID, line.Dead, secondOf(line.NoTokenSince), secondOf(line.SecretCreatedAt)}, max(0, len(s.wordings)-8)
	i := slices.Index(s.wordings[recent:], words)
	if i < 0 {
		i, s.wordings = len(s.wordings)-recent, append(s.wordings, words)
	}
	previous := s.place(line.PreviousTokenID)
	s.packed = append(s.packed, packed{
		line.At.UnixMilli(), secondOf(line.IssuedAt), secondOf(line.ExpiresAt), secondOf(line.PreviousExpiresAt),
		s.place(line.TokenID), previous, int32(recent + i), //nolint:gosec // one secret has far fewer lines
	})
}

// place adds an id, unless it is the last that was added.
func (s *secretLog) place(id string) place {
	if !strings.HasSuffix(s.ids.String(), id) {
		s.ids.WriteString(id)
	}
	return place{int32(s.ids.Len() - len(id)), int32(s.ids.Len())} //nolint:gosec // one secret's ids are far under 2 GB
}

// entries unpacks them, oldest first. A nil secretLog has none.
func (s *secretLog) entries() []entry {
	if s == nil {
		return nil
	}
	slices.SortStableFunc(s.packed, func(a, b packed) int { return cmp.Compare(a.at, b.at) })
	id := func(p place) string { return s.ids.String()[p.start:p.end] }
	entries := make([]entry, len(s.packed))
	for i, p := range s.packed {
		entries[i] = entry{time.UnixMilli(p.at).UTC(), p.issued.time(), p.expires.time(), p.previousExpires.time(), id(p.tokenID), id(p.previousID), s.wordings[p.wording]}
	}
	return entries
}
