package rotation

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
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
	names := map[string]managed.TokenName{}
	var lastMint time.Time
	for _, t := range tokens {
		if name, ok := managed.ParseTokenName(t.Name); ok {
			names[t.ID] = name
			if t.Created.After(lastMint) && now.Sub(t.Created) > managed.ExpiryGrace {
				lastMint = t.Created
			}
		}
	}
	s := sorting{settled: map[string][]pat.Token{}}
	for _, t := range tokens {
		name, ours := names[t.ID]
		switch {
		case !ours:
		case !t.Active && name.Expired(lastMint.Add(-managed.ExpiryGrace)):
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
		if err := r.archiveListed(r.work, tokens[i], why); err != nil {
			r.warn("archive token "+tokens[i].ID, err)
		}
	})
}

func (r *run) sweepLitter(settled map[string][]pat.Token) {
	states := r.owners(settled)
	each(len(states), func(i int) {
		litter, err := r.neverStored(states[i], settled[managed.Owner(states[i].ARN)])
		if err != nil {
			r.warn("check the tokens of "+states[i].Name, err)
		}
		r.archiveAll(litter, "never stored")
	})
}

// owners returns the managed secrets that own any of the tokens. A token with
// no such owner may be another stack's, and is left to expire.
func (r *run) owners(tokens map[string][]pat.Token) []State {
	owning := func(states []State) []State {
		return slices.DeleteFunc(slices.Clone(states), func(st State) bool { return tokens[managed.Owner(st.ARN)] == nil })
	}
	states := owning(r.surveyed)
	if len(states) == len(tokens) || r.event.coversAll() {
		return states
	}
	all, err := r.Survey(r.work, nil)
	if err != nil {
		r.warn("look for tokens that were never stored", err)
		return states
	}
	return owning(all)
}

// neverStored returns those of the secret's tokens that are certain to be in
// none of its versions. Any doubt leaves a token alone, since it may be in use.
func (r *run) neverStored(st State, tokens []pat.Token) ([]pat.Token, error) {
	suspects := without(slices.Clone(tokens), st.Current)
	if unreadable := st.readErr != nil; len(suspects) == 0 || unreadable || r.outOfTime() {
		return nil, nil //nolint:nilerr // an unreadable secret fails on its own account
	}
	history, err := r.store.History(r.work, st.ARN)
	if err != nil {
		return nil, err
	}
	suspects = slices.DeleteFunc(suspects, func(t pat.Token) bool { return !covers(history, t, r.dfns.Now()) })
	for _, listed := range history {
		if len(suspects) == 0 {
			break
		}
		v, err := r.store.Version(r.work, st.ARN, listed.ID)
		if err != nil {
			return nil, err
		}
		suspects = without(suspects, v)
	}
	return suspects, nil
}

// without drops the tokens that v names, as its own or as its predecessor. It
// searches the text, so that it also holds for a format newer than this code.
func without(tokens []pat.Token, v managed.Version) []pat.Token {
	return slices.DeleteFunc(tokens, func(t pat.Token) bool { return strings.Contains(v.Value.Reveal(), strconv.Quote(t.ID)) })
}

// covers reports whether history must still have t's version, if it ever had
// one. Secrets Manager drops the oldest unlabelled versions when there are more
// than 100, but none younger than a day.
func covers(history []managed.Version, t pat.Token, now time.Time) bool {
	const nearlyFull = 90
	if len(history) < nearlyFull || now.Sub(t.Created) < 23*time.Hour {
		return true
	}
	return slices.ContainsFunc(history, func(v managed.Version) bool {
		return len(v.Labels) == 0 && v.Created.Before(t.Created.Add(-litterAge))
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
