package source

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// savedRoles is the saved replies of /permissions and /permissions/{id}/assignments.
type savedRoles struct {
	roles       audit.KnownRoles
	archived    []string
	holders     map[string]map[string]time.Time // by role id, and then by identity
	assignments int
}

func addSavedRole(l *SavedLists, decode decodeItem) (listID, error) {
	var role pat.ListedRole
	if err := decode(&role); err != nil {
		return listID{}, err
	}
	if role.ID == "" || role.Name == "" || role.Operations == nil {
		return listID{}, errors.New("a role lacks its id, name or operations: save the reply of GET /permissions again, in a file of its own")
	}
	if i := slices.IndexFunc(role.Operations, func(name string) bool { return !catalog.Lookup(name).Known && isCutOrJoined(name, knownOperations()) }); i >= 0 {
		return listID{}, fmt.Errorf("role %.60q has the operation %.80q, which was cut short, joined to another or respelt: save the reply again as Dfns sent it", role.ID, role.Operations[i])
	}
	s := &l.roles
	if s.roles == nil {
		s.roles = audit.KnownRoles{}
	}
	if s.roles[role.ID] = roleOf(role); role.Archived {
		s.archived = append(s.archived, role.ID)
	}
	return listID{source: audit.SourceRoles}, nil
}

func addSavedAssignment(l *SavedLists, decode decodeItem) (listID, error) {
	var item struct {
		Role     string `json:"permissionId"`
		Identity string `json:"identityId"`
		Created  string `json:"dateCreated"`
	}
	if err := decode(&item); err != nil {
		return listID{}, err
	}
	created, err := parseSavedDate(item.Created)
	if err != nil || item.Role == "" || item.Identity == "" {
		return listID{}, errors.New("an assignment lacks its permissionId, its identityId or a readable dateCreated: " +
			"save the reply of GET /permissions/{id}/assignments again, in a file with no other kind of reply")
	}
	s := &l.roles
	if s.assignments++; s.assignments > pat.MaxTokens {
		return listID{}, fmt.Errorf("%w of %d assignments", pat.ErrTooLarge, pat.MaxTokens)
	}
	if s.holders == nil {
		s.holders = map[string]map[string]time.Time{}
	}
	if s.holders[item.Role] == nil {
		s.holders[item.Role] = map[string]time.Time{}
	}
	s.holders[item.Role][item.Identity] = created
	return listID{audit.SourceAssignments, item.Role}, nil
}

// heldBytes is these replies' part of what maxHeldBytes bounds.
func (s *savedRoles) heldBytes(listed []audit.Token) (held int) {
	holders := map[string]int{}
	for _, token := range listed {
		for _, role := range token.Roles {
			holders[role.ID]++
		}
	}
	for id, role := range s.roles {
		for _, name := range role.Operations {
			held += (len(name) + 8) * max(holders[id], len(s.holders[id]))
		}
	}
	return held
}

func coverSavedRoles(l *SavedLists, inv *audit.Inventory) (detail string, err error) {
	inv.Roles = l.roles.roles
	return l.coverList(audit.SourceRoles, text.Count(len(inv.Roles), "role"), "GET /permissions")
}

// coverSavedAssignments adds the tokens that only the assignments show.
func coverSavedAssignments(l *SavedLists, inv *audit.Inventory) (detail string, err error) {
	s := &l.roles
	if s.holders == nil {
		return "", errNotGiven
	}
	var roles []audit.RoleHolders
	var cut, unread []string
	wanted := func(id string) bool {
		return !audit.IsEndUserRole(s.roles[id].Name) && !slices.Contains(s.archived, id)
	}
	partial := l.pages.cut(audit.SourceAssignments)
	for _, id := range slices.Sorted(maps.Keys(s.holders)) {
		if !wanted(id) {
			continue
		}
		_, isCut := slices.BinarySearch(partial, id)
		roles = append(roles, audit.RoleHolders{Role: audit.Role{ID: id, Name: s.roles[id].Name, Operations: s.roles[id].Operations}, Since: s.holders[id], Whole: !isCut})
		if isCut {
			cut = append(cut, text.Clip(id, 64))
		}
	}
	if slices.Contains(partial, "") {
		cut = append(cut, "a role whose page is empty")
	}
	for _, id := range slices.Sorted(maps.Keys(s.roles)) {
		if s.holders[id] == nil && wanted(id) {
			unread = append(unread, text.Clip(s.roles[id].Name, 64))
		}
	}
	addUnlisted(inv, roles, audit.Past{}, false)
	detail = text.Count(len(roles), "role") + " in saved replies, with " + inv.Assignments.Detail()
	switch _, rolesErr := coverSavedRoles(l, inv); {
	case cut != nil:
		return "", cutShort{audit.Failed, "the assignments of " + text.Some(cut, 5) + " are truncated or lack their last page: give every page, in order"}
	case unread != nil:
		return "", cutShort{audit.Read, detail + "; none saved for " + text.Some(unread, 5)}
	case l.pages.oneItem(audit.SourceAssignments):
		return "", cutShort{audit.Read, detail + "; the one assignment is outside any list, so there may be more: give the whole reply to --from"}
	case rolesErr != nil:
		return "", cutShort{audit.Read, detail + "; there may be other roles: give every page of GET /permissions to --from"}
	}
	inv.Assignments.Whole = true
	return detail, nil
}
