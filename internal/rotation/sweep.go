package rotation

import (
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

// litterAge is the age from which a token that is in no version never will be:
// the invocation that minted it is dead.
const litterAge = 16 * time.Minute

// sorting is the patrol tokens that a sweep has to look at.
type sorting struct {
	expired []pat.Token
	// backlog is inactive and expired before the last token was minted. Dfns may
	// keep archived tokens in its list, so an earlier sweep may have had these.
	backlog []pat.Token
	settled map[string][]pat.Token // live and past litterAge, by owner
}

func sortTokens(tokens []pat.Token, now time.Time) sorting {
	names := map[string]tokenname.Name{}
	var lastMint time.Time
	for _, t := range tokens {
		if name, ok := tokenname.Parse(t.Name); ok {
			names[t.ID] = name
			if t.Created.After(lastMint) && now.Sub(t.Created) > tokenname.ExpiryGrace {
				lastMint = t.Created
			}
		}
	}
	s := sorting{settled: map[string][]pat.Token{}}
	for _, t := range tokens {
		name, ours := names[t.ID]
		switch {
		case !ours:
		case !t.Active && name.Expired(lastMint.Add(-tokenname.ExpiryGrace)):
			s.backlog = append(s.backlog, t)
		case name.Expired(now):
			s.expired = append(s.expired, t)
		case t.Active && now.Sub(t.Created) >= litterAge:
			s.settled[name.Owner] = append(s.settled[name.Owner], t)
		}
	}
	return s
}

// sweep archives patrol's expired tokens, and live ones that were never stored.
// It runs once in every run that logs in, beside the rotations.
func (r *run) sweep() {
	tokens, err := r.tokens()
	if err != nil {
		r.warn("list the tokens", err)
		return
	}
	s := sortTokens(slices.Collect(maps.Values(tokens)), r.dfns.Now())
	var wg sync.WaitGroup
	wg.Go(func() { r.sweepLitter(s.settled) })
	r.sweepExpired(s)
	wg.Wait()
}

func (r *run) sweepExpired(s sorting) {
	// A secret's own record of its token outranks the token's name.
	inUse := map[string]bool{}
	for _, st := range r.surveyed {
		if st.Token != nil && !st.Token.Expired(r.dfns.Now()) {
			inUse[st.Token.TokenID] = true
		}
	}
	s.expired = slices.DeleteFunc(s.expired, func(t pat.Token) bool { return inUse[t.ID] })
	if len(s.expired) == 0 && len(s.backlog) > 0 {
		s.expired, s.backlog = s.backlog[:1], s.backlog[1:]
	}
	r.archiveAll(s.expired, "expired")
	if len(s.backlog) == 0 || r.outOfTime() {
		return
	}
	// If a token that was just archived is still listed, so are all the others,
	// and the backlog is only history. If it is gone, the backlog is real.
	after, err := r.open.Load().List(r.work)
	if err != nil {
		r.warn("list the tokens", err)
	} else if !slices.ContainsFunc(after, func(t pat.Token) bool { return t.ID == s.expired[0].ID }) {
		r.archiveAll(s.backlog, "expired")
	}
}

func (r *run) archiveAll(tokens []pat.Token, why string) {
	each(len(tokens), func(i int) {
		if r.outOfTime() {
			return // the next run that logs in finds it again
		}
		if err := r.archive(r.work, tokens[i].ID, why); err != nil && !perhapsArchived(tokens[i], err) {
			r.warn("archive token "+tokens[i].ID, err)
		}
	})
}

// switchedOff reports whether Dfns's list shows that the secret's token is dead.
func (r *run) switchedOff(st State) bool {
	tokens, err := r.tokens()
	if err != nil || st.Token == nil {
		return false
	}
	if t, listed := tokens[st.Token.TokenID]; listed {
		return !t.Active
	}
	return r.dfns.Now().Sub(st.Token.IssuedAt) >= litterAge // a young token may just not be listed yet
}
