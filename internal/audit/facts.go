package audit

import (
	"math"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
)

// fact is something about a token that a rule needs, and that an audit may not have learnt.
type fact struct {
	// missing says why it is not known for the token, or returns nil.
	missing func(*auditedToken, *knowledge) *MissingFact
	// assumeWorst gives a copy of the token the value that would break most rules. Only a fact in a rule's toPass needs it.
	assumeWorst func(*auditedToken)
}

// The facts that could show a token to break a rule.
var (
	itsOperations = &fact{missingOperations, func(t *auditedToken) { t.Access = everything }}
	itsAge        = &fact{ifUnlisted, func(t *auditedToken) { t.age = math.MaxInt64 }}
	itsState      = &fact{ifUnlisted, func(t *auditedToken) { t.Token = new(*t.Token); t.Active = false }}
	itsSecret     = &fact{missingSecret, func(t *auditedToken) { t.managed, t.secret = false, &Secret{} }}
	itsAllowList  = &fact{missingNames, func(t *auditedToken) { t.allowed, t.hasAllowList = nil, true }}
	itsUse        = &fact{missingUse, func(t *auditedToken) { t.logSpeaks = true }}
	itsKeyHolders = &fact{missingKeyHolders, func(t *auditedToken) { t.keyHolders.tokens = []*auditedToken{t, t} }}
	thePolicies   = &fact{missingPolicies, assumeOpenWallet}
	theWallets    = &fact{missingWallets, assumeOpenWallet}
)

func assumeOpenWallet(t *auditedToken) { t.openFunds = &breach{} }

// toFailAnyRule is the facts that could clear a token of any finding.
var toFailAnyRule = []*fact{{missing: missingOwnersList}, itsSecret, {missing: missingLentRole}}

var (
	everything = Access{FullAdmin: true, Operations: []*catalog.Operation{{
		Name: "any", Key: "any", Paths: []string{"/any"}, Class: catalog.Writes | catalog.MovesFunds | catalog.LoosensGuards | catalog.Administers,
	}}}
	worstSecret = Secret{Life: math.MaxInt64}
)

const askForALoan = "Have its owner lend the audit a read-only token, with `patrol watch add`."

func ifUnlisted(t *auditedToken, k *knowledge) *MissingFact {
	if !t.unlisted() {
		return nil
	}
	return k.missing.add("unlisted", "Only its roles' assignments show the token, so its name, key, state, use and true age are not known.", askForALoan)
}

func missingOperations(t *auditedToken, k *knowledge) *MissingFact {
	switch {
	case t.UnknownRoles != nil:
		return k.unreadOr(SourceRoles, "role-operations", "The operations of one of the token's roles were not given.",
			"Review the role in the dashboard, under "+rolesPage+".")
	case t.unlisted(): // it may have other roles
		return k.assignmentsMissing()
	case len(t.Roles) > 0 || t.hasOwnersRights:
		return nil
	}
	return k.unreadOr(SourceUsers, "no-role", "The token has no role, and the rights of its user are not listed.", "Give it a role.")
}

// missingSecret is for a name in patrol's form. Only the secrets show whether patrol looks after such a token.
func missingSecret(t *auditedToken, k *knowledge) *MissingFact {
	if t.patrolName == nil {
		return nil
	}
	return k.unread(SourceSecrets)
}

// missingNames is for a token that an allow entry may call by a name that is not known: its own, or its secret's.
func missingNames(t *auditedToken, k *knowledge) *MissingFact {
	switch {
	case !k.policy.HasAllowEntries():
		return nil
	case t.unlisted():
		return ifUnlisted(t, k)
	}
	return missingSecret(t, k)
}

func missingUse(t *auditedToken, k *knowledge) *MissingFact {
	switch {
	case t.logSpeaks:
		return nil
	case t.unlisted():
		return ifUnlisted(t, k)
	}
	return k.unreadOr(SourceActionLog, "unmatched-in-log",
		"The action log cannot show what the token did: it does not name the token's credential, or a row of the token's user lacks a credential or a path, or it is another user's log.",
		"Supply a log of every user, or wait until such rows have left the usage window. A token with an old form of credential id must be replaced.")
}

func missingKeyHolders(t *auditedToken, k *knowledge) *MissingFact {
	switch {
	case t.unlisted():
		return ifUnlisted(t, k)
	case t.Fingerprint == "":
		return k.missing.add("no-key", "The list does not give the token's public key.", "Save the list again from Dfns. If the key is still missing, replace the token.")
	}
	if why := k.unread(SourcePATs, SourceServiceAccounts); why != nil {
		return why
	}
	return k.loansMissing(LoanUnanswered, LoanStopped)
}

// missingOtherSecrets is for a token that shares its key only with tokens whose names, if they are patrol's, say that they have expired.
func missingOtherSecrets(t *auditedToken, k *knowledge) *MissingFact {
	works := func(other *auditedToken) bool {
		return other != t && (other.patrolName == nil || !other.patrolName.Expired(k.now))
	}
	if slices.ContainsFunc(t.keyHolders.tokens, works) {
		return nil
	}
	return k.unread(SourceSecrets)
}

// missingRoleList is for a role that the audit could have looked up, and did not.
func missingRoleList(t *auditedToken, k *knowledge) *MissingFact {
	if len(t.Roles) == 0 || t.UnknownRoles == nil {
		return nil
	}
	return k.unread(SourceRoles)
}

// missingLentRole is for a lent token, which is not judged if it only reads.
func missingLentRole(t *auditedToken, k *knowledge) *MissingFact {
	if !t.lent || t.holds(catalog.Writes) {
		return nil
	}
	return missingRoleList(t, k)
}

// missingOwnersList is for a token that only its roles show, when something that this audit should have read
// might have shown it to be deactivated, or patrol's own. Otherwise such a token is taken to work.
func missingOwnersList(t *auditedToken, k *knowledge) *MissingFact {
	switch {
	case !t.unlisted():
		return nil
	case t.wasInactive:
		return k.missing.add("was-inactive", "The token was deactivated when a list last showed it, and now only its roles' assignments do.", askForALoan)
	case k.LastUnread:
		return k.missing.add("last-report", "The last report could not be read, and it says which roles patrol has used.", "Run the audit again.")
	}
	if why := k.unread(SourcePATs, SourceServiceAccounts); why != nil {
		return why
	} else if k.Last.GeneratedAt.IsZero() { // or else it would say which of a lender's tokens were deactivated
		return k.loansMissing(LoanUnanswered, LoanStopped)
	}
	return k.loansMissing(LoanUnanswered)
}
