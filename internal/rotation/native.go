package rotation

import (
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
)

var (
	errNotPending = errors.New("is not AWSPENDING, so it is no part of a rotation: start one with `aws secretsmanager rotate-secret`")
	errNoValue    = errors.New("the pending version has no value yet: createSecret must come first")
)

// step carries out one step of Secrets Manager's own rotation. Any step may be repeated.
func (r *run) step() SecretResult {
	r.log = r.log.With("step", r.event.Step)
	st := r.load(r.work, r.event.SecretID, managed.Version{})
	r.surveyed = []State{st}
	res, err := r.stepOn(st, r.event.VersionID)
	// AWSCURRENT moved under finishSecret, or a read lagged behind the step before: look again.
	for wait := time.Second; (errors.Is(err, managed.ErrLabelMoved) || errors.Is(err, errNotPending) || errors.Is(err, errNoValue)) && wait <= 4*time.Second; wait *= 2 {
		if err = r.env.Clock.Sleep(r.work, wait); err == nil {
			st = r.load(r.work, r.event.SecretID, managed.Version{})
			res, err = r.stepOn(st, r.event.VersionID)
		}
	}
	if err != nil {
		res = st.failed(err)
	}
	return r.logged(res)
}

func (r *run) stepOn(st State, id string) (SecretResult, error) {
	var none SecretResult
	if st.readErr != nil {
		return none, st.readErr
	}
	if done := id == st.Labels[managed.Current] || id == st.Labels[managed.Previous]; done || st.Paused() {
		res := st.result(Fresh, "this version has been current already")
		if !done {
			res = st.result(Paused, "it is paused")
		}
		if r.event.Step == finishSecret && id == st.Labels[managed.Pending] {
			return res, r.release(st, id)
		}
		return res, nil
	}
	if id != st.Labels[managed.Pending] {
		return none, fmt.Errorf("version %q %w", id, errNotPending)
	}
	if err := st.Blocked(true); err != nil {
		return none, err
	}
	if r.event.Step == setSecret {
		return st.result(Fresh, "Dfns has had the token since createSecret"), nil
	}

	v, err := r.store.Version(r.work, st.ARN, id)
	if err != nil {
		return none, err
	}
	pending := st.holding(v)
	switch {
	case r.event.Step == createSecret && v.ID == "":
		return r.createPending(st, id)
	case r.event.Step == createSecret:
		return pending.result(Fresh, "the pending version exists already"), nil
	case r.event.Step == testSecret && isTrial(st, pending):
		return st.result(Fresh, "there is no new token to test"), nil
	case v.ID == "":
		return none, errNoValue
	}
	if err := r.checkPending(pending); err != nil {
		return none, err
	}
	if r.event.Step == testSecret {
		return pending.result(Fresh, "the pending token works"), nil
	}
	if err := r.store.MoveLabel(r.work, st.ARN, managed.Current, st.Current.ID, id); err != nil {
		return none, err
	}
	return pending.result(Rotated, "native rotation"), r.release(st, id)
}

// isTrial reports whether testSecret was called alone, as it is when rotation
// is turned on. The pending version is then a copy of the present value, or of its absence.
func isTrial(st, pending State) bool {
	return pending.Current.Value.Reveal() == st.Current.Value.Reveal() ||
		pending.Current.ID != "" && errors.Is(pending.valueErr, dfnscreds.ErrEmpty)
}

func (r *run) createPending(st State, id string) (SecretResult, error) {
	key, err := r.signingKey(st.Spec)
	if err != nil {
		return SecretResult{}, err
	}
	t, err := r.mint(st, key)
	if err != nil {
		return SecretResult{}, err
	}
	if err = r.put(st, t, id, managed.Pending); err == nil {
		return result(st.Name, Rotated, t, "stored as "+managed.Pending), nil
	}
	r.settle(t, err)
	if errors.Is(err, managed.ErrVersionTaken) {
		return st.result(Fresh, "another invocation stored the pending version first"), nil
	}
	return SecretResult{}, err
}

// checkPending proves the pending token. A version's value never changes, so
// if the token is no good, it ends the rotation to make way for the next one.
func (r *run) checkPending(pending State) error {
	var err error
	if reason := pending.Due(r.env.Settings, r.env.Clock.Now()); reason != "" {
		err = errors.New(reason)
	} else if err = r.prove(pending.Token); pat.Status(err) != http.StatusUnauthorized {
		return err
	}
	if releaseErr := r.release(pending, pending.Current.ID); releaseErr != nil {
		return fmt.Errorf("the pending version is unusable (%w), and: %w", err, releaseErr)
	}
	return fmt.Errorf("the pending version is unusable (%w), so this rotation is cancelled; the next one starts afresh", err)
}
