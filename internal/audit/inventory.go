package audit

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/tokenname"
)

// Inventory is everything that an audit saw.
type Inventory struct {
	pat.Listing
	Roles    map[string]pat.Role // by id, with operations
	Secrets  []managed.Secret
	Usage    *Usage // nil unless the action log was read whole
	Coverage []Coverage
}

func (inv *Inventory) is(source string, status Status) bool {
	return slices.ContainsFunc(inv.Coverage, func(c Coverage) bool { return c.Source == source && c.Status == status })
}

// allTokens yields each token, with its service account if it has one.
func (inv *Inventory) allTokens(yield func(pat.Token, *pat.Account) bool) {
	for _, t := range inv.Tokens {
		if !yield(t, nil) {
			return
		}
	}
	for i, sa := range inv.ServiceAccounts {
		for _, t := range sa.Tokens {
			if len(t.Roles) == 0 {
				t.Roles = sa.Account.Roles
			}
			t.Active, t.UserID = t.Active && sa.Account.Active, cmp.Or(t.UserID, sa.Account.ID)
			if !yield(t, &inv.ServiceAccounts[i].Account) {
				return
			}
		}
	}
}

// learnRoles notes the operations of each role that lists them, and returns the ids of the roles that remain unknown.
func (inv *Inventory) learnRoles(users []pat.Account) []string {
	if inv.Roles == nil {
		inv.Roles = map[string]pat.Role{}
	}
	missing := map[string]bool{}
	learn := func(roles []pat.Role) {
		for _, role := range roles {
			if role.Operations != nil {
				inv.Roles[role.ID] = role
			} else if role.ID != "" {
				missing[role.ID] = true
			}
		}
	}
	for t := range inv.allTokens {
		learn(t.Roles)
	}
	for _, user := range users {
		learn(user.Roles)
	}
	maps.DeleteFunc(missing, func(id string, _ bool) bool { return inv.Roles[id].Operations != nil })
	return slices.Sorted(maps.Keys(missing))
}

// access is what a set of roles allows.
type access struct {
	operations []*operation // sorted by name
	unlearnt   []string     // the roles whose operations are unknown
	fullAdmin  bool
}

// classes remembers each operation's class, so that tokens share it.
type classes map[string]*operation

func (inv *Inventory) access(roles []pat.Role, known classes) access {
	var a access
	for _, role := range roles {
		a.fullAdmin = a.fullAdmin || isFullAdmin(role.Name) || isFullAdmin(inv.Roles[role.ID].Name)
		names := role.Operations
		if names == nil {
			names = inv.Roles[role.ID].Operations
		}
		if names == nil {
			a.unlearnt = append(a.unlearnt, cmp.Or(role.Name, role.ID))
		}
		a.operations = slices.Grow(a.operations, len(names))
		for _, name := range names {
			if known[name] == nil {
				known[name] = classify(name)
			}
			a.operations = append(a.operations, known[name])
		}
	}
	slices.SortFunc(a.operations, func(x, y *operation) int { return strings.Compare(x.name, y.name) })
	a.operations = slices.Compact(a.operations)
	return a
}

// names returns the names of the operations that pass test.
func (a access) names(test func(*operation) bool) (names []string) {
	for _, op := range a.operations {
		if test(op) {
			names = append(names, op.name)
		}
	}
	return names
}

func (a access) has(test func(*operation) bool) bool { return slices.ContainsFunc(a.operations, test) }

func moves(op *operation) bool  { return op.moves }
func guards(op *operation) bool { return op.guards }

// token is a listed token with all that the other sources say about it.
type token struct {
	pat.Token
	access
	source  string
	account string
	patrol  *tokenname.Name // if its name is in patrol's form
	secret  *managed.Secret // if that name's owner is a managed secret
	// ours means that it belongs to a managed secret or, when those could not be read, that it may.
	ours bool
}

// resolve returns the tokens by id. Of two with one id, as from overlapping files, the later counts.
func (inv *Inventory) resolve() []*token {
	inv.learnRoles(nil)
	owners := map[string]*managed.Secret{}
	for i, secret := range inv.Secrets {
		owners[tokenname.Owner(secret.ARN)] = &inv.Secrets[i]
	}
	byID, known := map[string]*token{}, classes{}
	for listed, account := range inv.allTokens {
		t := &token{Token: listed, access: inv.access(listed.Roles, known), source: SourcePATs}
		if strings.Contains(t.Name, "eyJ") { // someone pasted a bearer into the wrong box
			t.Name = redact.Text(t.Name)
		}
		if account != nil {
			t.source, t.account = SourceServiceAccounts, cmp.Or(account.Username, account.ID)
		} else if name, ok := tokenname.Parse(t.Name); ok && name.Expiry.Sub(t.Created) < 731*day { // patrol mints none that last longer
			t.patrol, t.secret = &name, owners[name.Owner]
			t.ours = t.secret != nil || !inv.is(SourceSecrets, Read)
		}
		byID[t.ID] = t
	}
	return slices.SortedFunc(maps.Values(byID), func(a, b *token) int { return strings.Compare(a.ID, b.ID) })
}

// key is what findings about the token are filed under. For patrol's own it is
// the secret, so that they outlive rotations.
func (t *token) key() string {
	if t.ours {
		return secretKey(t.patrol.Owner)
	}
	return tokenKey(t.ID)
}

func secretKey(owner string) string { return "secret " + owner }
func tokenKey(id string) string     { return "token " + id }

func (t *token) privilege() Privilege {
	switch {
	case t.fullAdmin || t.has(func(op *operation) bool { return op.admin }):
		return Administers
	case len(t.Roles) == 0 || t.unlearnt != nil:
		return Unknown
	case t.has(moves):
		return MovesFunds
	case t.has(func(op *operation) bool { return op.write }):
		return Writes
	}
	return Reads
}

func (t *token) row() TokenRow {
	row := TokenRow{
		ID: t.ID, Name: t.Name, Source: t.source, UserID: t.UserID, ServiceAccount: t.account,
		Active: t.Active, CreatedAt: t.Created.UTC(), Roles: make([]string, len(t.Roles)), Privilege: t.privilege(),
	}
	for i, role := range t.Roles {
		row.Roles[i] = role.ID
	}
	if t.patrol != nil {
		row.ExpiresAt = t.patrol.Expiry
	}
	if t.secret != nil {
		row.Secret = t.secret.Name
	}
	return row
}
