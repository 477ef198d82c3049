package rotation

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// revoke rotates a secret and archives its other tokens. Every part is tried
// whatever became of the one before: a leaked token has to go even if the
// secret is paused, deleted or badly tagged, or no new token can be minted.
func (r *run) revoke(st State) SecretResult {
	if st.ARN == "" {
		return st.failed(st.readErr)
	}
	// The mark comes first, so that a tick finishes the job if this run cannot.
	markErr := errors.Join(r.mark(st), r.release(st, st.Labels[managed.Pending]))
	// So does the list: a token minted after it, by a rival revoke, is not ours to archive.
	_, _ = r.tokens() // archiveOld reports the error
	res := r.rotate(st, "")
	if res.holdsToken() {
		return r.conclude(st, st.Current.ID, r.archiveOld(st, res, time.Time{}))
	}

	res.TokenID, res.ExpiresAt, res.token = "", time.Time{}, nil
	res = r.archiveOld(st, res, time.Time{})
	// A stale read or a racing tick may have made another of those tokens current.
	if now := r.load(r.cleanup, st.ARN, managed.Version{}); now.Token != nil && slices.Contains(res.Revoked, now.Token.TokenID) {
		markErr = r.mark(now)
	}
	if markErr != nil {
		res = res.fail(fmt.Errorf("the secret is not marked as due, so run `patrol revoke %s` again: %w", st.Name, markErr))
	}
	return res
}

func (r *run) mark(st State) error {
	if st.Token == nil || st.Labels[managed.Revoking] == st.Current.ID {
		return nil
	}
	return r.store.MoveLabel(r.cleanup, st.ARN, managed.Revoking, st.Labels[managed.Revoking], st.Current.ID)
}

// resume is a tick's part in a revocation that did not finish. It archives only
// the marked token and older ones, so a mark that is read stale, or whose
// revocation is still running, costs no token that came after.
func (r *run) resume(st State, res SecretResult) SecretResult {
	marked := st.Labels[managed.Revoking]
	if marked == "" || r.event.DryRun || !res.holdsToken() {
		return res
	}
	if st = r.load(r.work, st.ARN, managed.Version{}); st.readErr != nil {
		return res.fail(st.readErr)
	}
	if res.Outcome == Fresh && st.Token != nil {
		// The revocation may have archived a token that a racing run then stored.
		if dead, err := r.refused(st.Token); err != nil {
			return res.fail(err)
		} else if dead {
			res = r.rotate(st, "its token was revoked")
		}
	}
	v, err := r.store.Version(r.work, st.ARN, marked)
	if err != nil {
		return res.fail(err)
	}
	if old := st.holding(v); old.Token != nil && res.holdsToken() {
		res = r.conclude(st, marked, r.archiveOld(old, res, old.Token.IssuedAt))
	}
	return res
}

// conclude takes the mark off a revocation that has succeeded. The version
// keeps another, in case someone rolls back to it.
func (r *run) conclude(st State, marked string, res SecretResult) SecretResult {
	if res.Outcome == Failed || st.Token == nil {
		return res
	}
	err := r.store.MoveLabel(r.cleanup, st.ARN, managed.Revoked, st.Labels[managed.Revoked], marked)
	if err == nil || errors.Is(err, managed.ErrLabelMoved) {
		err = r.store.MoveLabel(r.cleanup, st.ARN, managed.Revoking, marked, "")
	}
	if err != nil && !errors.Is(err, managed.ErrLabelMoved) {
		r.warn("mark the revocation of "+st.Name+" as done", err)
	}
	return res
}

// archiveOld archives st's unexpired tokens, other than the one in res. With a
// cutoff, it leaves those made since, unless st's value names them. Deactivated
// ones go too, since they can be switched back on.
func (r *run) archiveOld(st State, res SecretResult, cutoff time.Time) SecretResult {
	listed, listErr := r.tokens()
	var doomed []pat.Token
	for _, t := range listed {
		name, ok := managed.ParseTokenName(t.Name)
		owned := name.Owner == managed.Owner(st.ARN) && (cutoff.IsZero() || t.Created.Before(cutoff))
		// A value that was restored from another secret has that one's tokens.
		named := st.Token != nil && (t.ID == st.Token.TokenID || t.ID == st.Token.PreviousTokenID)
		if ok && (owned || named) && t.ID != res.TokenID && !name.Expired(r.dfns.Now()) {
			doomed = append(doomed, t)
		}
	}
	slices.SortFunc(doomed, func(a, b pat.Token) int { return a.Created.Compare(b.Created) })
	errs := make([]error, len(doomed))
	each(len(doomed), func(i int) { errs[i] = r.archive(r.cleanup, doomed[i].ID, "revoked") })
	for i, t := range doomed {
		switch {
		case errs[i] == nil:
			res.Revoked = append(res.Revoked, t.ID)
		case perhapsArchived(t, errs[i]):
			r.warn("confirm that inactive token "+t.ID+" is archived", errs[i])
		default:
			res = res.fail(fmt.Errorf("token %s was NOT revoked: %w", t.ID, errs[i]))
		}
	}
	if t := st.Token; t != nil && !t.Expired(r.dfns.Now()) && !slices.ContainsFunc(doomed, func(d pat.Token) bool { return d.ID == t.TokenID }) {
		if err := r.revokeUnlisted(t, listed); err != nil {
			res = res.fail(fmt.Errorf("token %s was NOT revoked: %w", t.TokenID, err))
		}
	}
	if listErr != nil {
		res = res.fail(fmt.Errorf("tokens may still be live, since they could not be listed: %w", listErr))
	}
	return res
}

// revokeUnlisted deals with a stored token that the list did not show as
// patrol's. It may be gone already, or be another user's, and Dfns answers an
// archive of either with 404. So only the refusal of its bearer counts.
func (r *run) revokeUnlisted(t *dfnscreds.Secret, listed map[string]pat.Token) error {
	byHand := errors.New("it still works, and is not one that patrol may archive: archive it in the Dfns dashboard")
	if _, otherName := listed[t.TokenID]; t.BaseURL != r.env.APIURL {
		return byHand
	} else if !otherName {
		if err := r.archive(r.cleanup, t.TokenID, "revoked"); err != nil {
			return err
		}
	}
	dead, err := r.refused(t)
	if err == nil && !dead {
		return byHand
	}
	return err
}

// refused reports whether Dfns turns the token's bearer away.
func (r *run) refused(t *dfnscreds.Secret) (bool, error) {
	err := r.dfns.Session(t.AuthToken, "", nil).Check(r.cleanup, t.TokenID)
	if pat.Status(err) == http.StatusUnauthorized {
		return true, nil
	}
	return false, err
}
