package plan

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
)

// Step is one step of Secrets Manager's own rotation. Any step may be repeated.
type Step string

// The steps, in order.
const (
	CreateSecret Step = "createSecret"
	SetSecret    Step = "setSecret"
	TestSecret   Step = "testSecret"
	FinishSecret Step = "finishSecret"
)

// Both of these can come from a read that lags behind the step before.
var (
	ErrNotPending = errors.New("is not AWSPENDING, so it is no part of a rotation: start one with `aws secretsmanager rotate-secret`")
	ErrNoValue    = errors.New("the pending version has no value yet: createSecret must come first")
)

// StepAction is what a native step does.
type StepAction string

// The actions of a step.
const (
	Nothing      StepAction = "nothing"
	ReadPending  StepAction = "read"    // and then ask WithPending
	MintPending  StepAction = "mint"    // a token, and store it as the pending version
	ProvePending StepAction = "prove"   // that the pending token works
	Promote      StepAction = "promote" // prove it, make it current, and release AWSPENDING
	Release      StepAction = "release" // AWSPENDING, and promote nothing
)

// StepPlan is what a step does, and why.
type StepPlan struct {
	Action  StepAction
	Reason  string
	Skipped bool   // the secret is not to be rotated
	About   Secret // holding the version that the step reports on
}

// ForStep says what a step does with the version, from the secret's labels and tags alone.
func ForStep(step Step, secret Secret, versionID string) (StepPlan, error) {
	pending := versionID == secret.Labels[managed.Pending]
	over := StepPlan{Action: Nothing, About: secret}
	if step == FinishSecret && pending {
		over.Action = Release
	}
	switch {
	case secret.ReplicaErr() != nil:
		return StepPlan{}, secret.ReplicaErr()
	case secret.ReadErr != nil:
		return StepPlan{}, secret.ReadErr
	case versionID == secret.Labels[managed.Current] || versionID == secret.Labels[managed.Previous]:
		over.Reason = "this version has been current already"
		return over, nil
	case secret.Paused():
		over.Reason, over.Skipped = "it is paused", true
		return over, nil
	case !pending:
		return StepPlan{}, fmt.Errorf("version %q %w", versionID, ErrNotPending)
	case secret.Revoking(): // which archives a pending token too
		return StepPlan{}, errors.New("a revocation has not finished, so the secret is not rotated: run `patrol revoke " + secret.Name + "`")
	case secret.Blocked(true) != nil:
		return StepPlan{}, secret.Blocked(true)
	case step == SetSecret:
		return StepPlan{Action: Nothing, Reason: "Dfns has had the token since createSecret", About: secret}, nil
	}
	return StepPlan{Action: ReadPending}, nil
}

// WithPending says what a step does, given the pending version, which is zero if it has no value.
func WithPending(step Step, secret Secret, version managed.Version) (StepPlan, error) {
	pending := secret.Holding(version)
	switch {
	case step == CreateSecret && version.ID == "":
		return StepPlan{Action: MintPending, Reason: "stored as " + managed.Pending, About: secret}, nil
	case step == CreateSecret:
		return StepPlan{Action: Nothing, Reason: "the pending version exists already", About: pending}, nil
	case step == TestSecret && isTrial(secret, pending):
		return StepPlan{Action: Nothing, Reason: "there is no new token to test", About: secret}, nil
	case version.ID == "":
		return StepPlan{}, ErrNoValue
	case step == TestSecret:
		return StepPlan{Action: ProvePending, Reason: "the pending token works", About: pending}, nil
	}
	return StepPlan{Action: Promote, Reason: "native rotation", About: pending}, nil
}

// isTrial reports whether testSecret was called alone, as it is when rotation
// is turned on. The pending version is then a copy of the present value, or of its absence.
func isTrial(secret, pending Secret) bool {
	return pending.Current.Value.Reveal() == secret.Current.Value.Reveal() ||
		pending.Current.ID != "" && errors.Is(pending.valueErr, dfnscreds.ErrEmpty)
}

// nativeWindow is how long Secrets Manager works on one rotation.
const nativeWindow = time.Hour

// Stranded reports whether AWSPENDING belongs to a rotation that will not
// finish. version is the pending one, and zero if it has no value. If its token
// cannot tell, known is false, and StrandedByAge has the answer.
func Stranded(secret Secret, version managed.Version, now time.Time) (stranded, known bool) {
	token := secret.Holding(version).Token
	if token == nil || secret.Token != nil && token.TokenID == secret.Token.TokenID {
		return false, false
	}
	return !now.Before(token.RotatesAt()), true
}

// StrandedByAge reports whether Secrets Manager has given up on the pending version.
func StrandedByAge(secret Secret, history []managed.Version, now time.Time) bool {
	return slices.ContainsFunc(history, func(version managed.Version) bool {
		return version.ID == secret.Labels[managed.Pending] && now.Sub(version.Created) > nativeWindow
	})
}

// PendingWasCurrent reports whether AWSPENDING was left behind by a rotation that did finish.
func (s Secret) PendingWasCurrent() bool {
	id := s.Labels[managed.Pending]
	return id == s.Current.ID || id == s.Labels[managed.Previous]
}
