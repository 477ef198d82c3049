package rotation

import (
	"context"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// Health is how a secret stands, by what Secrets Manager says.
type Health string

// The states of health. The first three need no one's attention.
const (
	Healthy Health = "ok"
	Waiting Health = "due" // the next tick will rotate it
	Resting Health = "paused"
	Overdue Health = "overdue" // past three quarters of its token's life
	Down    Health = "down"    // it holds no usable token, or a revocation is unfinished
	Broken  Health = "error"   // patrol cannot rotate it
)

// OK reports whether the secret needs no one's attention.
func (h Health) OK() bool { return h == Healthy || h == Waiting || h == Resting }

// Check asks Dfns whether it accepts a stored token. The bearer goes only where
// it came from, which the settings may no longer name.
func (e *Engine) Check(ctx context.Context, t *dfnscreds.Secret) error {
	cfg := e.dfns.Config
	cfg.BaseURL, cfg.AppID = t.BaseURL, t.AppID
	dfns, err := pat.New(cfg)
	if err != nil {
		return err
	}
	return dfns.Session(t.AuthToken, "", nil).Check(ctx, t.TokenID)
}

// Health returns how the secret stands, and why.
func (st State) Health(s settings.Settings, now time.Time) (Health, string) {
	if st.Labels[managed.Revoking] != "" {
		return Down, "a revocation has not finished, so its old tokens may still work"
	}
	if st.Paused() {
		return Resting, ""
	}
	if err := st.Blocked(false); err != nil {
		return Broken, oneLine(err)
	}
	reason := st.Due(s, now)
	switch {
	case reason == "":
		return Healthy, ""
	case !st.Usable(now):
		return Down, reason
	case st.Token.ExpiresAt.Sub(now) < st.Token.ExpiresAt.Sub(st.Token.IssuedAt)/4:
		return Overdue, "its token is past three quarters of its life"
	}
	return Waiting, reason
}
