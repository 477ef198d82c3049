package rotation

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// A revocation is a mark and one driver. The mark is the label PATROL_REVOKING on a version, and
// says that its token and all before it must be archived. drive does that, whoever calls it.
//
// Each revocation moves the mark to the newest version, and a run takes it off only from the version
// that it has dealt with. Both are compare-and-swaps, so an earlier revocation cannot clear a later one's mark.

// maxTries bounds how often a run starts again because other runs keep changing the secret.
const maxTries = 3

// revoker answers a leak.
type revoker struct {
	times         *deadlines
	reader        reader
	store         *managed.Store
	dfns          *pat.Client
	login         *login
	replacer      replacer
	livenessCheck *livenessCheck
	runLog        *runLog
}

// revocation is one run's work on one secret.
type revocation struct {
	// secret has the labels where this run wants them, even if it could not write them, so that the tokens go all the same.
	secret plan.Secret
	demand plan.Demand // Urgent only in the run that is the `revoke` itself
	// forCommand means that `patrol revoke` waits for the result, and so that a paused secret is to keep no token.
	forCommand bool
	open       bool // drive has more to do

	toRevoke plan.ToRevoke
	targets  []*target
	result   SecretResult // of the replacement
	markErr  error
	doubts   []error // why targets may lack a token
}

// revoke marks each secret's current version, and drives the revocations.
func (r revoker) revoke(secrets []plan.Secret, demand plan.Demand, list func() (plan.Listing, error)) []SecretResult {
	return r.drive(secrets, list, revocation{demand: demand, forCommand: true}, func(v *revocation) {
		for try := 1; ; try++ {
			if v.markErr = r.mark(v, v.secret.Labels[managed.Current]); !errors.Is(v.markErr, managed.ErrLabelMoved) || try == maxTries {
				return
			}
			_ = r.times.Sleep(r.times.cleanup, time.Duration(try-1)*time.Second) // for a read that lags; the read reports a deadline
			v.secret = r.reload(v.secret)
		}
	})
}

// finish drives the revocations that earlier runs left unfinished.
func (r revoker) finish(secrets []plan.Secret, demand plan.Demand, forCommand bool) []SecretResult {
	return r.drive(secrets, r.login.listing, revocation{demand: demand, forCommand: forCommand}, func(v *revocation) {
		switch labels := v.secret.Labels; {
		case v.secret.ARN == "":
		case labels[managed.Revoking] == "" && labels[managed.Revoked] == "":
			v.open, v.result = false, failed(v.secret, fmt.Errorf("it has no revocation to finish: run `patrol revoke %s`", v.secret.Name))
		case !v.secret.Revoking(): // another run took the mark off, or the read lags: only Dfns can say that the tokens are dead
			v.markErr = r.mark(v, labels[managed.Revoked])
		case labels[managed.Revoking] == labels[managed.Current]: // a run may have died before the second label
			r.moveMark(v, labels[managed.Current])
		}
	})
}

// drive takes marked secrets towards done: it replaces their tokens, archives the old ones, and takes the marks off.
// It tries every step whatever became of the one before, since a leaked token has to go even if the secret is paused,
// deleted or badly tagged, or no new token can be minted. All the secrets take each step together, since they share one budget.
func (r revoker) drive(secrets []plan.Secret, list func() (plan.Listing, error), asked revocation, begin func(*revocation)) []SecretResult {
	revocations := make([]*revocation, len(secrets))
	Each(len(secrets), func(i int) {
		v := asked
		switch v.secret, revocations[i] = secrets[i], &v; {
		case v.secret.ARN == "" && !errors.Is(v.secret.ReadErr, managed.ErrNoSecret):
			v.result = failed(v.secret, v.secret.ReadErr)
		case v.secret.ReplicaErr() != nil:
			v.result = failed(v.secret, fmt.Errorf("nothing was revoked: %w", v.secret.ReplicaErr()))
		default:
			v.open = true
			begin(&v)
		}
	})
	for try := 1; ; try++ {
		open := slices.DeleteFunc(slices.Clone(revocations), func(v *revocation) bool { return !v.open })
		if len(open) == 0 {
			break
		}
		// The list comes before any mint, so that no new token, this run's or another's, is taken for an old one.
		listing, err := list()
		Each(len(open), func(i int) {
			if err != nil {
				open[i].doubts = append(open[i].doubts, fmt.Errorf("tokens may still be live, since they could not be listed: %w", err))
			}
			r.findTargets(open[i], listing, "")
			r.markNewest(open[i])
		})
		r.replaceAndArchive(open, listing)
		Each(len(open), func(i int) { r.conclude(open[i], listing, try == maxTries) })
		list = r.login.list
	}
	results := make([]SecretResult, len(secrets))
	for i, v := range revocations {
		results[i] = v.outcome()
	}
	return results
}

