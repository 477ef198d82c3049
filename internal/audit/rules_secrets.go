package audit

import (
	"fmt"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/text"
)

// The rules about patrol's own tokens and secrets.

// rotations is what the token list shows of patrol's work.
type rotations struct {
	newestActive map[string]*auditedToken // by the owner in the token's name
	// lastMint is when patrol last made a token, and so last had a chance to archive.
	lastMint time.Time
}

func rotationsOf(tokens []*auditedToken) rotations {
	history := rotations{newestActive: map[string]*auditedToken{}}
	for _, token := range tokens {
		if token.patrolName == nil {
			continue
		}
		if token.Created.After(history.lastMint) {
			history.lastMint = token.Created
		}
		if newest := history.newestActive[token.patrolName.Owner]; token.Active && (newest == nil || token.Created.After(newest.Created)) {
			history.newestActive[token.patrolName.Owner] = token
		}
	}
	return history
}

func (r rotations) isNewest(token *auditedToken) bool {
	return token.patrolName != nil && r.newestActive[token.patrolName.Owner] == token
}

var orphanRule = rule{
	id: "orphan", summary: "A patrol token that nothing looks after",
	testToken: orphan, toPass: []*fact{itsSecret}, fixKind: ArchiveToken,
}

func orphan(token *auditedToken, k *knowledge) *breach {
	if token.patrolName == nil || !token.Active || token.secret != nil && token.secret.ReplicaOf != "" {
		return nil
	}
	sinceExpiry := k.now.Sub(token.patrolName.Expiry)
	if sinceExpiry < 0 && !token.managed {
		return &breach{
			severity: Medium, message: "Live until " + text.Minute(token.patrolName.Expiry) + ", and its secret is not among the managed ones.",
			advice: "If its secret was deleted, " + howToArchive(token) + ". If another stack made it, give each stack a Dfns user of its own.",
		}
	}
	// Archiving happens when patrol logs in, which for long-lived tokens is rare.
	awaitsLogin := token.managed && !token.patrolName.Expired(k.rotations.lastMint.Add(-tokenname.ExpiryGrace)) &&
		!isOverdue(k.rotations.newestActive[token.patrolName.Owner], k.now)
	if sinceExpiry <= day || awaitsLogin {
		return nil
	}
	return &breach{
		severity: Medium, message: fmt.Sprintf("Expired %s ago, by its name, and was never archived.", inWords(sinceExpiry)),
		advice: "Look for \"cleanup failed\" in the rotate function's log, or " + howToArchive(token) + ".",
	}
}

var rotationOverdueRule = rule{
	id: "rotation-overdue", summary: "A managed secret that rotation is not keeping fresh",
	testSecret: rotationOverdue, sources: []string{SourcePATs, SourceSecrets}, toPass: []*fact{itsSecret}, onlyOfNow: true,
}

func rotationOverdue(secret Secret, newest *auditedToken, k *knowledge) *breach {
	if secret.Paused || secret.ReplicaOf != "" || !isOverdue(newest, k.now) {
		return nil
	}
	message := "The secret has no active token."
	if newest != nil {
		message = fmt.Sprintf("Its newest token, made at %s with expiry at %s, is past three quarters of its life.", text.Minute(newest.Created), text.Minute(newest.patrolName.Expiry))
	}
	return withFix(High, message, Fix{
		Kind: RotateSecret, Action: "Rotate secret " + secret.Name, Who: "whoever runs patrol",
		Caution: "Run `patrol doctor` to see why rotation has not, then `patrol rotate " + secret.Name + "`.",
	})
}

func isOverdue(newest *auditedToken, now time.Time) bool {
	return newest == nil || now.Sub(newest.Created) > newest.patrolName.Expiry.Sub(newest.Created)/4*3
}

// A managed secret's tokens are never stale, so only this rule limits their age.
var longLivedRule = rule{
	id: "long-lived", summary: "A managed secret whose tokens last longer than the policy allows",
	testToken: stillLongLived, testSecret: longLived, sources: []string{SourcePATs, SourceSecrets}, toPass: []*fact{itsSecret},
}

// lifeSlack allows for the two clocks: a token's creation is by Dfns's, and the expiry in its name by patrol's.
const lifeSlack = 10 * time.Minute

// LongLife says in a sentence that tokens with this life outlast maxAge, or returns "" if they do not.
func LongLife(life, maxAge time.Duration) string {
	if life <= maxAge {
		return ""
	}
	lasts := inWords(life)
	if lasts == inWords(maxAge) {
		lasts = "over " + lasts
	}
	return fmt.Sprintf("Its tokens last %s; the limit is %s.", lasts, inWords(maxAge))
}

// longLived judges the life that the secret asks for.
func longLived(secret Secret, _ *auditedToken, k *knowledge) *breach {
	message := LongLife(secret.Life, k.policy.MaxAge)
	if message == "" || secret.ReplicaOf != "" {
		return nil
	}
	return withFix(Medium, message, Fix{
		Kind: ShortenLife, Action: "Give secret " + secret.Name + " a life within the policy's maxAge, and revoke its earlier tokens", Who: "whoever runs patrol",
		Caution: "Run `patrol set " + secret.Name + " --seconds-valid 1h`, or give any life within the limit. " + howToEndTokens(secret),
	})
}

// stillLongLived judges a token from before its secret's life was shortened.
func stillLongLived(token *auditedToken, k *knowledge) *breach {
	maxAge := k.policy.MaxAge
	if token.secret == nil || !token.usable || token.secret.ReplicaOf != "" || token.secret.Life > maxAge ||
		token.patrolName.Expiry.Sub(token.Created) <= maxAge+lifeSlack {
		return nil
	}
	message := fmt.Sprintf("A token made on %s works until %s; the limit is %s.", Date(token.Created), text.Minute(token.patrolName.Expiry), inWords(maxAge))
	return withFix(Medium, message, Fix{
		Kind: ShortenLife, Action: "Revoke the earlier tokens of secret " + token.secret.Name, Who: "whoever runs patrol",
		Caution: "The secret now asks for a shorter life. " + howToEndTokens(*token.secret),
	})
}

func howToEndTokens(secret Secret) string {
	return "Its earlier tokens work until they expire: end them with `patrol revoke " + secret.Name + "`, when its consumers can fetch a new one."
}
