package plan

import (
	"fmt"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
)

// A secret holds 100 versions, and none goes before it is a day old.
const (
	mostVersions = 100
	versionsKept = 24 * time.Hour
	// keptBack is how many are left for revocations. The shortest life needs 96 itself, and so leaves only 2.
	keptBack = 6
)

// IsEarly reports whether replacing the secret's token now would come before half of the life that its tag asks for.
// What an operator asked for does not count, nor does spreading the secrets out. It goes by the version's age, since the token's own times may be what is wrong.
func IsEarly(secret Secret, demand Demand, now time.Time) bool {
	asked := demand.ByOperator || secret.Revoked() || demand.Reason == ReasonRevocation || demand.Reason == ReasonSpread
	return !asked && now.Sub(secret.Current.Created) < secret.Spec.Life()/2-clockSlack
}

// WhyEarly returns the cause of an early replacement, given the reason that its token is due.
func WhyEarly(secret Secret, reason string) string {
	if token := secret.Token; token != nil && (reason == reasonHalfLife || reason == reasonExpired) {
		if granted := token.ExpiresAt.Sub(token.IssuedAt); granted < secret.Spec.Life()-lifeSlack {
			return fmt.Sprintf("Dfns grants a life of %s, and tag %s asks for %s", granted, managed.TagSecondsValid, secret.Spec.Life())
		}
		return "its tokens are old when they are stored, so Dfns's clock may be behind AWS's"
	}
	return reason
}

// NoVersionToSpare is why a secret keeps a token that needs replacing, until half of its life has passed.
func NoVersionToSpare(secret Secret, cause string) error {
	return fmt.Errorf("%s, and it has been replaced so often today that its last versions are kept for a revocation: "+
		"put the cause right, and run `patrol rotate %s --force`", cause, secret.Name)
}

// MayReplaceEarly reports whether a secret can spare a version before it is due. Every day that the new
// version falls in must still have room for the secret's usual rotations. history is newest first.
func MayReplaceEarly(history []managed.Version, life time.Duration, now time.Time) bool {
	usual := func(span time.Duration) int { return int(span / (life / 2)) }
	most := max(mostVersions-keptBack, usual(versionsKept)+2)
	for i, version := range history {
		if left := version.Created.Add(versionsKept).Sub(now); left > 0 && i+2+usual(left) > most {
			return false
		}
	}
	return true
}

// Churning reports whether replacing the token now makes it the third in a day, or in one life if
// that is longer, to go before a third of its life. Nothing of patrol's own does that. history is newest first.
func Churning(history []managed.Version, life time.Duration, now time.Time) bool {
	times := []time.Time{now}
	for _, version := range history {
		times = append(times, version.Created)
	}
	var early []time.Time
	for i := range len(times) - 1 {
		if now.Sub(times[i]) < max(versionsKept, life) && times[i].Sub(times[i+1]) < life/3 {
			early = append(early, times[i])
		}
	}
	return len(early) >= 3 && slices.Contains(early, now)
}
