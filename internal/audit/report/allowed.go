package report

import (
	"cmp"
	"fmt"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// allowed prints what the policy's allow entries excuse, and reports whether it left any out.
func (s screen) allowed(excuses []audit.Excuse) (shortened bool) {
	return s.section("ALLOWED BY THE POLICY", len(excuses), 10, func(i int) {
		excuse := excuses[i]
		subject := text.Clip(cmp.Or(excuse.Secret, excuse.TokenName), 64) + "  " + excuse.TokenID
		if excuse.OwnerName != "" {
			subject += "  of " + text.Clip(excuse.OwnerName, 64)
		}
		s.wrap(10, "allowed", text.Dim, subject)
		s.wrap(10, "", "", excuse.Sentence())
	})
}

// roleMutes reports whether it left any out.
func (s screen) roleMutes(mutes []audit.RoleMute) (shortened bool) {
	return s.section("MUTED BY ROLE", len(mutes), 10, func(i int) { s.wrap(10, "muted", text.Dim, roleMuteSentence(mutes[i])) })
}

func roleMuteSentence(mute audit.RoleMute) string {
	return fmt.Sprintf("Line %d of the policy mutes %s for %s on role %s.", mute.PolicyLine, mute.Rule, text.Count(mute.Tokens, "token"), mute.RoleID)
}
