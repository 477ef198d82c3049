package audit

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
)

// longestLife is more than patrol gives any token, so a name that claims it is not one of patrol's.
const longestLife = 731 * day

// auditedToken is a listed token, with all that the other sources and the time say about it.
type auditedToken struct {
	*Token
	Access
	age        time.Duration
	owner      string          // from ownerName
	patrolName *tokenname.Name // what its name says, if that is in patrol's form
	secret     *Secret         // the managed secret that the name points to, if any
	// managed means that it belongs to a managed secret or, when those could not be read, that it may.
	managed bool
	// usable means that it may still work. Only the name of a managed secret's token is trusted to say that it has expired.
	usable bool
	lent   bool // its owner lent it to the audit
	// hasOwnersRights means that it has no role, and that Access is its user's.
	hasOwnersRights bool
	wasInactive     bool // as its row has it

	// knowledge.inform sets these.
	allowed      catalog.Patterns // by the policy's allow entries
	hasAllowList bool
	logSpeaks    bool     // the action log would show any write of its
	wroteTo      []string // the paths that the log does show
	keyHolders   keyHolders
	openFunds    *breach // if it can sign

	// Its verdicts, as its row has them.
	failedRules, unknownRules, missingFacts []string
}

// auditedTokens returns the inventory's tokens, once each and by id. It adds their operations to the cache.
func auditedTokens(inv Inventory, earlier []ListedToken, roles KnownRoles, cache catalog.Cache, now time.Time) []*auditedToken {
	secretsByOwner := map[string]*Secret{}
	for i, secret := range inv.Secrets {
		secretsByOwner[secret.owner()] = &inv.Secrets[i]
	}
	secretsWereRead := hasStatus(inv.Coverage, SourceSecrets, Read)

	owners, lent := inv.rolesByUser(), map[string]bool{}
	for _, loan := range inv.Loans {
		lent[loan.TokenID] = true
	}

	byID := make(map[string]*auditedToken, len(inv.Tokens))
	for i, listed := range inv.Tokens {
		byID[listed.ID] = &auditedToken{Token: &inv.Tokens[i], lent: lent[listed.ID]}
	}
	for _, token := range byID {
		held, ofOwner := token.heldRoles(owners)
		token.Access, token.hasOwnersRights, token.age = AccessOf(held, roles, cache), ofOwner, now.Sub(token.Created)
		if token.unlisted() {
			token.recall(earlier)
		}
		token.owner = ownerName(token.Token, inv.Usernames)
		if token.patrolName = token.nameByPatrol(); token.patrolName != nil {
			token.secret = secretsByOwner[token.patrolName.Owner]
			token.managed = token.secret != nil || !secretsWereRead
		}
		token.usable = token.Active && (token.secret == nil || !token.patrolName.Expired(now))
	}
	return slices.SortedFunc(maps.Values(byID), func(a, b *auditedToken) int { return strings.Compare(a.ID, b.ID) })
}

// subjectKey names what a finding is about. It goes into the finding's id, so its form must never change.
type subjectKey string

func secretKey(owner string) subjectKey  { return subjectKey("secret " + owner) }
func tokenKey(id string) subjectKey      { return subjectKey("token " + id) }
func roleKey(id string) subjectKey       { return subjectKey("role " + strings.ToLower(id)) }
func userKey(id string) subjectKey       { return subjectKey("user " + id) }
func credentialKey(id string) subjectKey { return subjectKey("credential " + id) }

// subject is what findings about the token are filed under. For a managed token it is
// the secret, so that they outlive rotations.
func (t *auditedToken) subject() subjectKey {
	if t.managed {
		return secretKey(t.patrolName.Owner)
	}
	return tokenKey(t.ID)
}

// lineage is the same for the successive tokens of one secret, and for no others.
func (t *auditedToken) lineage() string {
	if t.patrolName != nil {
		return t.patrolName.Owner
	}
	return t.ID
}

// aliases lists all that an allow entry may call the token.
func (t *auditedToken) aliases() []string {
	if t.secret == nil {
		return []string{t.ID, t.Name}
	}
	return append(t.secret.aliases(), t.ID, t.Name)
}

// soleRole is the id by which a mute can cover the token. It is empty for a managed secret's token, and for one with no role or several.
func (t *auditedToken) soleRole() string {
	if t.managed || len(t.Roles) != 1 {
		return ""
	}
	return t.Roles[0].ID
}

func (t *auditedToken) privilege() Privilege {
	switch {
	case t.FullAdmin || t.holds(catalog.Administers):
		return Administers
	case len(t.Roles) == 0 && !t.hasOwnersRights || t.UnknownRoles != nil:
		return Unknown
	case t.holds(catalog.MovesFunds):
		return MovesFunds
	case t.holds(catalog.Writes):
		return Writes
	}
	return Reads
}

func (t *auditedToken) row() TokenRow {
	row := TokenRow{
		ID: t.ID, Name: t.Name, Source: t.Source, UserID: t.UserID, ServiceAccount: t.ServiceAccount, Owner: t.Owner, OwnerName: t.owner, Lent: t.lent,
		Active: t.Active, CreatedAt: t.Created.UTC(), Roles: make([]string, len(t.Roles)), Privilege: t.privilege(),
		FailedRules: t.failedRules, UnknownRules: append([]string{}, t.unknownRules...), MissingFacts: t.missingFacts, WasInactive: t.wasInactive, StandsFor: t.StandsFor,
	}
	if t.logSpeaks {
		row.WroteTo = t.wroteTo
	}
	for i, role := range t.Roles {
		row.Roles[i] = role.ID
	}
	if t.patrolName != nil {
		row.ExpiresAt = t.patrolName.Expiry
	}
	if t.secret != nil {
		row.Secret = t.secret.Name
	}
	return row
}