// mark puts both labels on a version, and cancels any native rotation. PATROL_REVOKED comes second,
// since on its own it says that the revocation is done.
func (r revoker) mark(v *revocation, versionID string) error {
	err := r.label(v, managed.Revoking, versionID)
	if err == nil {
		err = r.label(v, managed.Revoked, versionID)
	}
	v.secret.Labels[managed.Revoked] = versionID
	if dropErr := dropLabel(r.times.cleanup, r.store, v.secret.ARN, managed.Pending, v.secret.Labels[managed.Pending]); dropErr != nil {
		return errors.Join(err, dropErr)
	}
	delete(v.secret.Labels, managed.Pending)
	return err
}

// label moves one label to a version, unless another run has put it on a third.
func (r revoker) label(v *revocation, label, versionID string) (err error) {
	if on := v.secret.Labels[label]; on != versionID && versionID != "" {
		err = r.store.MoveLabel(r.times.cleanup, v.secret.ARN, label, on, versionID)
		if errors.Is(err, managed.ErrLabelMoved) && on != "" { // it may have been taken off, or be there already
			err = r.store.MoveLabel(r.times.cleanup, v.secret.ARN, label, "", versionID)
		}
		v.secret.Labels[label] = versionID
	}
	return err
}

// moveMark is mark for a revocation that is under way. If another has moved the mark meanwhile, conclude finds it.
func (r revoker) moveMark(v *revocation, versionID string) {
	if err := r.mark(v, versionID); !errors.Is(err, managed.ErrLabelMoved) {
		v.markErr = err
	}
}

// markNewest moves the mark to a version that is newer than the current one, as there is after a rollback
// or in a native rotation. Otherwise a later run could take that version for the replacement.
func (r revoker) markNewest(v *revocation) {
	if newest := v.toRevoke.Newest(); v.toRevoke.Unreplaced && v.markErr == nil {
		if err := r.label(v, managed.Revoking, newest); !errors.Is(err, managed.ErrLabelMoved) {
			v.markErr = err
		}
	}
}

// reload reads a secret again. If even its labels cannot be read, the earlier read has to do.
func (r revoker) reload(secret plan.Secret) plan.Secret {
	if now := r.reader.load(r.times.cleanup, cmp.Or(secret.ARN, secret.Name), secret.Current); now.ARN != "" {
		return now
	}
	return secret
}

// replace gives the secret a new token if the one that it holds is to be revoked, is dead or is due.
func (r revoker) replace(v *revocation, listing plan.Listing) {
	if v.secret.ARN == "" {
		v.result = failed(v.secret, v.secret.ReadErr)
		return
	}
	now, demand := r.reload(v.secret), v.demand // it may have waited minutes for the archives
	mustGo := demand.Urgent || now.Revoked() || now.Token != nil && v.toRevoke.Holds(now.Token.TokenID)
	if mustGo {
		demand = demand.Because(plan.ReasonRevocation)
	}
	var result SecretResult
	switch {
	case !now.Paused() && r.replacer.replacedByRival(v.secret, now, demand):
		result = resultOf(now, Fresh, lostRace)
	case !mustGo && r.livenessCheck.liveness(now.Token) == plan.Dead:
		result = r.replacer.replace(now, demand.Because(plan.ReasonSwitchedOff))
	default:
		result = r.replacer.replace(now, demand)
	}
	switch {
	case result.Outcome == Fresh && v.toRevoke.Holds(result.TokenID):
		result = result.cutShort(errors.New("the secret still holds a revoked token: the next tick tries again")).withoutToken()
	case !mustGo || result.holdsToken():
	case result.Outcome == Deferred: // its consumers are about to lose their token
		result = result.cutShort(fmt.Errorf("the revocation is not finished, since there was no room for a new token (%s): the next tick tries again", result.Reason)).withoutToken()
	default:
		result = result.withoutToken()
	}
	if result.Outcome != Fresh || result.TokenID != v.result.TokenID { // or else an earlier try stored it
		v.result = result
	}
	// After a read that lagged, or a race, the version that was replaced is a later one than was marked.
	if mustGo && result.Outcome == Rotated && result.replacedVersion != v.secret.Labels[managed.Revoked] {
		r.moveMark(v, result.replacedVersion)
		r.findTargets(v, listing, result.TokenID)
	}
}

