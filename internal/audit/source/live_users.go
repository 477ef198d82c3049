package source

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// listUsers leaves its error for readTokenMakers to report.
func listUsers(ctx context.Context, r *reading) (detail string, err error) {
	r.users, r.usersErr = r.Dfns.Employees(ctx)
	r.inv.Usernames = make(map[string]string, len(r.users))
	for _, user := range r.users {
		r.inv.Usernames[user.ID] = user.Username
	}
	return "", nil
}

// activePeople leaves out the deactivated users and the service accounts.
func activePeople(users []pat.Account) []pat.Account {
	return slices.DeleteFunc(slices.Clone(users), func(user pat.Account) bool { return !user.Active || user.ServiceAccount })
}

func personOf(user pat.Account) audit.Person {
	return audit.Person{UserID: user.ID, Username: user.Username}
}

// readTokenMakers says which of the listed people can create tokens, by their roles.
func readTokenMakers(_ context.Context, r *reading) (detail string, err error) {
	if r.usersErr != nil {
		return "", r.usersErr
	}
	var others, unsure int
	cache := catalog.Cache{}
	for _, user := range activePeople(r.users) {
		roles := auditRoles(user.Roles)
		if len(user.Operations) > 0 {
			roles = append(roles, audit.Role{Operations: user.Operations})
		}
		access := audit.AccessOf(roles, r.inv.Roles, cache)
		var operations []string
		for _, op := range access.Operations {
			operations = append(operations, op.Name)
		}
		canCreate := access.FullAdmin || pat.CanCreate(operations)
		r.inv.Employees = append(r.inv.Employees, audit.Employee{Person: personOf(user), MayMakeTokens: canCreate || access.UnknownRoles != nil, Roles: roles})
		switch {
		case user.ID == r.inv.OwnUserID:
		case canCreate:
			others++
		case access.UnknownRoles != nil:
			unsure++
		}
	}
	detail = text.Count(others, "other user") + " can create personal tokens"
	if unsure > 0 {
		detail += fmt.Sprintf(", and %d more have roles whose operations are unknown", unsure)
	}
	return detail + " (only employees are listed, and not end users or other kinds of staff)", nil
}

// mostDeparted is how many users one audit looks up to see whether they have left.
const mostDeparted = 10

// findDeparted learns who is deactivated or deleted. Not all staff are in the user list, so the owners of
// earlier findings who are missing from it are looked up. One who cannot be is not taken to have left.
func findDeparted(ctx context.Context, r *reading) (detail string, err error) {
	if r.users == nil { // the list was not read, and a look-up needs the same permission
		return "", nil
	}
	seen := map[string]bool{"": true, r.inv.OwnUserID: true}
	for _, user := range r.users {
		if seen[user.ID] = true; !user.Active {
			r.inv.Departed = append(r.inv.Departed, user.ID)
		}
	}
	for _, loan := range r.inv.Loans {
		seen[loan.UserID] = seen[loan.UserID] || loan.State == audit.LoanWorks
	}
	missing := slices.DeleteFunc(r.inv.Last.UsersWithFindings(), func(id string) bool { return seen[id] })
	for _, id := range missing[:min(len(missing), mostDeparted)] {
		if user, err := r.Dfns.Account(ctx, id); pat.Absent(err) || err == nil && !user.Active {
			r.inv.Departed = append(r.inv.Departed, id)
		}
	}
	return "", nil
}

// The sources about patrol's own stack.

func readSecrets(ctx context.Context, r *reading) (detail string, err error) {
	if r.Secrets == nil {
		return "", skip(auditWithAWS)
	}
	listed, err := r.Secrets(ctx)
	if err != nil {
		return "", err
	}
	secrets := make([]audit.Secret, len(listed))
	for i, secret := range listed {
		secrets[i] = audit.Secret{ARN: secret.ARN, Name: secret.Name, ShortName: secret.ShortName, Paused: secret.Paused(), Life: secret.Life()}
		if secret.Stopped() {
			secrets[i].Revocation = audit.Revoked
		} else if secret.Labels[managed.Revoking] != "" {
			secrets[i].Revocation = audit.Unfinished
		}
		r.secretsPast = r.secretsPast.With(secret.Created)
		if secret.PrimaryRegion != "" {
			secrets[i].ReplicaOf = secret.PrimaryARN()
		}
	}
	r.inv.Secrets = secrets
	return text.Count(len(secrets), "managed secret") + ", metadata only", nil
}

// readLoginKeys learns what can log in as patrol's user. A login has already been told. On the
// audit secret it starts a login that it never answers, which takes no key and no bearer.
func readLoginKeys(ctx context.Context, r *reading) (detail string, err error) {
	if r.Client == nil {
		return "", skip("patrol's own user is known only from a stack's settings: set DFNS_ORG_ID and DFNS_USERNAME")
	}
	claims := r.Dfns.Claims()
	keys := audit.LoginKeys{Person: audit.Person{UserID: claims.UserID, Username: r.User.Username}}
	if keys.Offered, keys.Own = r.Dfns.LoginCredentials(); keys.Offered == nil {
		if keys.Username == "" {
			account, err := r.Dfns.Account(ctx, claims.UserID)
			if err != nil {
				return "", err
			}
			keys.Username = account.Username
		}
		keys.Own = r.User.CredID
		if keys.Offered, err = r.Client.Offered(ctx, pat.User{OrgID: cmp.Or(r.User.OrgID, claims.OrgID), Username: keys.Username}); err != nil {
			return "", err
		}
	}
	r.inv.LoginKeys = keys
	return text.Count(len(keys.Offered), "key credential") + " can log in as patrol's user", nil
}
