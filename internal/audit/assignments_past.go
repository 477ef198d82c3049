package audit

import (
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
)

// Past is what audits have learnt of patrol's own tokens. Each report hands it to the
// next audit, since a secret can be deleted or given another role and leave its tokens' ids behind.
type Past struct {
	Since time.Time `json:"since,omitzero"`  // when the first known secret or token was made
	Roles []string  `json:"roles,omitempty"` // that they may have had: ids in lower case, sorted
}

// Has reports whether patrol is known to give its tokens the role, or to have done so.
func (p Past) Has(roleID string) bool { return slices.Contains(p.Roles, strings.ToLower(roleID)) }

// With notes that patrol may have made tokens with these roles, and as early as since unless that is zero.
func (p Past) With(since time.Time, roleIDs ...string) Past {
	if p.Since.IsZero() || !since.IsZero() && since.Before(p.Since) {
		p.Since = since.UTC()
	}
	for _, id := range roleIDs {
		if i, has := slices.BinarySearch(p.Roles, strings.ToLower(id)); !has && id != "" {
			p.Roles = slices.Insert(slices.Clone(p.Roles), i, strings.ToLower(id))
		}
	}
	return p
}

// Learn adds what the listed tokens of patrol's show.
func (p Past) Learn(listed []Token) Past {
	for i := range listed {
		if token := &listed[i]; token.nameByPatrol() != nil && len(token.Roles) > 0 {
			p = p.With(token.Created, token.Roles[0].ID)
		}
	}
	return p
}

// nameByPatrol is what the token's name says, or nil if patrol did not make it.
// Anyone can give a token a name in patrol's form, so it counts only on patrol's own user.
func (t *Token) nameByPatrol() *tokenname.Name {
	if name, ok := tokenname.Parse(t.Name); ok && t.Source == SourcePATs && t.Owner == "" && name.Expiry.Sub(t.Created) < longestLife {
		return &name
	}
	return nil
}
