package rotation

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/text"
)

// fulfilled reports whether the run has seen all that the mark asks for done.
// Another user's token keeps no mark on, since no later run could archive it.
func (v *revocation) fulfilled() bool {
	return v.result.Outcome != Failed && v.markErr == nil && v.doubts == nil &&
		!slices.ContainsFunc(v.targets, func(t *target) bool { return t.err != nil && !errors.Is(t.err, errOtherUser) })
}

// outcome is the result of the replacement, with what was archived and what could not be.
func (v *revocation) outcome() SecretResult {
	result := v.result
	var otherUsers []string
	for _, t := range v.targets {
		switch {
		case t.err == nil:
			result.Revoked = append(result.Revoked, t.ID)
		case errors.Is(t.err, errOtherUser):
			otherUsers = append(otherUsers, t.ID)
		default:
			result = result.fail(fmt.Errorf("token %s was NOT revoked: %w", t.ID, t.err))
		}
	}
	for _, doubt := range v.doubts {
		result = result.fail(doubt)
	}
	switch name := v.secret.Name; {
	case v.fulfilled():
		result.Stopped = result.Outcome == Paused && result.TokenID == ""
	case errors.Is(v.secret.ReadErr, managed.ErrNoSecret) && strings.Contains(name, ":secret:"):
		result = result.fail(fmt.Errorf("patrol archived %s named for this ARN. One that was renamed cannot be traced: look for it in the Dfns dashboard, as patrol's user",
			text.Count(len(result.Revoked), "token")))
	case v.secret.Deleted:
		result = result.fail(fmt.Errorf("no tick will finish this: restore the secret first, and then run `patrol revoke %s` again", name))
	case v.markErr != nil:
		result = result.fail(fmt.Errorf("the secret could not be labelled, and a tick may not finish this, so run `patrol revoke %s` again: %w", name, v.markErr))
	default:
		result.CutShort = result.noRoom && v.secret.Revoking() // a secret with no version can take no mark
	}
	if otherUsers != nil {
		result.unrevocable = fmt.Errorf("NOT known to be archived: %s, which Dfns refuses now, but which patrol's present user cannot archive. "+
			"Keep the earlier user deactivated until they expire, or archive them as that user", text.Some(otherUsers, 20))
	}
	return result
}

// report logs an operator's revocations, and names the live tokens that they could not reach. No tick could
// reach those either, so they fail the command and keep no mark on. results are in the order of secrets.
func (r revoker) report(secrets []plan.Secret, results []SecretResult) Result {
	whole := Result{Secrets: results}
	var unowned plan.Listing
	if r.login.isOpen() {
		if listing, err := r.login.listing(); err == nil { // drive has reported the error
			present, _ := r.store.List(r.times.cleanup) // without it, more tokens are in doubt
			unowned, whole.OtherTokens = plan.Unowned(listing, secrets, present), []OtherToken{}
		}
	}
	for _, result := range results {
		for _, id := range result.Revoked {
			delete(unowned, id)
		}
	}
	for _, token := range unowned.OldestFirst() {
		whole.OtherTokens = append(whole.OtherTokens, OtherToken{token.ID, token.Name})
	}
	for i, secret := range secrets {
		if results[i].unrevocable != nil {
			results[i] = results[i].fail(results[i].unrevocable)
		}
		if ids := plan.FromEarlierSecret(secret.Secret, r.reader.prefix, unowned, r.dfns.Now()); ids != nil && secret.ReplicaErr() == nil {
			results[i] = results[i].fail(fmt.Errorf("NOT revoked: %s, which may be from a deleted secret of this name, or be someone else's. "+
				"Run `patrol revoke` with the deleted secret's ARN, or archive what is yours in the Dfns dashboard", text.Some(ids, 20)))
		}
		r.runLog.attempt(results[i])
	}
	return whole
}
