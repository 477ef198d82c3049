package plan

import (
	"strings"
	"time"
)

// Health is how a secret stands, by what Secrets Manager says.
type Health string

// The states of health. The first four need no one's attention.
const (
	Healthy Health = "ok"
	Waiting Health = "due" // the next tick will rotate it
	Resting Health = "paused"
	Replica Health = "replica" // its primary region rotates it
	Overdue Health = "overdue" // past three quarters of its token's life
	Down    Health = "down"    // it holds no usable token, or a revocation is unfinished
	Broken  Health = "error"   // patrol cannot rotate it
)

// OK reports whether the secret needs no one's attention.
func (h Health) OK() bool { return h == Healthy || h == Waiting || h == Resting || h == Replica }

// Health returns how the secret stands, and why.
func (s Secret) Health(org Org, now time.Time) (Health, string) {
	switch need := Decide(s, Demand{}, org, now, false); {
	case s.PrimaryRegion != "":
		return Replica, need.Reason
	case s.Revoking():
		return Down, "a revocation has not finished, so its old tokens may still work"
	case need.Action == Skip:
		return Resting, need.Reason
	case need.Action == Refuse:
		return Broken, strings.ReplaceAll(need.Err.Error(), "\n", "; ")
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
