package rotation

import (
	"errors"
	"slices"
	"sync"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// sweeper archives patrol's expired tokens, and live ones that were never stored.
type sweeper struct {
	times  *deadlines
	reader reader
	store  *managed.Store
	dfns   *pat.Client
	login  *login
	runLog *runLog
	known  scope

	background    sync.WaitGroup // the run's end waits for it
	share, litter sync.WaitGroup
	begun         bool
	waiting       []pat.Token // expired, and past the share
}

// scope is the secrets that a run has read.
type scope struct {
	secrets []plan.Secret
	// complete means that the sweep need look for no other secret.
	complete bool
}

// takeShare begins the sweep in the background, beside so many rotations, as soon as the run logs in.
func (s *sweeper) takeShare(rotations int) {
	s.share.Go(func() {
		if s.login.await() {
			s.begin(rotations)
		}
	})
}

// takeTheRest ends the sweep in the background, if the run has logged in.
func (s *sweeper) takeTheRest() {
	s.login.settle()
	s.background.Go(func() {
		if s.share.Wait(); s.login.isOpen() && !s.begun {
			s.begin(0)
		}
		s.archiveAll(s.waiting, plan.Expired)
		s.litter.Wait()
	})
}

func (s *sweeper) begin(rotations int) {
	s.begun = true
	listing, err := s.login.listing()
	if err != nil {
		s.warn("list the tokens", err)
		return
	}
	sorted := plan.SortTokens(listing, s.known.secrets, s.dfns.Now())
	s.litter.Go(func() { s.sweepLitter(sorted.Settled) })
	expired, done := sorted.Expired, 0
	archiveShare := func() {
		share := max(done, min(len(expired), plan.ArchivesBeside(len(expired), rotations, len(s.known.secrets), s.times.budget.PerMinute())))
		s.archiveAll(expired[done:share], plan.Expired)
		done = share
	}
	archiveShare()
	if len(sorted.Backlog) > 0 && s.leftTheList(expired[0]) {
		expired = slices.Concat(expired, sorted.Backlog)
		archiveShare()
	}
	s.waiting = expired[done:]
}

// leftTheList looks for a token that was just archived. If it is still listed, so
// are all the others, and the backlog is only history. If it is gone, the backlog is real.
func (s *sweeper) leftTheList(archived pat.Token) bool {
	if s.times.late() {
		return false
	}
	after, err := s.login.list()
	if err != nil {
		s.warn("list the tokens", err)
	}
	_, stays := after[archived.ID]
	return err == nil && !stays
}

// sweepLitter archives those of the live tokens, given by owner, that were minted and never stored.
func (s *sweeper) sweepLitter(settled map[string][]pat.Token) {
	secrets := s.owners(settled)
	Each(len(secrets), func(i int) {
		litter, err := s.neverStored(secrets[i], settled[tokenname.Owner(secrets[i].ARN)])
		if err != nil {
			s.runLog.warn("check the tokens of "+secrets[i].Name, err)
		}
		s.archiveAll(litter, plan.NeverStored)
	})
}

// owners returns the managed secrets that own any of the tokens. A token with
// no such owner may be another stack's, and is left to expire.
func (s *sweeper) owners(tokens map[string][]pat.Token) []plan.Secret {
	owning := func(secrets []plan.Secret) []plan.Secret {
		return slices.DeleteFunc(slices.Clone(secrets), func(secret plan.Secret) bool { return tokens[tokenname.Owner(secret.ARN)] == nil })
	}
	owners := owning(s.known.secrets)
	if len(owners) == len(tokens) || s.known.complete {
		return owners
	}
	all, err := s.reader.survey(s.times.work, nil)
	if err != nil {
		s.runLog.warn("look for tokens that were never stored", err)
		return owners
	}
	return owning(all)
}

// neverStored returns those of the secret's tokens that are certain to be in
// none of its versions. Any doubt leaves a token alone, since it may be in use.
func (s *sweeper) neverStored(secret plan.Secret, tokens []pat.Token) ([]pat.Token, error) {
	suspects := plan.NotIn(secret.Current, tokens)
	if len(suspects) == 0 || secret.ReadErr != nil || s.times.late() {
		return nil, nil //nolint:nilerr // an unreadable secret fails on its own account
	}
	history, err := s.store.History(s.times.work, secret.ARN)
	if err != nil {
		return nil, err
	}
	suspects = plan.Traceable(secret.ARN, history, suspects, s.dfns.Now())
	for _, listed := range history {
		if len(suspects) == 0 {
			break
		}
		version, err := s.store.Version(s.times.work, secret.ARN, listed.ID)
		if err != nil {
			return nil, err
		}
		suspects = plan.NotIn(version, suspects)
	}
	return suspects, nil
}

func (s *sweeper) archiveAll(tokens []pat.Token, why plan.Why) {
	Each(len(tokens), func(i int) {
		// While there are rotations, only clean-up's own share is asked for, so it need not queue behind them.
		ctx, release, err := s.times.start(plan.ArchiveCost, true)
		if err != nil {
			return // the next run that logs in finds it again
		}
		defer release()
		// An expired token that is inactive may be archived already, and is dead either way.
		if err := s.login.archive(ctx, tokens[i].ID, nil, why); err != nil && (tokens[i].Active || !errors.Is(err, pat.ErrWrongState)) {
			s.warn("archive token "+tokens[i].ID, err)
		}
	})
}

// warn lets pass what only did not fit, since a later run takes it up.
func (s *sweeper) warn(what string, err error) {
	if !pat.Throttled(err) {
		s.runLog.warn(what, err)
	}
}
