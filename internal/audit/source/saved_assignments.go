package source

import (
	"errors"
	"fmt"
	"io"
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
	cut         map[string]bool                 // by role id: its last page promised another
	rolesCut    bool
	assignments int
}

func addSavedRoles(l *SavedLists, r io.Reader, truncated bool) error {
	s, known := &l.roles, catalog.Keys()
	if s.roles == nil {
		s.roles = audit.KnownRoles{}
	}
	err := readItems(r, func(role pat.ListedRole) error {
		if role.ID == "" || role.Name == "" || role.Operations == nil {
			return errors.New("a role lacks its id, name or operations: save the reply of GET /permissions again, in a file of its own")
		}
		if i := slices.IndexFunc(role.Operations, func(name string) bool { return !catalog.Lookup(name).Known && isCutOrJoined(name, known) }); i >= 0 {
			return fmt.Errorf("role %.60q has the operation %.80q, which was cut short, joined to another or respelt: save the reply again as Dfns sent it", role.ID, role.Operations[i])
		}
		if s.roles[role.ID] = roleOf(role); role.Archived {
			s.archived = append(s.archived, role.ID)
		}
		return nil
	}, func(more bool) { s.rolesCut = more })
	s.rolesCut = s.rolesCut || truncated
	return err
}

func addSavedAssignments(l *SavedLists, r io.Reader, truncated bool) error {
	type assignment struct {
		Role     string `json:"permissionId"`
		Identity string `json:"identityId"`
		Created  string `json:"dateCreated"`
	}
	s, lastRole := &l.roles, ""
	if s.holders == nil {
		s.holders, s.cut = map[string]map[string]time.Time{}, map[string]bool{}
	}
	return readItems(r, func(item assignment) error {
		created, err := parseSavedDate(item.Created)
		if err != nil || item.Role == "" || item.Identity == "" {
			return errors.New("an assignment lacks its permissionId, its identityId or a readable dateCreated: " +
				"save the reply of GET /permissions/{id}/assignments again, in a file with no other kind of reply")
		}
		if s.assignments++; s.assignments > pat.MaxTokens {
			return fmt.Errorf("%w of %d assignments", pat.ErrTooLarge, pat.MaxTokens)
		}
		if lastRole = item.Role; s.holders[lastRole] == nil {
			s.holders[lastRole] = map[string]time.Time{}
		}
		s.holders[lastRole][item.Identity] = created
		return nil
	}, func(more bool) {
		if lastRole != "" { // an empty page does not say whose it is
			s.cut[lastRole], lastRole = more || truncated, ""
		}
	})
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

// addTo adds the roles, and the tokens that only the assignments show.
func (s *savedRoles) addTo(inv *audit.Inventory) {
	if inv.Roles = s.roles; s.rolesCut {
		inv.SetCoverage(failed(audit.SourceRoles, errors.New("a saved reply of GET /permissions is truncated or lacks its last page: give every page, in order")))
	} else if s.roles != nil {
		inv.SetCoverage(wasRead(audit.SourceRoles, text.Count(len(s.roles), "role")+" in saved replies"))
	}
	if s.holders == nil {
		return
	}
	var roles []audit.RoleHolders
	var cut, unread []string
	wanted := func(id string) bool {
		return !audit.IsEndUserRole(s.roles[id].Name) && !slices.Contains(s.archived, id)
	}
	for _, id := range slices.Sorted(maps.Keys(s.holders)) {
		if !wanted(id) {
			continue
		}
		roles = append(roles, audit.RoleHolders{Role: audit.Role{ID: id, Name: s.roles[id].Name, Operations: s.roles[id].Operations}, Since: s.holders[id], Whole: !s.cut[id]})
		if s.cut[id] {
			cut = append(cut, text.Clip(id, 64))
		}
	}
	for _, id := range slices.Sorted(maps.Keys(s.roles)) {
		if s.holders[id] == nil && wanted(id) {
			unread = append(unread, text.Clip(s.roles[id].Name, 64))
		}
	}
	addUnlisted(inv, roles, audit.Past{}, false)
	inv.Assignments.Whole = s.roles != nil && !s.rolesCut && cut == nil && unread == nil
	detail := text.Count(len(roles), "role") + " in saved replies, with " + inv.Assignments.Detail()
	if unread != nil {
		detail += "; none saved for " + text.Some(unread, 5)
	}
	if inv.SetCoverage(wasRead(audit.SourceAssignments, detail)); cut != nil {
		inv.SetCoverage(failed(audit.SourceAssignments, fmt.Errorf("the assignments of %s are truncated or lack their last page: give every page, in order", text.Some(cut, 5))))
	}
}
