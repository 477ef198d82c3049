package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

// The rules about credentials that are in no token list.

// KeyUse is the last action that an employee signed with a credential of kind Key.
type KeyUse struct {
	Person
	CredID, Path string
	At           time.Time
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

func unseenToken(use KeyUse) Finding {
	return Finding{
		Rule: ruleUnseenToken, Severity: Medium, Source: SourceActionLog, UserID: use.UserID, Owner: use.Name(), CredID: use.CredID,
		Message: fmt.Sprintf("%s signs with a key, so holds a token or key credential that the audit cannot see. It was last used at %s, for %s.",
			use.Name(), text.Minute(use.At), cmp.Or(text.Clip(use.Path, 200), "an action with no path")),
		Fix: "Ask them to make a personal access token with a read-only role, throw its private key away, and lend its bearer: `patrol watch add`.",
	}
}

// extraCredential takes one of keys.extras().
func extraCredential(keys LoginKeys, credID string) Finding {
	message := fmt.Sprintf("Key credential %s can log in as patrol's user, and is not patrol's.", text.Clip(credID, 200))
	if keys.Own == "" {
		message = fmt.Sprintf("%d key credentials can log in as patrol's user, and only one is patrol's: %s. Set DFNS_CRED_ID to tell the audit which.",
			len(keys.Offered), text.Clip(credID, 400))
	}
	return Finding{
		Rule: ruleExtraCredential, Severity: High, Source: SourceLoginKeys, UserID: keys.UserID, Owner: keys.Name(), CredID: credID, Message: message,
		Fix: "If the login key is being replaced, finish that. Otherwise treat it as an intruder's: log in to the Dfns dashboard as this user, " +
			"deactivate the credential, and review the user's tokens.",
	}
}

// judgeCredentials applies both rules.
func judgeCredentials(findings *findingSet, inv Inventory, seen sight) {
	for _, use := range inv.KeyUses {
		if !seen.listed[use.UserID] {
			finding := unseenToken(use)
			finding.Provisional = seen.mayBeWatched(use.UserID)
			findings.add(finding, userKey(use.UserID))
		}
	}
	for _, credID := range inv.LoginKeys.extras() {
		findings.add(extraCredential(inv.LoginKeys, credID), credentialKey(credID))
	}
}
