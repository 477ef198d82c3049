package source

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// manyRoles is the most that are looked up one by one. More are taken from the list of all roles.
const manyRoles = 8

// readRoles learns the roles of the tokens and the users. It asks Dfns only for those that no list spelt out.
func readRoles(ctx context.Context, r *reading) (detail string, err error) {
	known, missingIDs := listedRoles(r.inv.Tokens, r.users)
	if r.inv.Roles = known; len(missingIDs) == 0 {
		return "every role was listed with its operations", nil
	}
	lookedUp, notFound := text.Count(len(missingIDs), "role"), 0
	if len(missingIDs) > manyRoles {
		listed, err := r.roleList()
		if err != nil {
			return lookedUp, err
		}
		for _, role := range listed {
			known.Learn([]audit.Role{roleOf(role)})
		}
		missingIDs = slices.DeleteFunc(missingIDs, func(id string) bool { return known[id].Operations != nil })
	}
	roles, errs := make([]pat.Role, len(missingIDs)), make([]error, len(missingIDs))
	var group errgroup.Group
	group.SetLimit(8)
	for i, id := range missingIDs {
		group.Go(func() error { roles[i], errs[i] = r.Dfns.Role(ctx, id); return nil })
	}
	_ = group.Wait() // the errors are in errs

	var worst error
	for i, err := range errs {
		switch {
		case err == nil:
			known[missingIDs[i]] = audit.Role(roles[i])
		case pat.Absent(err):
			notFound++
		case worst == nil || pat.Denied(worst): // a failure outweighs a denial
			worst = err
		}
	}
	if worst != nil {
		return lookedUp, worst
	}
	return fmt.Sprintf("%s looked up, %d not found", lookedUp, notFound), nil
}

// listedRoles returns the roles that some token or user lists with their operations, and the ids of the others.
func listedRoles(tokens []audit.Token, users []pat.Account) (known audit.KnownRoles, missingIDs []string) {
	known = audit.KnownRoles{}
	ids := map[string]bool{}
	note := func(roles []audit.Role) {
		known.Learn(roles)
		for _, role := range roles {
			ids[role.ID] = true
		}
	}
	for _, token := range tokens {
		note(token.Roles)
	}
	for _, user := range users {
		note(auditRoles(user.Roles))
	}
	maps.DeleteFunc(ids, func(id string, _ bool) bool { return id == "" || known[id].Operations != nil })
	return known, slices.Sorted(maps.Keys(ids))
}
