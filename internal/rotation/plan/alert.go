package plan

import (
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
)

// Trouble is something that a person has to hear of. Each is news of its own,
// so that one never hides another. Its value is the staging label that says it was told.
type Trouble string

// The troubles.
const (
	Unrevoked  Trouble = "PATROL_WARNED_REVOKING"
	NoToken    Trouble = "PATROL_WARNED_DOWN"
	Unreadable Trouble = "PATROL_WARNED_UNREADABLE"
	Expiring   Trouble = "PATROL_WARNED"
	Rationed   Trouble = "PATROL_WARNED_NO_VERSION"
	Churned    Trouble = "PATROL_WARNED_EARLY"
)

// Troubles lists them, worst first.
func Troubles() []Trouble {
	return []Trouble{Unrevoked, NoToken, Rationed, Unreadable, Expiring, Churned}
}

// warnPercent is the share of a token's life that must be left when a person hears.
const warnPercent = 35

// nextWord is the longest time from the start of a tick to the message of the next, which Dfns may keep waiting to its end.
const nextWord = Tick + minutesPerTick*time.Minute

// AlertFacts is what an alert needs to know: how a scheduled run left one secret.
type AlertFacts struct {
	Secret     Secret
	Token      *dfnscreds.Secret // what it holds now
	Stuck      bool              // the tick failed on it, or deferred it
	Cause      string            // of the failure; empty if there was only no room
	Liveness   Liveness          // of Token
	Unfinished bool              // a revocation is still under way
	Churning   bool              // the tick replaced its token early, and that keeps happening
	Rationed   bool              // it did not, for want of a version
	WhyEarly   string            // with either of those two
}

// Down reports whether Dfns turns Token away: the tick saw that, or an earlier one did and this one saw nothing else.
func (a AlertFacts) Down() bool {
	return a.Liveness == Dead || a.Liveness == Unknown && a.holdsCurrent() && a.Secret.ToldDown()
}

// Troubles returns what a person has to hear of, after a tick that began at started.
func (a AlertFacts) Troubles(started, now time.Time) (troubles []Trouble) {
	if a.Unfinished {
		troubles = append(troubles, Unrevoked)
	}
	if a.Churning {
		troubles = append(troubles, Churned)
	}
	if a.Rationed {
		troubles = append(troubles, Rationed)
	}
	switch token := a.Token; {
	case !a.Stuck || a.Secret.Paused():
	case a.Secret.ReadErr != nil && (token == nil || !token.Expired(now)):
		troubles = append(troubles, Unreadable)
	case token == nil || token.Expired(now) || a.Down() || a.holdsRevoked():
		troubles = append(troubles, NoToken)
	case token.ExpiresAt.Sub(started.Add(nextWord)) < token.ExpiresAt.Sub(token.IssuedAt)/100*warnPercent:
		troubles = append(troubles, Expiring)
	}
	return troubles
}

func (a AlertFacts) holdsCurrent() bool {
	return a.Token != nil && a.Secret.Token != nil && a.Secret.Token.TokenID == a.Token.TokenID
}

func (a AlertFacts) holdsRevoked() bool { return a.holdsCurrent() && a.Secret.Revoked() }

// Alert is one trouble of one secret.
type Alert struct {
	AlertFacts
	Trouble Trouble
}

// VersionID is the version that the trouble is about, and that takes its label. It is "" if none is known.
func (a Alert) VersionID() string {
	switch {
	case a.Trouble == Unrevoked: // one revocation outlasts many current versions
		return a.Secret.Labels[managed.Revoking]
	case (a.Trouble == Churned || a.Trouble == Rationed) && a.Secret.Labels[string(a.Trouble)] != "": // and so does one storm
		return a.Secret.Labels[string(a.Trouble)]
	case a.Secret.Current.ID != "":
		return a.Secret.Current.ID
	}
	return a.Secret.Labels[managed.Current]
}

// Labelled reports whether the secret itself records that this was told.
func (a Alert) Labelled() bool {
	id, label := a.VersionID(), string(a.Trouble)
	return id != "" && (a.Secret.Labels[label] == id || a.Secret.Current.ID == id && a.Secret.Current.Has(label))
}

// Quiet reports whether the alert is only to be recorded, since another that is told once for the whole storm speaks for it.
func (a Alert) Quiet() bool { return (a.Trouble == NoToken || a.Trouble == Expiring) && a.Rationed }

// IsNews reports whether an alert that this process has not published is to be. cold means that this is its first tick.
func (a Alert) IsNews(cold bool, started time.Time) bool {
	switch {
	case a.Labelled():
		return false
	case cold && a.Trouble == NoToken && a.VersionID() == "":
		// It never had a token, so nobody is losing one, and nothing can record that this was told.
		return started.Sub(started.Truncate(time.Hour)) < Tick
	}
	return true
}

// SpentLabels returns the labels to take off the secret, so that its next trouble is news. A pause
// ends a trouble. Otherwise its token must be seen to work, and a storm is over once one has lasted.
func (a AlertFacts) SpentLabels(now time.Time) (labels []string) {
	if a.Unfinished || a.Secret.PrimaryRegion != "" { // a replica takes no write
		return nil
	}
	works := a.Liveness == Works
	calm := works && !a.Rationed && now.Sub(a.Token.IssuedAt) >= min(a.Secret.Spec.Life()/3, versionsKept)
	for trouble, over := range map[Trouble]bool{
		Unrevoked:  !a.Stuck,
		Unreadable: !a.Stuck,
		NoToken:    works,
		Expiring:   works && !a.Stuck,
		Churned:    calm,
		Rationed:   calm,
	} {
		if (over || a.Secret.Paused() && !a.Stuck) && a.Secret.Labels[string(trouble)] != "" {
			labels = append(labels, string(trouble))
		}
	}
	slices.Sort(labels)
	return labels
}
