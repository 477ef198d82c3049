package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

// The rules about credentials that are in no list of tokens.

// credentialBreach is a breach by a person or a key.
type credentialBreach struct {
	*breach
	Person
	subject        subjectKey
	source, credID string
	doubt          *MissingFact // what could disprove it
}

var unseenTokenRule = rule{
	id: "unseen-token", summary: "Someone signs with a token or key that the audit cannot see",
	testCredentials: unseenTokens, sources: []string{SourceUsers, SourceActionLog, SourceKinds},
	resolved: func(f Finding, r *Report) bool {
		searched := r.hasRead(SourceUsers, SourceActionLog) && r.sight.employed[f.UserID] && !r.sight.kindsUnknown[f.UserID]
		return r.sight.tokensKnown(f.UserID) || searched && !r.sight.mayBeWatched(f.UserID)
	},
}

// KeyUse is the last action that an employee signed with a credential of kind Key.
type KeyUse struct {
	Person
	CredID, Path string
	At           time.Time
}

func unseenTokens(k *knowledge) (all []credentialBreach) {
	for _, use := range k.KeyUses {
		if k.listed[use.UserID] {
			continue
		}
		name := text.Clip(use.Name(), longestName)
		message := fmt.Sprintf("%s signs with a key, so holds a token or key credential that the audit cannot see. It was last used at %s, for %s.",
			use.Name(), text.Minute(use.At), cmp.Or(text.Clip(use.Path, 200), "an action with no path"))
		found := credentialBreach{Person: use.Person, subject: userKey(use.UserID), source: SourceActionLog, credID: use.CredID}
		found.breach = withFix(Medium, message, Fix{
			Kind: WatchUser, Action: "Have " + name + " lend the audit a read-only token", Who: name + ", with whoever runs patrol",
			Caution: "They make a personal access token with a read-only role, throw its private key away, and give its bearer to `patrol watch add`.",
		})
		if k.mayBeWatched(use.UserID) {
			found.doubt = k.loansMissing(LoanUnanswered)
		}
		all = append(all, found)
	}
	return all
}

var extraCredentialRule = rule{
	id: "extra-credential", summary: "Another key can log in as patrol's user",
	testCredentials: extraCredentials, sources: []string{SourceLoginKeys},
	resolved: func(f Finding, r *Report) bool {
		keys := r.sight.loginKeys
		mayBeExtra := keys.Own == "" && len(keys.Offered) > 1 && slices.Contains(keys.Offered, f.CredID)
		return r.sight.departed[f.UserID] || r.hasRead(SourceLoginKeys) && f.UserID == keys.UserID && !mayBeExtra
	},
}

// LoginKeys is the key credentials that can log in as patrol's user.
type LoginKeys struct {
	Person
	Offered []string
	Own     string // patrol's; empty if the audit cannot tell which that is
}

// extras returns the credentials that are not patrol's. If patrol's is not known,
// a lone one is taken for it, and several are returned as one entry with commas between them.
func (k LoginKeys) extras() []string {
	others := slices.DeleteFunc(slices.Sorted(slices.Values(k.Offered)), func(id string) bool { return id == k.Own })
	switch {
	case k.Own != "":
		return others
	case len(others) > 1:
		return []string{strings.Join(others, ",")}
	}
	return nil
}

func extraCredentials(k *knowledge) (all []credentialBreach) {
	keys := k.LoginKeys
	for _, credID := range keys.extras() {
		message := fmt.Sprintf("Key credential %s can log in as patrol's user, and is not patrol's.", text.Clip(credID, 200))
		if keys.Own == "" {
			message = fmt.Sprintf("%d key credentials can log in as patrol's user, and only one is patrol's: %s. Set DFNS_CRED_ID to tell the audit which.",
				len(keys.Offered), text.Clip(credID, 400))
		}
		found := withFix(High, message, Fix{
			Kind:   RemoveCredential,
			Action: "Account for each key credential that is not patrol's, or else deactivate " + text.Clip(keys.Name(), longestName) + ": " + text.Clip(credID, 200),
			Who:    "a Dfns administrator, with whoever runs patrol",
			Caution: "If the login key is being replaced, finish that. A key that nobody can account for is an intruder's: deactivate this user, which stops every consumer, " +
				"and follow the runbook's \"Recover from a misused login key\". Removing the credential alone leaves what it has made.",
		})
		all = append(all, credentialBreach{breach: found, Person: keys.Person, subject: credentialKey(credID), source: SourceLoginKeys, credID: credID})
	}
	return all
}
