package rotation

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

// sweepLitter archives those of the live tokens that were minted and never stored.
func (r *run) sweepLitter(settled map[string][]pat.Token) {
	states := r.owners(settled)
	each(len(states), func(i int) {
		litter, err := r.neverStored(states[i], settled[tokenname.Owner(states[i].ARN)])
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
		return slices.DeleteFunc(slices.Clone(states), func(st State) bool { return tokens[tokenname.Owner(st.ARN)] == nil })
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
	if len(suspects) == 0 || st.readErr != nil || r.outOfTime() {
		return nil, nil //nolint:nilerr // an unreadable secret fails on its own account
	}
	history, err := r.store.History(r.work, st.ARN)
	if err != nil {
		return nil, err
	}
	suspects = slices.DeleteFunc(suspects, func(t pat.Token) bool { return !covers(st.ARN, history, t, r.dfns.Now()) })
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
// one. Once a secret has over 100 versions, Secrets Manager drops unlabelled
// ones that are a day old, and does not say how many: a short history proves
// nothing unless it reaches back past t.
func covers(arn string, history []managed.Version, t pat.Token, now time.Time) bool {
	short := len(history) < 90
	return now.Sub(t.Created) < 23*time.Hour || slices.ContainsFunc(history, func(v managed.Version) bool {
		reachesBack := v.Created.Before(t.Created.Add(-litterAge)) || v.ID == successorID(arn, "", 0)
		return reachesBack && (len(v.Labels) == 0 || short && (v.Has(managed.Current) || v.Has(managed.Previous)))
	})
}
