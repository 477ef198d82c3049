package history

import (
	"cmp"
	"slices"
	"sort"
	"time"
)

// verdict is what a span says of its time. Where spans overlap, the greater verdict stands.
type verdict int

const (
	unsure  verdict = iota // the secret may have had no valid token
	gap                    // it had none
	missing                // it may not have existed, so this is no gap
)

type span struct {
	from, until time.Time
	verdict     verdict
	detail      string
}

func (s span) kind() Kind {
	if s.verdict == gap {
		return Gap
	}
	return Unknown
}

// flatten returns spans in order that do not overlap. Neighbours of one kind become one, with the first one's detail.
func flatten(spans []span) (flat []span) {
	spans = slices.DeleteFunc(slices.Clone(spans), func(s span) bool { return !s.until.After(s.from) })
	slices.SortStableFunc(spans, func(a, b span) int { return a.from.Compare(b.from) })
	var edges []time.Time
	for _, s := range spans {
		edges = append(edges, s.from, s.until)
	}
	slices.SortFunc(edges, time.Time.Compare)
	edges = slices.CompactFunc(edges, time.Time.Equal)
	var open []span
	for i, edge := range edges {
		for len(spans) > 0 && spans[0].from.Equal(edge) {
			open, spans = append(open, spans[0]), spans[1:]
		}
		if open = slices.DeleteFunc(open, func(s span) bool { return !s.until.After(edge) }); len(open) == 0 {
			continue
		}
		top := slices.MaxFunc(open, func(a, b span) int { return cmp.Compare(a.verdict, b.verdict) })
		if last := len(flat) - 1; last >= 0 && flat[last].until.Equal(edge) && flat[last].kind() == top.kind() {
			flat[last].until = edges[i+1]
		} else {
			flat = append(flat, span{edge, edges[i+1], top.verdict, top.detail})
		}
	}
	return flat
}

// covers reports whether at is in one of the flat spans, or on its edge.
func covers(flat []span, at time.Time) bool {
	i := sort.Search(len(flat), func(i int) bool { return !flat[i].until.Before(at) })
	return i < len(flat) && !flat[i].from.After(at)
}

func later(a, b time.Time) time.Time {
	if b.After(a) {
		return b
	}
	return a
}
