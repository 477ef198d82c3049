package audit

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
)

// Inventory is everything that an audit saw, as plain values. Package source fills it in.
type Inventory struct {
	Tokens   []Token    // of any owner; of two with one id, as from overlapping files, the later counts
	Roles    KnownRoles // what was learnt of roles beyond what the tokens list
	Secrets  []Secret
	Usage    *Usage // nil unless the action log was read whole
	Funds    Funds
	Coverage []Coverage

	OrgIDs    []string          // sorted; more than one only if saved files were mixed
	Usernames map[string]string // by user id
	// Backdated means that it is to be judged as of a time before it was read.
	Backdated bool

	OwnUserID    string // whose tokens SourcePATs lists
	Employees    []Employee
	Assignments  Assignments
	Loans        []Loan
	KeyUses      []KeyUse // at most one for each user
	KindsUnknown []string // the users who signed with a credential whose kind was not learnt
	LoginKeys    LoginKeys
	Departed     []string // the users who were seen to be deactivated or deleted

	// Last is the last report, of which Past, Findings, Unchecked, Tokens and OutOfSight are used. It is empty if there is none.
	// LastUnread means that there may be one, which could not be read.
	Last       Report
	LastUnread bool
}

// Token is a personal token, or a service account's.
type Token struct {
	ID, Name       string
	Source         string // the list that it was in: SourcePATs, SourceServiceAccounts or SourceAssignments
	UserID         string // its owner
	ServiceAccount string // its owner's name, if that is a service account
	Owner          string // its owner's name, if that is a watched user
	CredID         string // empty in older replies
	Fingerprint    string // of its key; empty in older replies
	Active         bool
	Created        time.Time
	Roles          []Role
	// StandsFor is set on an entry for so many tokens that only their role's assignments show. Its ID is the role's.
	StandsFor int
}

// heldRoles returns the roles that give the token its rights. A personal token with none has its user's, if byUser has them.
func (t *Token) heldRoles(byUser map[string][]Role) (roles []Role, ofOwner bool) {
	if owners, known := byUser[t.UserID]; known && len(t.Roles) == 0 && t.Source == SourcePATs {
		return owners, true
	}
	return t.Roles, false
}

func (inv *Inventory) rolesByUser() map[string][]Role {
	byUser := make(map[string][]Role, len(inv.Employees))
	for _, employee := range inv.Employees {
		if len(employee.Roles) > 0 { // a user who has made a token has some, so none means that they are not shown
			byUser[employee.UserID] = employee.Roles
		}
	}
	return byUser
}

// knownRoles is Roles, and those that a token lists with their operations.
func (inv *Inventory) knownRoles() KnownRoles {
	roles := KnownRoles{}
	maps.Copy(roles, inv.Roles)
	for _, token := range inv.Tokens {
		roles.Learn(token.Roles)
	}
	return roles
}

// Role is a named set of operations. Operations is nil when they were not given.
type Role struct {
	ID, Name   string
	Operations []string
}

// Secret is a secret that patrol manages. The audit never sees its value.
type Secret struct {
	ARN, Name  string
	ShortName  string // without the prefix
	Paused     bool
	Revocation RevocationState // empty unless it is stopped, or a revocation is under way
	Life       time.Duration   // that it asks for its tokens
	// ReplicaOf is the primary's ARN if the secret is a replica. Its upkeep is then the primary region's to audit.
	ReplicaOf string
}

// owner is the mark in the names of the secret's tokens.
func (s Secret) owner() string { return tokenname.Owner(cmp.Or(s.ReplicaOf, s.ARN)) }

// arns lists the ways to write the secret as an ARN: in each known region, and with or without the random suffix.
func (s Secret) arns() (arns []string) {
	for _, arn := range []string{s.ARN, s.ReplicaOf} {
		if scope, _, ok := strings.Cut(arn, ":secret:"); ok {
			arns = append(arns, scope+":secret:"+s.Name)
		}
		if arn != "" {
			arns = append(arns, arn)
		}
	}
	return arns
}

// aliases lists all that an allow entry may call the secret.
func (s Secret) aliases() []string { return append(s.arns(), s.Name, s.ShortName) }

// SetCoverage replaces what the inventory says of a source, or adds it.
func (inv *Inventory) SetCoverage(coverage Coverage) {
	if i := slices.IndexFunc(inv.Coverage, func(old Coverage) bool { return old.Source == coverage.Source }); i >= 0 {
		inv.Coverage[i] = coverage
	} else {
		inv.Coverage = append(inv.Coverage, coverage)
	}
}

func hasStatus(coverage []Coverage, source string, status Status) bool {
	return slices.ContainsFunc(coverage, func(c Coverage) bool { return c.Source == source && c.Status == status })
}
