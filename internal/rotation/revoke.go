package rotation

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
)

// revoke rotates a secret and archives its other tokens. Every part is tried
// whatever became of the one before: a leaked token has to go even if the
// secret is paused, deleted or badly tagged, or no new token can be minted.
func (r *run) revoke(st State) SecretResult {
	if st.ARN == "" {
		return st.failed(st.readErr)
	}
	// The marks come first, so that a tick finishes the job if this run cannot.
	markErr := errors.Join(r.mark(&st), r.release(st, st.Labels[managed.Pending]))
	// So does the list: a token minted after it, by a rival revoke, is not ours to archive.
	_, _ = r.tokens() // archiveCondemned reports the error
	res := r.rotate(st, "")
	if !res.holdsToken() {
		res.TokenID, res.ExpiresAt, res.token = "", time.Time{}, nil
	}
	c, err := r.condemned(st)
	c.add(st)
	c.all = true
	if res = r.archiveCondemned(st, c, res); err != nil {
		res = res.fail(err)
	}
	if res.Outcome != Failed {
		return r.unmark(st, res)
	}
	// A stale read or a racing tick may have made another of those tokens current.
	if now := r.load(r.cleanup, st.ARN, managed.Version{}); now.Token != nil && slices.Contains(res.Revoked, now.Token.TokenID) {
		markErr = r.mark(&now)
	}
	if markErr != nil {
		res = res.fail(fmt.Errorf("no tick will finish this, so run `patrol revoke %s` again: %w", st.Name, markErr))
	}
	return res
}

// mark labels the current version. Revoking stays where it is if an earlier
// revocation is unfinished, since that one's token must not be forgotten.
func (r *run) mark(st *State) (err error) {
	if st.Current.ID == "" {
		return st.readErr
	}
	for _, label := range []string{managed.Revoking, managed.Revoked} {
		if on := st.Labels[label]; on == "" || label == managed.Revoked && on != st.Current.ID {
			moveErr := r.store.MoveLabel(r.cleanup, st.ARN, label, on, st.Current.ID)
			err, st.Labels[label] = errors.Join(err, moveErr), st.Current.ID
		}
	}
	return err
}

func (r *run) unmark(st State, res SecretResult) SecretResult {
	if err := r.dropLabel(st, managed.Revoking, st.Labels[managed.Revoking]); err != nil {
		r.warn("mark the revocation of "+st.Name+" as done", err)
	}
	return res
}

// resume is a tick's part in a revocation that did not finish. res is what the tick has done so far.
func (r *run) resume(st State, res SecretResult) SecretResult {
	if st.Labels[managed.Revoking] == "" || r.event.DryRun || r.outOfTime() {
		return res
	}
	replaced := res.Outcome == Rotated && st.revoked()
	if st = r.load(r.work, st.ARN, managed.Version{}); st.Labels[managed.Revoking] == "" || st.Deleted {
		return res
	}
	c, err := r.condemned(st)
	if err = errors.Join(st.readErr, err); err != nil {
		return res.fail(err)
	}
	// A mark may be read stale, after later tokens were stored, and must not cost
	// those. Only the run that replaced the marked version knows that there are none.
	c.all = replaced && res.token.PreviousTokenID == c.newestID()

	if res.Outcome == Fresh && st.Token != nil {
		// The value may have been stored again, or be a racing run's token that the revocation archived.
		dead, err := r.refused(st.Token)
		if err != nil {
			return res.fail(err)
		} else if dead || c.holds(st.Token.TokenID) {
			res = r.rotate(st, revocationAsked)
		}
	}
	if res.Outcome == Deferred || res.Outcome == Fresh && c.holds(res.TokenID) { // stale reads: the next tick has another go
		return res
	}
	if res = r.archiveCondemned(st, c, res); res.Outcome == Failed {
		return res
	}
	return r.unmark(st, res)
}