// conclude takes the mark off if all went well. It then reads the secret again, and
// keeps the revocation open if another run has marked it anew, or has stored a token that must go too.
func (r revoker) conclude(v *revocation, listing plan.Listing, lastTry bool) {
	marked := v.secret.Labels[managed.Revoking]
	if v.open = false; v.secret.ARN == "" || v.secret.Deleted {
		return
	}
	if v.fulfilled() {
		if err := dropLabel(r.times.cleanup, r.store, v.secret.ARN, managed.Revoking, marked); err != nil {
			r.runLog.warn("mark the revocation of "+v.secret.Name+" as done", err)
		}
	}
	switch now := r.reader.load(r.times.cleanup, v.secret.ARN, v.secret.Current); {
	case now.ARN == "":
		v.doubts = append(v.doubts, fmt.Errorf("another run may have stored a token meanwhile, so run `patrol revoke %s` again: %w", v.secret.Name, now.ReadErr))
		return
	case v.holdsLateToken(now, listing):
		v.secret = now
		r.moveMark(v, now.Labels[managed.Current])
	case now.Revoking() && now.Labels[managed.Revoking] != marked:
		v.secret = now
	default:
		return
	}
	if lastTry {
		v.result = v.result.cutShort(errors.New("the revocation is not finished, since other runs keep changing the secret: the next tick tries again"))
	}
	v.open, v.demand = v.fulfilled(), plan.Demand{Overwrite: v.demand.Overwrite}
}

// holdsLateToken reports whether the secret, as it is now, holds a token that the mark does not cover and that must go too.
func (v *revocation) holdsLateToken(now plan.Secret, listing plan.Listing) bool {
	changed := now.Labels[managed.Current] != v.secret.Labels[managed.Revoked]
	switch {
	case now.Paused() && v.forCommand: // it is to keep none, whoever stored it
		return changed || v.result.holdsToken() || now.Labels[managed.Pending] != ""
	case now.Paused():
		return storedDuringStop(v.result, v.result.before, now.Secret)
	}
	// The `revoke` stored nothing, and the token is not known to be newer than the command.
	return v.demand.Urgent && changed && !v.result.holdsToken() && !plan.Satisfies(now, v.demand, listing)
}

// A secret that is paused and revoked is to have no token, but a run that began before the pause may still store one.
// The revocation marks and then looks for a token, and that run stores and then looks for the mark. So one sees the other.

// storedDuringStop reports whether a run has stored a token in a secret that was paused and revoked since it read it.
func storedDuringStop(result SecretResult, before plan.Secret, now managed.Secret) bool {
	revoked := now.Labels[managed.Revoked]
	return result.Outcome == Rotated && now.Paused() && revoked != "" && (revoked != before.Labels[managed.Revoked] || revoked == before.Current.ID)
}

// takeBackIfStopped revokes the token that a rotation has just stored, if the secret was paused and revoked meanwhile.
func (r revoker) takeBackIfStopped(before plan.Secret, result SecretResult) SecretResult {
	if result.Outcome != Rotated {
		return result
	}
	now, err := r.store.Describe(r.times.cleanup, before.ARN)
	if err != nil {
		r.runLog.warn("check that "+before.Name+" was not paused and revoked meanwhile", err)
	}
	if !storedDuringStop(result, before, now) {
		return result
	}
	secret := r.reader.load(r.times.cleanup, before.ARN, managed.Version{})
	if secret.ARN != "" && !secret.Paused() { // the first read lagged behind a `resume`
		return result
	}
	result = r.revoke([]plan.Secret{secret}, plan.Revocation(false), r.login.list)[0]
	result.Name, result.Reason = before.Name, "it got a token while it was paused and revoked"
	return result
}
