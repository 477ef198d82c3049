package audit

import (
	"cmp"
	"fmt"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
)

type muteKey struct {
	rule    string
	subject subjectKey
}

// muteIndex has the mutes in force, by what they silence.
type muteIndex map[muteKey]*policy.Mute

// of returns the mute that covers a finding about the subject, or nil.
func (index muteIndex) of(f *Finding, subject subjectKey) *policy.Mute {
	if len(index) == 0 {
		return nil
	}
	return cmp.Or(index[muteKey{f.Rule, subject}], index[muteKey{f.Rule, roleKey(f.RoleID)}], index[muteKey{f.Rule, tokenKey(f.TokenID)}])
}

// mutesInForce works out which token, secret, role, user or credential each mute means. It warns of those that silence nothing.
// Of those, unbound is the ones that name nothing that this audit saw.
func mutesInForce(mutes []policy.Mute, tokens []*auditedToken, inv Inventory, now time.Time) (inForce muteIndex, unbound []*policy.Mute, warnings []string) {
	if len(mutes) == 0 {
		return nil, nil, nil
	}
	byUniqueName, bySharedName := map[string]subjectKey{}, map[string][]subjectKey{}
	for _, secret := range inv.Secrets {
		subject := secretKey(secret.owner())
		for _, name := range append(secret.arns(), secret.Name) {
			byUniqueName[name] = subject
		}
		bySharedName[secret.ShortName] = append(bySharedName[secret.ShortName], subject)
	}
	owners := map[string]bool{} // an ARN can be matched to these even if the secrets were not read
	for _, token := range tokens {
		if token.patrolName != nil {
			owners[token.patrolName.Owner] = true
		}
		byUniqueName[strings.ToLower(token.ID)] = tokenKey(token.ID)
		bySharedName[token.Name] = append(bySharedName[token.Name], tokenKey(token.ID))
	}

	for id := range inv.Roles {
		byUniqueName[strings.ToLower(id)] = roleKey(id)
	}
	for _, token := range tokens {
		for _, role := range token.Roles {
			byUniqueName[strings.ToLower(role.ID)] = roleKey(role.ID)
		}
	}

	users := map[string]subjectKey{}
	for _, employee := range inv.Employees {
		users[strings.ToLower(employee.UserID)], users[strings.ToLower(employee.Username)] = userKey(employee.UserID), userKey(employee.UserID)
	}
	for _, credID := range inv.LoginKeys.extras() {
		byUniqueName[credID] = credentialKey(credID)
	}

	inForce = muteIndex{}
	for i, mute := range mutes {
		subject, namesakes := cmp.Or(byUniqueName[mute.Token], byUniqueName[strings.ToLower(mute.Token)]), bySharedName[mute.Token]
		switch {
		case mute.Rule == unseenTokenRule.id:
			subject, namesakes = users[strings.ToLower(mute.Token)], nil
		case subject == "" && len(namesakes) == 1:
			subject = namesakes[0]
		case subject == "" && strings.HasPrefix(mute.Token, "arn:") && owners[tokenname.Owner(mute.Token)]:
			subject = secretKey(tokenname.Owner(mute.Token))
		}
		switch about := aboutMute(&mute); {
		case mute.RanOut(now):
			warnings = append(warnings, about+" ran out on "+mute.Until)
		case subject == "" && len(namesakes) > 1:
			warnings = append(warnings, about+" is ignored, because several tokens have that name: give the token's id")
		case subject == "":
			unbound, warnings = append(unbound, &mutes[i]), append(warnings, about+matchesNothing)
		default:
			inForce[muteKey{mute.Rule, subject}] = &mutes[i]
		}
	}
	return inForce, unbound, warnings
}

const matchesNothing = " matches no token or secret that this audit saw"

func aboutMute(mute *policy.Mute) string {
	return fmt.Sprintf("the mute of %s for %q (policy line %d)", mute.Rule, mute.Token, mute.Line)
}
