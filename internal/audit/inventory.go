package audit

import (
	"slices"
	"time"
)

// Inventory is everything that an audit saw, as plain values. Package source fills it in.
type Inventory struct {
	Tokens   []Token    // of any owner; of two with one id, as from overlapping files, the later counts
	Roles    KnownRoles // what was learnt of roles beyond what the tokens list
	Secrets  []Secret
	Usage    *Usage // nil unless the action log was read whole
	Coverage []Coverage
}

// Token is a personal token, or a service account's.
type Token struct {
	ID, Name       string
	Source         string // the list that it was in: SourcePATs or SourceServiceAccounts
	UserID         string // its owner
	ServiceAccount string // its owner's name, if that is a service account
	CredID         string // empty in older replies
	Fingerprint    string // of its key; empty in older replies
	Active         bool
	Created        time.Time
	Roles          []Role
}

// Role is a named set of operations. Operations is nil when they were not given.
type Role struct {
	ID, Name   string
	Operations []string
}

// Secret is a secret that patrol manages. The audit never sees its value.
type Secret struct {
	ARN, Name string
	ShortName string // without the prefix
	Paused    bool
}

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
