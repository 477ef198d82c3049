package rotation

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// lifeSlack is how much longer than asked a token's life may look, from rounding and Dfns's own delays.
const lifeSlack = 30 * time.Second

const revocationAsked = "an operator asked to revoke its token"

// State is what Secrets Manager says about one secret.
type State struct {
	managed.Secret
	Spec    managed.Spec
	Current managed.Version
	Token   *dfnscreds.Secret // nil when Current holds none

	readErr, tagErr, valueErr error
	listed                    bool // the metadata is from ListSecrets, which lags
}

func newState(s settings.Settings, secret managed.Secret, read managed.Reading) State {
	st := State{Secret: secret, readErr: read.Err}
	st.Spec, st.tagErr = secret.Spec(s.AllowedRoles)
	return st.holding(read.Version)
}

// holding returns the state as it would be with v as the current version.
func (st State) holding(v managed.Version) State {
	token, err := dfnscreds.Parse(v.Value.Reveal())
	st.Current, st.Token, st.valueErr = v, nil, err
	if err == nil {
		st.Token = &token
	}
	return st
}

// Blocked says why patrol cannot rotate the secret, or returns nil.
// overwrite allows replacing a value that is somebody's own data.
func (st State) Blocked(overwrite bool) error {
	switch {
	case st.readErr != nil || st.tagErr != nil:
		return cmp.Or(st.readErr, st.tagErr)
	case errors.Is(st.valueErr, dfnscreds.ErrNewer):
		return st.valueErr
	case errors.Is(st.valueErr, dfnscreds.ErrForeign) && !overwrite:
		return fmt.Errorf("%w: move it out of the prefix, or overwrite it with `patrol rotate %s --force`", st.valueErr, st.Name)
	}
	return nil
}

// Due says why the secret needs a new token, or returns "" if it does not.
func (st State) Due(s settings.Settings, now time.Time) string {
	t := st.Token
	switch {
	case t == nil:
		return "it holds no token"
	case st.revoked():
		return revocationAsked
	case t.Expired(now):
		return "its token has expired"
	case t.BaseURL != s.APIURL || t.OrgID != s.User.OrgID:
		return "its token is for another Dfns API or organisation"
	case t.PermissionID != st.Spec.PermissionID:
		return "its role changed"
	case !sameLife(t, st.Spec.SecondsValid):
		return "its lifetime changed"
	case !sameSigningKey(t, st.Spec.SigningKey):
		return "its signing key changed"
	case !now.Before(t.RotatesAt()):
		return "half of its token's life has passed"
	}
	return ""
}

// sameLife prefers what was asked for to what was granted: if Dfns shortens
// lives, comparing with the timestamps would rotate at every tick.
func sameLife(t *dfnscreds.Secret, seconds int) bool {
	if t.SecondsValid != 0 {
		return t.SecondsValid == seconds
	}
	return (t.ExpiresAt.Sub(t.IssuedAt) - time.Duration(seconds)*time.Second).Abs() <= lifeSlack
}

func sameSigningKey(t *dfnscreds.Secret, tag string) bool {
	if tag == "" || t.KMSKeyID == "" {
		return tag == t.KMSKeyID
	}
	return tag == t.SigningKey || tag == t.KMSKeyID || strings.HasSuffix(t.KMSKeyID, ":key/"+tag)
}

// Usable reports whether the secret holds a token that should work at now.
func (st State) Usable(now time.Time) bool {
	return st.Token != nil && !st.Token.Expired(now) && !st.revoked()
}

func (st State) revoked() bool {
	return st.Current.ID == st.Labels[managed.Revoking] || st.Current.ID == st.Labels[managed.Revoked]
}

// byUrgency puts first the secret whose consumers are closest to failing.
func byUrgency(now time.Time) func(a, b State) int {
	end := func(st State) time.Time {
		if !st.Usable(now) {
			return time.Time{}
		}
		return st.Token.ExpiresAt
	}
	return func(a, b State) int { return cmp.Or(end(a).Compare(end(b)), strings.Compare(a.Name, b.Name)) }
}

func (st State) result(outcome Outcome, reason string) SecretResult {
	return result(st.Name, outcome, st.Token, reason)
}

func (st State) failed(err error) SecretResult { return st.result(Failed, "").fail(err) }
