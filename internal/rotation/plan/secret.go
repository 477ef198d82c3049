// Package plan makes rotation's decisions, from plain values: a secret's tags,
// versions and value, Dfns's list of tokens, and the time. It calls nothing.
//
// need.go says what a secret needs, archive.go which tokens may be archived, and order.go
// in what order a run spends its requests. docs/internals/architecture.md has each as a table.
package plan

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
)

// Secret is what Secrets Manager says about one secret.
type Secret struct {
	managed.Secret
	Spec    managed.Spec
	Current managed.Version
	Token   *dfnscreds.Secret // nil when Current holds none
	ReadErr error             // why the secret could not be read

	tagErr, valueErr error
}

// NewSecret interprets a secret's tags and its current value.
func NewSecret(metadata managed.Secret, reading managed.Reading, allowedRoles []string) Secret {
	secret := Secret{Secret: metadata, ReadErr: reading.Err}
	secret.Spec, secret.tagErr = metadata.Spec(allowedRoles)
	return secret.Holding(reading.Version)
}

// Holding returns the secret as it would be with version as its current one.
func (s Secret) Holding(version managed.Version) Secret {
	token, err := dfnscreds.Parse(version.Value.Reveal())
	s.Current, s.Token, s.valueErr = version, nil, err
	if err == nil {
		s.Token = &token
	}
	return s
}

// Blocked says why patrol cannot rotate the secret, or returns nil.
// overwrite allows replacing a value that is somebody's own data.
func (s Secret) Blocked(overwrite bool) error {
	switch {
	case s.ReadErr != nil || s.tagErr != nil:
		return cmp.Or(s.ReadErr, s.tagErr)
	case errors.Is(s.valueErr, dfnscreds.ErrNewer):
		return s.valueErr
	case errors.Is(s.valueErr, dfnscreds.ErrForeign) && !overwrite:
		return fmt.Errorf("%w: move it out of the prefix, or overwrite it with `patrol rotate %s --force`", s.valueErr, s.Name)
	}
	return nil
}

// Usable reports whether the secret holds a token that should work at now.
func (s Secret) Usable(now time.Time) bool {
	return s.Token != nil && !s.Token.Expired(now) && !s.Revoked()
}

// Revoked reports whether a revocation has marked the current version.
func (s Secret) Revoked() bool {
	return s.Current.ID == s.Labels[managed.Revoking] || s.Current.ID == s.Labels[managed.Revoked]
}

// Revoking reports whether a revocation has begun and not yet succeeded.
func (s Secret) Revoking() bool { return s.Labels[managed.Revoking] != "" }

// ToldDown reports whether a tick has told a person that the current version is of no use, and nobody has seen it work since.
func (s Secret) ToldDown() bool { return Alert{AlertFacts{Secret: s}, NoToken}.Labelled() }

// Warned reports whether any of the secret's versions has a warning's label.
func (s Secret) Warned() bool {
	return slices.ContainsFunc(Troubles(), func(trouble Trouble) bool { return s.Labels[string(trouble)] != "" })
}

// ByUrgency puts first the secret whose consumers are closest to failing.
func ByUrgency(now time.Time) func(a, b Secret) int {
	failsAt := func(s Secret) time.Time {
		if !s.Usable(now) {
			return time.Time{}
		}
		return s.Token.ExpiresAt
	}
	return func(a, b Secret) int { return cmp.Or(failsAt(a).Compare(failsAt(b)), strings.Compare(a.Name, b.Name)) }
}

// Health is how a secret stands, by what Secrets Manager says.
type Health string

// The states of health. The first five need no one's attention.
const (
	Healthy Health = "ok"
	Waiting Health = "due" // the next tick will rotate it
	Resting Health = "paused"
	Stopped Health = "revoked" // paused, and its tokens are revoked
	Replica Health = "replica" // its primary region rotates it
	Overdue Health = "overdue" // past three quarters of its token's life
	Down    Health = "down"    // it holds no usable token, a tick found its token dead, or a revocation is unfinished
	Broken  Health = "error"   // patrol cannot rotate it
)

// OK reports whether the secret needs no one's attention.
func (h Health) OK() bool {
	return slices.Contains([]Health{Healthy, Waiting, Resting, Stopped, Replica}, h)
}

// Health returns how the secret stands, and why.
func (s Secret) Health(org Org, now time.Time) (Health, string) {
	// The value can be newer than the labels, which a listing gave.
	stopped := s.Stopped() && (s.ReadErr != nil || s.Revoked())
	switch need := Decide(s, Demand{}, org, now, false); {
	case s.PrimaryRegion != "" && stopped:
		return Replica, "it is paused and its tokens are revoked; " + need.Reason
	case s.PrimaryRegion != "":
		return Replica, need.Reason
	case s.Revoking():
		return Down, "a revocation has not finished, so its old tokens may still work"
	case need.Action == Skip && stopped:
		return Stopped, "it has no working token until `patrol resume " + s.Name + "`"
	case need.Action == Skip:
		return Resting, need.Reason
	case need.Action == Refuse:
		return Broken, strings.ReplaceAll(need.Err.Error(), "\n", "; ")
	case s.Usable(now) && s.ToldDown():
		return Down, ReasonSwitchedOff
	case need.Action == Keep:
		return Healthy, ""
	case !s.Usable(now):
		return Down, need.Reason
	case s.Token.ExpiresAt.Sub(now) < s.Token.ExpiresAt.Sub(s.Token.IssuedAt)/4:
		return Overdue, "its token is past three quarters of its life"
	default:
		return Waiting, need.Reason
	}
}
