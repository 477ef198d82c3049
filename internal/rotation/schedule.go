package rotation

import (
	"errors"
	"slices"

	"github.com/patrol-rotator/patrol/internal/managed"
)

// rotateAll handles every secret that the event covers, most urgent first.
func (r *run) rotateAll() ([]SecretResult, error) {
	states, err := r.Survey(r.work, r.event.Secrets)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(states, byUrgency(r.env.Clock.Now()))
	r.surveyed = states

	results := make([]SecretResult, len(states))
	each(len(states), func(i int) {
		if r.event.Revoke && !r.event.DryRun {
			results[i] = r.logged(r.revoke(states[i]))
			return
		}
		results[i] = r.logged(r.resume(states[i], r.rotate(states[i], "")))
		r.releaseStranded(states[i], results[i])
	})
	// An idle tick cannot see a token that was switched off in Dfns. A run that has logged in can.
	if r.open.Load() != nil {
		each(len(states), func(i int) {
			if st := states[i]; results[i].Outcome == Fresh && results[i].token == st.Token && r.switchedOff(st) {
				results[i] = r.logged(r.rotate(st, "its token was deactivated or archived in Dfns"))
			}
		})
	}
	return results, nil
}

// rotate gives one secret a new token if it is due, or if reason says why it should have one anyway.
func (r *run) rotate(st State, reason string) SecretResult {
	res, due := r.decide(st, reason)
	if st.listed && (due || res.Outcome == Failed) {
		// A listing can be minutes old: acting on it could undo an operator's change.
		if due && !r.event.DryRun {
			r.background.Go(func() { _, _ = r.loginKey() }) // a head start; whoever needs the key gets the error
		}
		now := r.load(r.work, st.ARN, st.Current)
		if now.Deleted || errors.Is(now.readErr, managed.ErrNoSecret) {
			return result(st.Name, Paused, nil, "it has been deleted")
		}
		if now.Name = st.Name; now.Current.ID != st.Current.ID {
			reason = "" // it was about the token that has since been replaced
		}
		st = now
		res, due = r.decide(st, reason)
	}
	if !due {
		return res
	}
	key, err := r.signingKey(st.Spec)
	if err != nil {
		return st.failed(err)
	}
	if r.event.DryRun {
		return res
	}
	m, err := r.mint(st, key)
	if err != nil {
		return r.failOrYield(st, err)
	}
	return r.commit(st, m, res.Reason)
}

// decide returns the secret's result if nothing more is done, and whether to rotate it now.
func (r *run) decide(st State, reason string) (SecretResult, bool) {
	if st.Paused() {
		return st.result(Paused, ""), false
	}
	if err := st.Blocked(r.event.Force); err != nil {
		return st.failed(err), false
	}
	switch {
	case r.event.Revoke:
		reason = "revoked"
	case r.event.Force:
		reason = "forced"
	case reason == "":
		reason = st.Due(r.env.Settings, r.env.Clock.Now())
	}
	switch {
	case reason == "":
		return st.result(Fresh, ""), false
	case r.outOfTime() && !r.event.Revoke:
		return st.result(Deferred, reason), false
	}
	return st.result(WouldRotate, reason), true
}
