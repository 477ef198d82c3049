package rotation

import (
	"errors"
	"fmt"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// stepper takes the steps of Secrets Manager's own rotation.
type stepper struct {
	times  *deadlines
	reader reader
	store  *managed.Store
	keys   *keyring
	minter *minter
	login  *login
	org    plan.Org
}

// take carries out one step, and looks again if a read lagged behind the step before or AWSCURRENT moved under it.
func (s stepper) take(request nativeStep, secret plan.Secret) SecretResult {
	result, err := s.try(request, secret)
	lagged := func() bool {
		return errors.Is(err, managed.ErrLabelMoved) || errors.Is(err, plan.ErrNotPending) || errors.Is(err, plan.ErrNoValue)
	}
	for wait := time.Second; lagged() && wait <= 4*time.Second; wait *= 2 {
		if err = s.times.Sleep(s.times.work, wait); err == nil {
			secret = s.reader.load(s.times.work, request.secretID, managed.Version{})
			result, err = s.try(request, secret)
		}
	}
	if err != nil {
		return failed(secret, err)
	}
	return result
}

func (s stepper) try(request nativeStep, secret plan.Secret) (SecretResult, error) {
	next, err := s.plan(request, secret)
	if err != nil {
		return SecretResult{}, err
	}
	result := resultOf(next.About, Fresh, next.Reason)
	if next.Skipped {
		result.Outcome = Paused
	}
	switch next.Action {
	case plan.MintPending:
		return s.mintPending(request, secret, next.Reason)
	case plan.ProvePending:
		err = s.provePending(next.About)
	case plan.Promote:
		result.Outcome, err = Rotated, s.promote(secret, next.About)
	case plan.Release:
		err = s.release(secret, request.versionID)
	}
	return result, err
}

func (s stepper) plan(request nativeStep, secret plan.Secret) (plan.StepPlan, error) {
	next, err := plan.ForStep(request.step, secret, request.versionID)
	if next.Action != plan.ReadPending {
		return next, err
	}
	version, err := s.store.Version(s.times.work, secret.ARN, request.versionID)
	if err != nil {
		return next, err
	}
	return plan.WithPending(request.step, secret, version)
}

func (s stepper) mintPending(request nativeStep, secret plan.Secret, reason string) (SecretResult, error) {
	signingKey, err := s.keys.signingKey(s.times.work, secret.Spec)
	if err != nil {
		return SecretResult{}, err
	}
	token, err := s.minter.mint(secret, signingKey, true)
	if err != nil {
		return SecretResult{}, err
	}
	where := managed.Write{ARN: secret.ARN, VersionID: request.versionID, Label: managed.Pending, RotationToken: request.rotationToken}
	if err = storeToken(s.times.work, s.store, token, where); err == nil {
		return newResult(secret.Name, Rotated, token, reason), nil
	}
	giveUp(s.login, token, err)
	if _, taken := errors.AsType[*managed.TakenError](err); taken {
		return resultOf(secret, Fresh, "another invocation stored the pending version first"), nil
	}
	return SecretResult{}, err
}

// provePending proves the pending token. A version's value never changes, so
// if the token is no good, it ends the rotation to make way for the next one.
func (s stepper) provePending(pending plan.Secret) error {
	var err error
	if reason := pending.Due(s.org, s.times.Now()); reason != "" {
		err = errors.New(reason)
	} else if err = s.minter.prove(pending.Token); !pat.TurnedAway(err) {
		return err
	}
	if releaseErr := s.release(pending, pending.Current.ID); releaseErr != nil {
		return fmt.Errorf("the pending version is unusable (%w), and: %w", err, releaseErr)
	}
	return fmt.Errorf("the pending version is unusable (%w), so this rotation is cancelled; the next one starts afresh", err)
}

// promote moves AWSCURRENT with a compare-and-swap, from where it was when the version was seen
// to be pending. The value was read later, and may be from a revocation that cancelled this rotation.
func (s stepper) promote(secret, pending plan.Secret) error {
	if err := s.provePending(pending); err != nil {
		return err
	}
	if err := s.store.MoveLabel(s.times.work, secret.ARN, managed.Current, secret.Labels[managed.Current], pending.Current.ID); err != nil {
		return err
	}
	return s.release(secret, pending.Current.ID)
}

// release takes AWSPENDING off a version. Left there, it would block the next native rotation.
func (s stepper) release(secret plan.Secret, versionID string) error {
	return dropLabel(s.times.cleanup, s.store, secret.ARN, managed.Pending, versionID)
}

// releaseStranded lets a tick clear up after a native rotation that will not finish.
func (s stepper) releaseStranded(secret plan.Secret) error {
	stranded, err := s.stranded(secret)
	if !stranded {
		return err
	}
	return s.release(secret, secret.Labels[managed.Pending])
}

func (s stepper) stranded(secret plan.Secret) (bool, error) {
	if secret.PendingWasCurrent() {
		return true, nil
	}
	version, err := s.store.Version(s.times.work, secret.ARN, secret.Labels[managed.Pending])
	if err != nil {
		return false, err
	}
	if stranded, known := plan.Stranded(secret, version, s.times.Now()); known {
		return stranded, nil
	}
	history, err := s.store.History(s.times.work, secret.ARN)
	return plan.StrandedByAge(secret, history, s.times.Now()), err
}
