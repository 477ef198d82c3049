package rotation

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// Status is how some secrets stand, by Secrets Manager alone.
type Status struct {
	Secrets []SecretStatus `json:"secrets"` // by name
	At      time.Time      `json:"-"`
}

// SecretStatus is how one secret stands.
type SecretStatus struct {
	Name         string      `json:"name"`
	State        plan.Health `json:"state"`
	Healthy      bool        `json:"healthy"`
	Paused       bool        `json:"paused,omitempty"` // whatever its state
	PermissionID string      `json:"permissionId,omitempty"`
	TokenID      string      `json:"tokenId,omitempty"`
	ExpiresAt    time.Time   `json:"expiresAt,omitzero"`
	SecondsLeft  int         `json:"secondsLeft"`
	NextRotation time.Time   `json:"nextRotation,omitzero"`
	Detail       string      `json:"detail,omitempty"`
}

// Status reads the named secrets, or every managed one.
func (e *Engine) Status(ctx context.Context, names []string) (Status, error) {
	secrets, err := e.Survey(ctx, names)
	if err != nil {
		return Status{}, err
	}
	// A listing can be minutes old, and whoever has just revoked a secret must see how far that has come.
	Each(len(secrets), func(i int) {
		if s := secrets[i]; len(names) == 0 && (s.Revoking() || s.Stopped() || s.Current.Has(managed.Revoked) || s.Current.Has(managed.Revoking)) {
			secrets[i] = e.reader.load(ctx, s.Name, s.Current)
		}
	})
	slices.SortFunc(secrets, func(a, b plan.Secret) int { return strings.Compare(a.Name, b.Name) })
	status := Status{Secrets: make([]SecretStatus, len(secrets)), At: e.env.Clock.Now().UTC().Truncate(time.Second)}
	for i, secret := range secrets {
		status.Secrets[i] = statusOf(secret, e.Org(), status.At)
	}
	return status, nil
}

func statusOf(secret plan.Secret, org plan.Org, now time.Time) SecretStatus {
	status := SecretStatus{Name: secret.Name, Paused: secret.Paused(), PermissionID: secret.Spec.PermissionID}
	status.State, status.Detail = secret.Health(org, now)
	status.Healthy = status.State.OK()
	if status.State == plan.Replica && !status.Paused && !secret.Usable(now) { // its consumers read this copy
		status.Healthy, status.Detail = false, "it holds no usable token; "+status.Detail
		if secret.ReadErr != nil {
			status.Detail = oneLine(secret.ReadErr)
		}
	}
	if t := secret.Token; t != nil {
		status.PermissionID, status.TokenID, status.ExpiresAt = t.PermissionID, t.TokenID, t.ExpiresAt
	}
	if secret.Usable(now) && !secret.ToldDown() {
		status.SecondsLeft = int(secret.Token.ExpiresAt.Sub(now).Seconds())
	}
	if status.State == plan.Healthy {
		status.NextRotation = secret.Token.RotatesAt()
	} else if slices.Contains([]plan.Health{plan.Waiting, plan.Overdue, plan.Down}, status.State) {
		status.NextRotation = now
	}
	return status
}
