package audit

import (
	"cmp"
	"maps"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// roleEdit is operations to take out of one role.
type roleEdit struct {
	key     fixKey
	role    Role
	remove  map[string]bool     // by name
	helped  map[subjectKey]bool // the tokens and secrets with a finding that it clears
	holders []*auditedToken     // the usable tokens with the role
}

type roleOperation struct{ roleID, name string }

// roleEditor works out which findings an edit of one role would clear.
type roleEditor struct {
	roles   KnownRoles
	known   *knowledge
	holders map[string][]*auditedToken // by role id
	idle    map[roleOperation]bool     // what isIdle has answered
	edits   map[fixKey]*roleEdit
}

// planRoleEdits returns the edit for each finding that one clears. A role has at most
// two: one takes out what is dangerous, and the other what is only unused.
func planRoleEdits(open []openFinding, tokens []*auditedToken, roles KnownRoles, known *knowledge, toArchive map[*auditedToken]bool) map[*Finding]*roleEdit {
	editor := roleEditor{roles, known, map[string][]*auditedToken{}, map[roleOperation]bool{}, map[fixKey]*roleEdit{}}
	for _, token := range tokens {
		for _, role := range token.Roles {
			if token.usable {
				editor.holders[role.ID] = append(editor.holders[role.ID], token)
			}
		}
	}
	planned := map[*Finding]*roleEdit{}
	for _, finding := range open { // worst first, so the dangerous comes before the unused
		if edit := editor.editFor(finding); edit != nil {
			planned[finding.Finding] = edit
		}
	}
	for _, finding := range open {
		// It is no use to edit a role for one token that is going anyway, or to leave a role with nothing in it.
		if edit := planned[finding.Finding]; edit != nil && (len(edit.helped) == 1 && toArchive[finding.token] || len(edit.remove) >= len(edit.role.Operations)) {
			delete(planned, finding.Finding)
		}
	}
	return planned
}

// editFor adds to a role's edit what would clear the finding. It returns nil if no edit of one role would.
func (e *roleEditor) editFor(finding openFinding) *roleEdit {
	for _, blame := range finding.rule.blames {
		role, names := e.soleSource(finding.lineup, blame)
		if names == nil {
			continue
		}
		key := fixKey{EditRole, "dangerous in " + role.ID}
		if finding.rule.blamesUnused && !e.edits[key].removesAll(names) {
			if slices.ContainsFunc(names, func(name string) bool { return !e.isIdle(role.ID, name) }) {
				return nil
			}
			key.target = "unused in " + role.ID
		} else if mayLockOut(e.holders[role.ID], names) {
			return nil
		}
		if e.edits[key] == nil {
			e.edits[key] = &roleEdit{key, role, map[string]bool{}, map[subjectKey]bool{}, e.holders[role.ID]}
		}
		edit := e.edits[key]
		for _, name := range names {
			edit.remove[name] = true
		}
		edit.helped[finding.token.subject()] = true
		return edit
	}
	return nil
}

// mayLockOut reports whether end users could depend on any of the holders' having one of the operations.
func mayLockOut(holders []*auditedToken, names []string) bool {
	isDelegated := func(name string) bool { return catalog.Lookup(name).Is(catalog.Delegated) }
	return slices.ContainsFunc(names, isDelegated) && slices.ContainsFunc(holders, (*auditedToken).ofAccount)
}

// blame names operations of a token without which a rule would pass it.
type blame func(*auditedToken, *knowledge) []string

// soleSource returns the blamed operations if the tokens get them all from one role, which can be edited, and from no other.
func (e *roleEditor) soleSource(tokens []*auditedToken, blame blame) (source Role, names []string) {
	for _, token := range tokens {
		if !token.usable {
			continue
		}
		if token.FullAdmin || token.hasOwnersRights {
			return Role{}, nil
		}
		blamed := blame(token, e.known) // sorted
		isBlamed := func(name string) bool { _, found := slices.BinarySearch(blamed, name); return found }
		for _, role := range token.Roles {
			if role.Operations == nil {
				role.Operations = e.roles[role.ID].Operations
			}
			if !slices.ContainsFunc(role.Operations, isBlamed) {
				continue
			}
			if role.ID == "" || source.ID != "" && source.ID != role.ID {
				return Role{}, nil
			}
			source = Role{role.ID, cmp.Or(role.Name, e.roles[role.ID].Name), role.Operations}
		}
		names = append(names, blamed...)
	}
	return source, names
}

// isIdle reports whether the log shows that no token with the role uses the operation.
func (e *roleEditor) isIdle(roleID, name string) bool {
	idle, answered := e.idle[roleOperation{roleID, name}]
	if !answered {
		op := catalog.Lookup(name)
		idle = !slices.ContainsFunc(e.holders[roleID], func(t *auditedToken) bool {
			return !logCovers(t, e.known) || !t.neverUsed(op)
		})
		e.idle[roleOperation{roleID, name}] = idle
	}
	return idle
}

func (edit *roleEdit) removesAll(names []string) bool {
	return edit != nil && !slices.ContainsFunc(names, func(name string) bool { return !edit.remove[name] })
}

func (edit *roleEdit) fix() Fix {
	names := slices.Sorted(maps.Keys(edit.remove))
	fix := Fix{
		Kind: EditRole, RoleID: edit.role.ID, Operations: names,
		Action:  "Take " + text.Some(names, mostNamed) + " out of role " + text.Clip(cmp.Or(edit.role.Name, edit.role.ID), longestName),
		Who:     "someone with Permissions:Update, under " + rolesPage,
		Caution: "This changes it for everyone who has the role, people too.",
	}
	if mayLockOut(edit.holders, names) {
		fix.Caution += " " + seldomDelegated
	}
	others := 0
	for _, token := range edit.holders {
		if !edit.helped[token.subject()] {
			others++
		}
	}
	if others > 0 {
		fix.Caution += " Check " + text.Count(others, "other token") + " with the role first, which may need what goes."
	}
	return fix
}
