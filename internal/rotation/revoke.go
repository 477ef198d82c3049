package rotation

import (
	"errors"
	"fmt"
	"slices"
	"time"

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
	// The mark comes first, so that a run that dies still leaves the secret due.
	markErr := r.markRevoked(st)
	// So does the list: a token minted after it, by a rival revoke, is not ours to archive.
	listed, listErr := r.tokens()
	res := r.rotate(st, "")
	replaced := res.Outcome == Rotated || res.Outcome == Fresh

	doomed := r.liveTokens(st, listed)
	if replaced {
		doomed = slices.DeleteFunc(doomed, func(t pat.Token) bool { return t.ID == res.TokenID })
	} else {
		res.TokenID, res.ExpiresAt, res.token = "", time.Time{}, nil
	}
	errs := make([]error, len(doomed))
	each(len(doomed), func(i int) { errs[i] = r.archiveListed(r.cleanup, doomed[i], "revoked") })
	for i, t := range doomed {
		if errs[i] != nil {
			res = res.fail(fmt.Errorf("token %s was NOT revoked: %w", t.ID, errs[i]))
		} else {
			res.Revoked = append(res.Revoked, t.ID)
		}
	}
	if listErr != nil {
		res = res.fail(fmt.Errorf("tokens may still be live, since they could not be listed: %w", listErr))
	}
	if !replaced {
		// A stale read or a racing tick may have left a revoked token in an unmarked version.
		now := r.load(r.cleanup, st.ARN, managed.Version{})
		if now.Token != nil && slices.Contains(res.Revoked, now.Token.TokenID) {
			markErr = r.markRevoked(now)
		}
		if markErr != nil {
			res = res.fail(fmt.Errorf("the secret is not marked as due, so run `patrol rotate %s --force`: %w", st.Name, markErr))
		}
	}
	return res
}

// markRevoked labels the current version, and cancels any native rotation that is under way.
func (r *run) markRevoked(st State) error {
	if st.Deleted {
		return nil
	}
	var err error
	if st.Token != nil && !st.Current.Has(managed.Revoked) {
		err = r.store.MoveLabel(r.cleanup, st.ARN, managed.Revoked, st.Labels[managed.Revoked], st.Current.ID)
	}
	return errors.Join(err, r.release(st, st.Labels[managed.Pending]))
}

// liveTokens returns the secret's unexpired tokens, deactivated ones included,
// since those can be switched back on. With no list, it is the stored token.
func (r *run) liveTokens(st State, listed map[string]pat.Token) []pat.Token {
	var live []pat.Token
	for _, t := range listed {
		if name, ok := managed.ParseTokenName(t.Name); ok && name.Owner == managed.Owner(st.ARN) && !name.Expired(r.dfns.Now()) {
			live = append(live, t)
		}
	}
	if len(listed) == 0 && st.Token != nil {
		live = append(live, pat.Token{ID: st.Token.TokenID, Active: true})
	}
	slices.SortFunc(live, func(a, b pat.Token) int { return a.Created.Compare(b.Created) })
	return live
}
