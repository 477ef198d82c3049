package source

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"net/http"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// readRoles returns the roles of the tokens and the users. It asks Dfns only for those that no list spelt out.
func readRoles(ctx context.Context, dfns *pat.Session, tokens []audit.Token, users []pat.Account) (audit.KnownRoles, audit.Coverage) {
	known, missingIDs := listedRoles(tokens, users)
	if len(missingIDs) == 0 {
		return known, wasRead(audit.SourceRoles, "every role was listed with its operations")
	}
	roles, errs := make([]pat.Role, len(missingIDs)), make([]error, len(missingIDs))
	var group errgroup.Group
	group.SetLimit(8)
	for i, id := range missingIDs {
		group.Go(func() error { roles[i], errs[i] = dfns.Role(ctx, id); return nil })
	}
	_ = group.Wait() // the errors are in errs

	lookedUp, notFound := text.Count(len(missingIDs), "role"), 0
	var worst audit.Coverage
	for i, err := range errs {
		switch {
		case err == nil:
			known[missingIDs[i]] = auditRole(roles[i])
		case pat.Status(err) == http.StatusNotFound:
			notFound++
		case worst.Status != audit.Failed:
			worst = deniedOrFailed(audit.SourceRoles, err, "Permissions:Read", "learn the operations of "+lookedUp)
		}
	}
	return known, cmp.Or(worst, wasRead(audit.SourceRoles, fmt.Sprintf("%s looked up, %d not found", lookedUp, notFound)))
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

// activePeople leaves out the deactivated users and the service accounts.
func activePeople(users []pat.Account) []pat.Account {
	return slices.DeleteFunc(slices.Clone(users), func(user pat.Account) bool { return !user.Active || user.ServiceAccount })
}

func personOf(user pat.Account) audit.Person {
	return audit.Person{UserID: user.ID, Username: user.Username}
}

// tokenMakers says which of the people can create tokens, and returns the coverage of the users.
func tokenMakers(people []pat.Account, roles audit.KnownRoles, ownUserID string) (employees []audit.Employee, coverage audit.Coverage) {
	var others, unsure int
	cache := catalog.Cache{}
	for _, user := range people {
		access, operations := audit.AccessOf(auditRoles(user.Roles), roles, cache), slices.Clone(user.Operations)
		for _, op := range access.Operations {
			operations = append(operations, op.Name)
		}
		canCreate := access.FullAdmin || pat.CanCreate(operations)
		employees = append(employees, audit.Employee{Person: personOf(user), MayMakeTokens: canCreate || access.UnknownRoles != nil})
		switch {
		case user.ID == ownUserID:
		case canCreate:
			others++
		case access.UnknownRoles != nil:
			unsure++
		}
	}
	detail := text.Count(others, "other user") + " can create personal tokens"
	if unsure > 0 {
		detail += fmt.Sprintf(", and %d more have roles whose operations are unknown", unsure)
	}
	return employees, wasRead(audit.SourceUsers, detail+" (end users are not counted)")
}
