package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
)

// KnownRoles has roles by id. It supplies the operations where a list left them out.
type KnownRoles map[string]Role

// Learn notes each of the roles that lists its operations.
func (known KnownRoles) Learn(roles []Role) {
	for _, role := range roles {
		if role.Operations != nil {
			known[role.ID] = role
		}
	}
}

// Access is what a set of roles allows.
type Access struct {
	Operations   []*catalog.Operation // sorted by name
	UnknownRoles []string             // the names of the roles whose operations could not be learnt
	FullAdmin    bool
}

// AccessOf returns what the held roles allow. It adds their operations to the cache.
func AccessOf(held []Role, known KnownRoles, cache catalog.Cache) Access {
	var access Access
	for _, role := range held {
		access.FullAdmin = access.FullAdmin || catalog.IsFullAdmin(role.Name) || catalog.IsFullAdmin(known[role.ID].Name)
		names := role.Operations
		if names == nil {
			names = known[role.ID].Operations
		}
		if names == nil {
			access.UnknownRoles = append(access.UnknownRoles, cmp.Or(role.Name, role.ID))
		}
		access.Operations = slices.Grow(access.Operations, len(names))
		for _, name := range names {
			access.Operations = append(access.Operations, cache.Lookup(name))
		}
	}
	slices.SortFunc(access.Operations, func(a, b *catalog.Operation) int { return strings.Compare(a.Name, b.Name) })
	access.Operations = slices.Compact(access.Operations)
	return access
}

// holds reports whether any of the operations is in the class.
func (a Access) holds(class catalog.Class) bool {
	return slices.ContainsFunc(a.Operations, func(op *catalog.Operation) bool { return op.Is(class) })
}

// isToxic reports whether the operations can move funds, and also loosen what guards them.
func (a Access) isToxic() bool { return a.holds(catalog.MovesFunds) && a.holds(catalog.LoosensGuards) }

// without returns what is left when the operations that pass test are taken away.
func (a Access) without(test func(*catalog.Operation) bool) Access {
	return Access{Operations: slices.DeleteFunc(slices.Clone(a.Operations), test)}
}

// operationsOutside returns the names of the operations that are not in the class.
func (a Access) operationsOutside(class catalog.Class) []string {
	return a.operationsWhere(func(op *catalog.Operation) bool { return !op.Is(class) })
}

// names returns the names of all the operations.
func (a Access) names() []string {
	return a.operationsWhere(func(*catalog.Operation) bool { return true })
}

// operationsIn returns the names of the operations in the class.
func (a Access) operationsIn(class catalog.Class) []string {
	return a.operationsWhere(func(op *catalog.Operation) bool { return op.Is(class) })
}

// operationsWhere returns the names of the operations that pass test.
func (a Access) operationsWhere(test func(*catalog.Operation) bool) (names []string) {
	for _, op := range a.Operations {
		if test(op) {
			names = append(names, op.Name)
		}
	}
	return names
}
