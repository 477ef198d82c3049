package plan

import (
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// LitterAge is the age from which a token that is in no version never will be:
// the invocation that minted it is dead.
const LitterAge = 16 * time.Minute

// Why is the reason for archiving a token. There is no other.
type Why string

// The reasons for archiving.
const (
	Expired     Why = "expired"
	NeverStored Why = "never stored"
	Revoked     Why = "revoked" // see ToRevoke
)

// Sweep is the tokens that clean-up has to look at. It leaves every other alone.
type Sweep struct {
	// Expired may be archived.
	Expired []pat.Token
	// Backlog is inactive, and expired before the last token was minted. Dfns may
	// keep archived tokens in its list, so an earlier sweep may have had these.
	// They may be archived once a token is seen to leave the list.
	Backlog []pat.Token
	// Settled is live and past LitterAge, by owner. Those that are in no version
	// of their secret may be archived: see Traceable and NotIn.
	Settled map[string][]pat.Token
}

// SortTokens goes through Dfns's list. secrets are those that the run has read, and now is by Dfns's clock.
func SortTokens(listing Listing, secrets []Secret, now time.Time) Sweep {
	// A secret's own record of its token outranks the token's name.
	inUse := map[string]bool{}
	for _, secret := range secrets {
		if secret.Token != nil && !secret.Token.Expired(now) {
			inUse[secret.Token.TokenID] = true
		}
	}
	names := map[string]tokenname.Name{}
	var lastMint time.Time
	for _, token := range listing {
		if name, ok := tokenname.Parse(token.Name); ok {
			names[token.ID] = name
			if token.Created.After(lastMint) && now.Sub(token.Created) > tokenname.ExpiryGrace {
				lastMint = token.Created
			}
		}
	}
	sweep := Sweep{Settled: map[string][]pat.Token{}}
	for _, token := range listing {
		name, ours := names[token.ID]
		switch {
		case !ours:
		case !token.Active && name.Expired(lastMint.Add(-tokenname.ExpiryGrace)):
			sweep.Backlog = append(sweep.Backlog, token)
		case name.Expired(now) && inUse[token.ID]:
		case name.Expired(now):
			sweep.Expired = append(sweep.Expired, token)
		case token.Active && now.Sub(token.Created) >= LitterAge:
			sweep.Settled[name.Owner] = append(sweep.Settled[name.Owner], token)
		}
	}
	if len(sweep.Expired) == 0 && len(sweep.Backlog) > 0 { // one to watch leave the list
		sweep.Expired, sweep.Backlog = sweep.Backlog[:1], sweep.Backlog[1:]
	}
	return sweep
}

// NotIn returns the tokens that version does not name, as its own or as its predecessor.
// It searches the text, so that it also holds for a format newer than this code.
func NotIn(version managed.Version, tokens []pat.Token) []pat.Token {
	return slices.DeleteFunc(slices.Clone(tokens), func(token pat.Token) bool {
		return strings.Contains(version.Value.Reveal(), strconv.Quote(token.ID))
	})
}

// Traceable returns the tokens whose version history must still have, if they
// ever had one. Once a secret has over 100 versions, Secrets Manager drops
// unlabelled ones that are a day old, and does not say how many: a short history
// proves nothing unless it reaches back past the token.
func Traceable(arn string, history []managed.Version, tokens []pat.Token, now time.Time) []pat.Token {
	short := len(history) < 90
	return slices.DeleteFunc(slices.Clone(tokens), func(token pat.Token) bool {
		return now.Sub(token.Created) >= 23*time.Hour && !slices.ContainsFunc(history, func(version managed.Version) bool {
			reachesBack := version.Created.Before(token.Created.Add(-LitterAge)) || version.ID == SuccessorID(arn, "", 0)
			return reachesBack && (len(version.Labels) == 0 || short && (version.Has(managed.Current) || version.Has(managed.Previous)))
		})
	})
}
