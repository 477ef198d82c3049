package plan

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
)

// Action is what is to be done with a secret.
type Action string

// The actions.
const (
	Keep    Action = "keep"    // its token is good
	Skip    Action = "skip"    // it is not to be rotated
	Refuse  Action = "refuse"  // it cannot be rotated
	Replace Action = "replace" // it gets a new token
	Defer   Action = "defer"   // it gets one from a later run
)

// Need is what one secret needs, and why.
type Need struct {
	Action Action
	Reason string
	Err    error // with Refuse
}

// Reasons for a new token that only the caller can know of.
const (
	ReasonRevocation  = "an operator asked to revoke its token"
	ReasonSwitchedOff = "its token was deactivated or archived in Dfns"
)

const (
	reasonExpired  = "its token has expired"
	reasonHalfLife = "half of its token's life has passed"
)

// Demand is what a run asks of a secret. The zero Demand asks for a new token only if one is due.
type Demand struct {
	Reason     string // replace the token for this reason, due or not
	Overwrite  bool   // even if the value is somebody's own data
	ByOperator bool   // a token from before this run will not do
	Urgent     bool   // it is never left to a later run
}

// Forced is the demand of `patrol rotate --force`.
func Forced() Demand { return Demand{Reason: "forced", Overwrite: true, ByOperator: true} }

// Revocation is the demand of `patrol revoke`.
func Revocation(overwrite bool) Demand {
	return Demand{Reason: "revoked", Overwrite: overwrite, ByOperator: true, Urgent: true}
}

// Because returns the demand with this reason, unless it has one.
func (d Demand) Because(reason string) Demand {
	d.Reason = cmp.Or(d.Reason, reason)
	return d
}

// Org is the Dfns organisation that tokens have to be for.
type Org struct{ APIURL, ID string }

// Decide says what a secret needs. late means that the run has no room for another rotation.
func Decide(secret Secret, demand Demand, org Org, now time.Time, late bool) Need {
	if secret.PrimaryRegion != "" {
		return Need{Action: Skip, Reason: secret.ReplicaErr().Error()}
	}
	if secret.Paused() && !secret.Deleted {
		return Need{Action: Skip}
	}
	if err := secret.Blocked(demand.Overwrite); err != nil {
		return Need{Action: Refuse, Err: err}
	}
	switch reason := cmp.Or(demand.Reason, secret.Due(org, now)); {
	case reason == "":
		return Need{Action: Keep}
	case late && !demand.Urgent:
		return Need{Action: Defer, Reason: reason}
	default:
		return Need{Action: Replace, Reason: reason}
	}
}

// ReplicaErr says where to go instead if the secret is a replica, and is nil otherwise.
// A replica takes no write, and its token is the one that every region's consumers use.
func (s Secret) ReplicaErr() error {
	if s.PrimaryRegion == "" {
		return nil
	}
	return errors.New("it is a replica: rotate and revoke it in its primary region, " + s.PrimaryRegion)
}

// Due says why the secret needs a new token, or returns "" if it does not.
func (s Secret) Due(org Org, now time.Time) string {
	token := s.Token
	switch {
	case token == nil:
		return "it holds no token"
	case s.Revoked():
		return ReasonRevocation
	case token.Expired(now):
		return reasonExpired
	case token.BaseURL != org.APIURL || token.OrgID != org.ID:
		return "its token is for another Dfns API or organisation"
	case token.PermissionID != s.Spec.PermissionID:
		return "its role changed"
	case !sameLife(token, s.Spec.SecondsValid):
		return "its lifetime changed"
	case !sameSigningKey(token, s.Spec.SigningKey):
		return "its signing key changed"
	case !now.Before(token.RotatesAt()):
		return reasonHalfLife
	}
	return ""
}

// sameLife prefers what was asked for to what was granted: if Dfns shortens
// lives, comparing with the timestamps would rotate at every tick.
func sameLife(token *dfnscreds.Secret, seconds int) bool {
	if token.SecondsValid != 0 {
		return token.SecondsValid == seconds
	}
	return (token.ExpiresAt.Sub(token.IssuedAt) - time.Duration(seconds)*time.Second).Abs() <= lifeSlack
}

func sameSigningKey(token *dfnscreds.Secret, tag string) bool {
	if tag == "" || token.KMSKeyID == "" {
		return tag == token.KMSKeyID
	}
	return tag == token.SigningKey || tag == token.KMSKeyID || strings.HasSuffix(token.KMSKeyID, ":key/"+tag)
}
