package audit

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// RoleHolders is who has one role.
type RoleHolders struct {
	Role
	Since map[string]time.Time // by the id of a user, a service account or a token
	Whole bool                 // every page was read
}

// Assignments is what the roles' assignments add to the lists of tokens and users.
type Assignments struct {
	Found  int      // how many tokens they added
	Whole  bool     // every role was read to its end
	Makers []string // the users who can make tokens, and are in no list
	Past   Past

	MayBePatrols int      // how many unlisted tokens are not judged, since they may be patrol's own past ones
	PatrolsRoles []string // the names of their roles
	// Hidden has the ids of the unlisted tokens that have no entry of their own, and of the roles of those that may be patrol's.
	Hidden map[string]bool
}

// mostOfOneRole is how many of a role's unlisted tokens are judged one by one. One entry stands for the newer ones.
const mostOfOneRole = 100

// Unlisted returns the tokens that only the roles' assignments show, apart from those that may be patrol's own.
// Dfns may keep a dead token's assignment, and lists nothing else of it, so a role that patrol uses can be full of them.
func Unlisted(listed []Token, roles []RoleHolders, past Past, secretsKnown bool) (found []Token, a Assignments) {
	a = Assignments{Past: past.Learn(listed), Hidden: map[string]bool{}}
	judged, rest := map[string]int{}, map[string]*Token{} // by role id
	for _, token := range unlistedTokens(listed, roles) {
		role, hasOneRole := token.Roles[0], len(token.Roles) == 1 // patrol gives a token one
		predatesPatrol := secretsKnown && (a.Past.Since.IsZero() || token.Created.Before(a.Past.Since.Add(-day)))
		if hasOneRole && a.Past.Has(role.ID) && !predatesPatrol {
			if !a.Hidden[role.ID] {
				a.PatrolsRoles = append(a.PatrolsRoles, text.Clip(cmp.Or(role.Name, role.ID), longestName))
			}
			a.Hidden[token.ID], a.Hidden[role.ID] = true, true
			a.MayBePatrols++
			continue
		}
		if a.Found++; hasOneRole {
			judged[role.ID]++
		}
		if !hasOneRole || judged[role.ID] <= mostOfOneRole {
			found = append(found, *token)
			continue
		}
		group := cmp.Or(rest[role.ID], &Token{ID: role.ID, Source: SourceAssignments, Active: true, Created: token.Created, Roles: token.Roles})
		group.StandsFor++
		rest[role.ID], a.Hidden[token.ID] = group, true
	}
	for _, id := range slices.Sorted(maps.Keys(rest)) {
		group := *rest[id]
		group.Name = text.Count(group.StandsFor, "more token") + " with role " + cmp.Or(group.Roles[0].Name, id)
		found = append(found, group)
	}
	return found, a
}

// unlistedTokens returns the oldest first. It takes each token for active, and for as old as its oldest assignment.
func unlistedTokens(listed []Token, roles []RoleHolders) []*Token {
	isListed, unlisted := make(map[string]bool, len(listed)), map[string]*Token{}
	for i := range listed {
		isListed[listed[i].ID] = true
	}
	for _, role := range roles {
		for id, since := range role.Since {
			if isListed[id] || !strings.HasPrefix(id, "to-") {
				continue
			}
			token := cmp.Or(unlisted[id], &Token{ID: id, Source: SourceAssignments, Active: true, Created: since})
			if since.Before(token.Created) {
				token.Created = since
			}
			token.Roles, unlisted[id] = append(token.Roles, role.Role), token
		}
	}
	return slices.SortedFunc(maps.Values(unlisted), func(a, b *Token) int {
		return cmp.Or(a.Created.Compare(b.Created), strings.Compare(a.ID, b.ID))
	})
}

// Detail is the part of the coverage that says what came of the assignments.
func (a Assignments) Detail() string {
	detail := text.Count(a.Found, "token") + " that no list showed"
	if a.MayBePatrols > 0 {
		detail += fmt.Sprintf("; %d more not judged, which may be patrol's own past tokens", a.MayBePatrols)
	}
	if a.Found == 0 {
		detail += "; Dfns may leave other users' tokens out"
	}
	return detail
}

// IsEndUserRole reports whether this is the name of the role that every end user has.
func IsEndUserRole(name string) bool {
	return strings.EqualFold(name, "ManagedDefaultEndUserAccess") || strings.EqualFold(name, "DfnsDefaultEndUserAccess")
}

// PrivilegeOf is the most that the role allows.
func PrivilegeOf(role Role) Privilege {
	roles := []Role{role}
	return (&auditedToken{Token: &Token{Roles: roles}, Access: AccessOf(roles, nil, catalog.Cache{})}).privilege()
}

func (t *auditedToken) unlisted() bool { return t.Source == SourceAssignments }

// rewordUnlisted says what is not known of the token. With disarm, it replaces advice that would be for an owner whom nobody knows.
func (t *auditedToken) rewordUnlisted(f *Finding, disarm bool) {
	unknown := "its owner, its name and whether it still works are not known"
	if t.Name != "" && t.StandsFor == 0 {
		unknown = "its name is from an earlier audit, whether it still works is not known"
	}
	f.Message = strings.Replace(f.Message, "Active, created", "Created", 1) + " Only its roles' assignments show it: " + unknown + ", and it may be older."
	if t.StandsFor > 0 {
		f.Message = fmt.Sprintf("This stands for the role's tokens after the oldest %d, and describes the oldest of them. %s", mostOfOneRole, f.Message)
	}
	if disarm {
		f.Fix = howToDisarm
	}
}

const howToDisarm = "Have its owner delete it, if you can find them. Otherwise have someone with Permissions:Assign and Permissions:Revoke " +
	"first assign it a harmless role (POST /permissions/ROLE/assignments, with its id as identityId), and only then revoke its other assignments. " + disarmCaution

const disarmCaution = "Never revoke its last role: a token with none may have all of its user's permissions. " +
	"If it is dead or harmless and still reported, mute it by its id. If the role is another stack's, mute the role by its id."
