package rotation

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// maxTurns bounds the search for a free version id. A secret holds about 100 versions.
const maxTurns = 128

const lostRace = "another invocation rotated it first"

// replacer gives a secret a new current token, for the schedule and for a revocation.
type replacer struct {
	times   *deadlines
	reader  reader
	store   *managed.Store
	planner planner
	minter  *minter
	login   *login
}

// replace plans for a secret that was just read, and carries the plan out.
func (r replacer) replace(secret plan.Secret, demand plan.Demand) SecretResult {
	return r.carryOut(r.planner.plan(secret, demand))
}

// carryOut gives the secret a new token if the task says so. An early one, whatever its cause,
// must leave the versions that a revocation needs, and a person hears of it if it keeps happening.
func (r replacer) carryOut(t task) SecretResult {
	now, life := r.times.Now(), t.secret.Spec.Life()
	if t.Action != plan.Replace {
		return t.result()
	} else if !plan.IsEarly(t.secret, t.demand, now) {
		return r.mintAndCommit(t)
	}
	history, _ := r.store.History(r.times.work, t.secret.ARN) // without it, the consumers' need comes first
	cause := plan.WhyEarly(t.secret, t.Reason)
	if !plan.MayReplaceEarly(history, life, now) {
		result := failed(t.secret, plan.NoVersionToSpare(t.secret, cause))
		result.rationed, result.whyEarly = true, cause
		return result
	}
	result := r.mintAndCommit(t)
	result.churning, result.whyEarly = result.Outcome == Rotated && plan.Churning(history, life, now), cause
	return result
}

// mintAndCommit mints a token and makes it current, or yields to the invocation that got there first.
func (r replacer) mintAndCommit(t task) SecretResult {
	// The list comes before the mint. A later one could show a rival's token as old, and ours
	// would then be stored after it, although the rival may be a revocation that archives ours.
	r.listingFor(t.demand)
	token, err := r.minter.mint(t.secret, t.signingKey, t.demand.Overwrite)
	if err != nil {
		return r.failOrYield(t, err)
	}
	base := t.secret
	winner, err := r.commit(&base, token, t.demand)
	switch {
	case err != nil:
		giveUp(r.login, token, err)
		return r.failOrYield(t, err)
	case winner != nil:
		r.login.discard(token.TokenID)
		return resultOf(*winner, Fresh, lostRace)
	}
	result := newResult(t.secret.Name, Rotated, token, t.Reason)
	result.before, result.replacedVersion = t.secret, base.Current.ID
	return result
}

// commit stores token as the successor of base, which it moves on past a version that will not do. It returns nil if
// token is now current, and otherwise the secret as another invocation left it.
func (r replacer) commit(base *plan.Secret, token *dfnscreds.Secret, demand plan.Demand) (*plan.Secret, error) {
	turn := 0
	for range maxTurns {
		where := managed.Write{ARN: base.ARN, VersionID: plan.SuccessorID(base.ARN, base.Current.ID, turn), Label: managed.Current}
		err := storeToken(r.times.work, r.store, token, where)
		taken, collided := errors.AsType[*managed.TakenError](err)
		if !collided {
			return nil, err
		}
		winner, err := r.winner(*base, taken.By)
		if err != nil {
			return nil, err
		}
		switch plan.AfterCollision(*base, winner, demand, r.listingFor(demand)) {
		case plan.Yield:
			return &winner, nil
		case plan.NextTurn:
			turn++
		case plan.Reread:
			err = r.times.Sleep(r.times.work, time.Second)
		case plan.Succeed:
			*base, turn, err = winner, 0, winner.Blocked(demand.Overwrite)
		}
		if err == nil {
			err = r.minter.prove(token)
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, fmt.Errorf("found no free version id in %d tries", maxTurns)
}

// winner returns the secret as it stands after rival took the version id.
func (r replacer) winner(base plan.Secret, rival managed.Version) (winner plan.Secret, err error) {
	if rival.ID != "" && !rival.Has(managed.Current) {
		rival, err = r.store.Current(r.times.work, base.ARN)
	}
	return base.Holding(rival), err
}

// listingFor waits for Dfns's list only if the demand depends on it.
func (r replacer) listingFor(demand plan.Demand) plan.Listing {
	if !demand.ByOperator {
		return nil
	}
	listing, _ := r.login.listing() // the sweep reports the error
	return listing
}

// failOrYield is the task's failure, unless it only did not fit, or the new token was refused
// because a revocation, which archives tokens in flight too, has rotated the secret meanwhile.
func (r replacer) failOrYield(t task, err error) SecretResult {
	if pat.Throttled(err) {
		return resultOf(t.secret, Deferred, t.Reason+", but "+oneLine(err))
	}
	if pat.TurnedAway(err) && r.login.isOpen() {
		now := r.reader.load(r.times.work, t.secret.ARN, t.secret.Current)
		if r.replacedByRival(t.secret, now, t.demand) {
			return resultOf(now, Fresh, lostRace)
		}
	}
	return failed(t.secret, err)
}

// replacedByRival reports whether another invocation has met the demand between two reads of a secret.
func (r replacer) replacedByRival(before, now plan.Secret, demand plan.Demand) bool {
	return now.Current.ID != before.Current.ID && now.Due(r.planner.org, r.times.Now()) == "" && plan.Satisfies(now, demand, r.listingFor(demand))
}

// storeToken is the one way that a token is stored. where says in which version, and under which label.
func storeToken(ctx context.Context, store *managed.Store, token *dfnscreds.Secret, where managed.Write) error {
	value, err := token.Encode()
	if err != nil {
		return err
	}
	where.Value, where.Hide = redact.New(string(value)), []redact.String{token.AuthToken, token.PrivateKey}
	return store.Put(ctx, where)
}

// giveUp discards a token after writeErr. If the write may have happened,
// consumers may hold the token, so it is left for a later sweep to judge.
func giveUp(login *login, token *dfnscreds.Secret, writeErr error) {
	if !errors.Is(writeErr, managed.ErrMaybeStored) {
		login.discard(token.TokenID)
	}
}

// dropLabel takes a label off a version, unless it has gone from there already.
func dropLabel(ctx context.Context, store *managed.Store, arn, label, versionID string) error {
	if versionID == "" {
		return nil
	}
	if err := store.MoveLabel(ctx, arn, label, versionID, ""); !errors.Is(err, managed.ErrLabelMoved) {
		return err
	}
	return nil
}
