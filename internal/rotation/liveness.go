package rotation

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// livenessCheck finds out which stored tokens still work, since any token can switch off its
// user's others. Dfns's list says which to doubt, and only a token's own bearer says that
// it is dead. It changes nothing, and asks nothing twice in a run.
type livenessCheck struct {
	times  *deadlines
	dfns   *pat.Client
	login  *login
	runLog *runLog

	listedOnce bool
	asked      int          // bearers
	listing    plan.Listing // nil until there is one

	mu       sync.Mutex
	seen     map[string]plan.Liveness // by token id
	anyDead  bool
	noAnswer bool // Dfns could not say of one bearer, so no more are tried
}

// liveness is what the run has seen of a token, which may be nil.
func (l *livenessCheck) liveness(token *dfnscreds.Secret) plan.Liveness {
	l.mu.Lock()
	defer l.mu.Unlock()
	if token == nil {
		return plan.Unknown
	}
	return l.seen[token.TokenID]
}

func (l *livenessCheck) note(token *dfnscreds.Secret, liveness plan.Liveness) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.seen[token.TokenID] = liveness
	l.anyDead = l.anyDead || liveness == plan.Dead
}

// check finds out whether the secrets' tokens work. stuck means that the run could not rotate them.
func (l *livenessCheck) check(secrets []plan.Secret, stuck bool) {
	secrets = slices.DeleteFunc(slices.Clone(secrets), func(secret plan.Secret) bool {
		return !secret.Usable(l.times.Now()) || l.liveness(secret.Token) != plan.Unknown
	})
	if len(secrets) == 0 {
		return
	}
	l.list(secrets)
	suspect := stuck || l.anyDead // one dead token seldom comes alone
	var doubted []plan.Secret
	for _, secret := range secrets {
		if l.liveness(secret.Token) != plan.Unknown {
			continue
		} else if liveness, ask := plan.LivenessOf(secret, l.listing, suspect); ask {
			doubted = append(doubted, secret)
		} else {
			l.note(secret.Token, liveness)
		}
	}
	doubted = plan.ToAsk(doubted, max(0, l.times.budget.PerMinute()-l.asked), l.login.isOpen() && l.listing != nil, l.times.Now())
	l.asked += len(doubted)
	Each(len(doubted), func(i int) { l.note(doubted[i].Token, l.ask(doubted[i].Token)) })
}

// list gets Dfns's list from the run's login or else, with one request, on the bearer of one of the secrets.
func (l *livenessCheck) list(secrets []plan.Secret) {
	if listingToken := plan.ListingToken(secrets, l.dfns.BaseURL, l.times.Now()); listingToken != nil && !l.login.isOpen() && !l.listedOnce {
		l.listedOnce = true
		session := l.dfns.Session(listingToken.AuthToken, "", nil)
		tokens, err := session.ListOnce(l.times.work)
		if errors.Is(err, pat.ErrPartial) { // it has pages
			tokens, err = session.List(l.times.work)
		}
		switch {
		case err == nil:
			l.listing = plan.NewListing(tokens)
			l.note(listingToken, plan.Works)
		case pat.TurnedAway(err):
			l.note(listingToken, plan.Dead)
			_, _ = l.login.session() // to replace it, which reports the error
		case pat.Status(err) != http.StatusForbidden: // where tokens may not list
			l.runLog.log.Warn("tokens not checked", "error", oneLine(err))
		}
	}
	if l.login.isOpen() && l.listing == nil {
		l.listing, _ = l.login.listing() // the sweep reports the error
	}
}

// ask makes one attempt on the token's own bearer.
func (l *livenessCheck) ask(token *dfnscreds.Secret) plan.Liveness {
	l.mu.Lock()
	pointless := l.noAnswer
	l.mu.Unlock()
	session, err := sessionOf(l.dfns, token)
	if pointless || err != nil {
		return plan.Unknown
	}
	switch _, err := session.TestSignature(l.times.work, token.TokenID); {
	case err == nil || errors.Is(err, pat.ErrNotEnrolled):
		return plan.Works
	case pat.TurnedAway(err):
		return plan.Dead
	case pat.Status(err) != http.StatusForbidden && token.BaseURL == l.dfns.BaseURL:
		l.mu.Lock()
		defer l.mu.Unlock()
		l.noAnswer = true
	}
	return plan.Unknown
}

// sessionOf is a session on a stored bearer. That goes only where it came from, which the settings may no longer name.
func sessionOf(dfns *pat.Client, token *dfnscreds.Secret) (*pat.Session, error) {
	config := dfns.Config
	config.BaseURL, config.AppID = token.BaseURL, token.AppID
	origin, err := pat.New(config)
	if err != nil {
		return nil, err
	}
	return origin.Session(token.AuthToken, token.CredID, nil), nil
}

// checkToken asks Dfns whether it accepts a stored token, and tries until it has an answer.
func checkToken(ctx context.Context, dfns *pat.Client, token *dfnscreds.Secret) error {
	session, err := sessionOf(dfns, token)
	if err != nil {
		return err
	}
	return session.Check(ctx, token.TokenID)
}
