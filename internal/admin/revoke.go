package admin

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Revocation sees a revocation through, however many runs its budget makes it take.
type Revocation struct {
	Run   func(rotation.Event) (rotation.Result, error) // here, or through the stack's function
	Clock clock.Clock
	Say   Say
}

// Revoke revokes the secrets, and goes on with those that were cut short until two runs in a row get no further.
// One alone may only have met a quota that somebody else had used up.
// The result is that of all the runs together, and is whole even when the error is not nil.
func (r Revocation) Revoke(ctx context.Context, names []string) (whole rotation.Result, err error) {
	for event, stalled := (rotation.Event{Secrets: names, Revoke: true}), false; ; {
		result, err := r.Run(event)
		if len(result.Secrets) == 0 {
			return whole, errors.Join(whole.Err(), err)
		}
		advanced := merge(&whole, result)
		event = next(whole)
		archived, unfinished := 0, 0
		for _, secret := range whole.Secrets {
			if archived += len(secret.Revoked); secret.CutShort {
				unfinished++
			}
		}
		switch {
		case event.Secrets == nil:
			return whole, whole.Err()
		case stalled && !advanced:
			return whole, fmt.Errorf("%w\nthe last two runs got no further, so this command has stopped: every tick goes on trying", whole.Err())
		}
		stalled = !advanced
		r.Say("Archived %s so far, with %d of %s unfinished. Going on in a minute, when the budget allows.",
			text.Count(archived, "token"), unfinished, text.Count(len(whole.Secrets), "secret"))
		// Each invocation starts with an unused budget, so the last one's requests must be a minute old.
		if err := r.Clock.Sleep(ctx, time.Minute); err != nil {
			return whole, fmt.Errorf("%w\ninterrupted: the ticks will finish the revocation", whole.Err())
		}
	}
}

// next returns the event that goes on with the secrets that were cut short. One that has no new token is revoked
// again, which costs no more than finishing, and does not depend on the mark's having found the newest version.
func next(whole rotation.Result) rotation.Event {
	again, finish := rotation.Event{Revoke: true}, rotation.Event{Finish: true}
	for _, secret := range whole.Secrets {
		if secret.CutShort && secret.TokenID == "" {
			again.Secrets = append(again.Secrets, secret.Name)
		} else if secret.CutShort {
			finish.Secrets = append(finish.Secrets, secret.Name)
		}
	}
	if again.Secrets != nil {
		return again
	}
	return finish
}

// merge adds a run's result to those before it, and reports whether the run archived a new token or finished a secret.
func merge(whole *rotation.Result, run rotation.Result) (advanced bool) {
	whole.Warnings = append(whole.Warnings, run.Warnings...)
	if run.OtherTokens != nil {
		whole.OtherTokens = run.OtherTokens
	}
	for _, now := range run.Secrets {
		i := slices.IndexFunc(whole.Secrets, func(s rotation.SecretResult) bool { return s.Name == now.Name })
		if i < 0 {
			i, whole.Secrets = len(whole.Secrets), append(whole.Secrets, rotation.SecretResult{})
		}
		before := whole.Secrets[i]
		now.Revoked = slices.Concat(before.Revoked, slices.DeleteFunc(now.Revoked, func(id string) bool { return slices.Contains(before.Revoked, id) }))
		if now.Outcome == rotation.Fresh && now.TokenID == before.TokenID { // an earlier run stored it
			now.Outcome, now.Reason = rotation.Rotated, before.Reason
		}
		whole.Secrets[i], advanced = now, advanced || len(now.Revoked) > len(before.Revoked) || now.Outcome != rotation.Failed
	}
	return advanced
}

// Dead counts the secrets whose labels show that the token they held before, and all earlier ones, are archived.
// It is how a run's progress is seen from outside. before and now are the same secrets, in the same order.
func Dead(before, now []Target) (n int) {
	for i, target := range now {
		if held := before[i].Labels[managed.Current]; held != "" && held == target.Labels[managed.Archived] {
			n++
		}
	}
	return n
}
