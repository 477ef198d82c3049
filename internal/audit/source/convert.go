package source

import (
	"cmp"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// auditTokens returns the personal tokens and then the service accounts', as the audit takes them.
// An account's token has the account's roles where it lists none, and is active only if the account is.
func auditTokens(personal []pat.Token, accounts []pat.ServiceAccount) []audit.Token {
	tokens := make([]audit.Token, 0, len(personal)+len(accounts))
	for _, listed := range personal {
		tokens = append(tokens, auditToken(listed, audit.SourcePATs))
	}
	for _, service := range accounts {
		account, accountRoles := service.Account, auditRoles(service.Account.Roles)
		for _, listed := range service.Tokens {
			token := auditToken(listed, audit.SourceServiceAccounts)
			if len(token.Roles) == 0 {
				token.Roles = accountRoles
			}
			token.Active = token.Active && account.Active
			token.UserID, token.ServiceAccount = cmp.Or(token.UserID, account.ID), cmp.Or(account.Username, account.ID)
			tokens = append(tokens, token)
		}
	}
	return tokens
}

func auditToken(listed pat.Token, source string) audit.Token {
	if strings.Contains(listed.Name, "eyJ") { // someone pasted a bearer into the wrong box
		listed.Name = redact.Text(listed.Name)
	}
	return audit.Token{
		ID: listed.ID, Name: listed.Name, Source: source, UserID: listed.UserID, CredID: listed.CredID,
		Fingerprint: listed.Fingerprint, Active: listed.Active, Created: listed.Created, Roles: auditRoles(listed.Roles),
	}
}

func auditRoles(listed []pat.Role) []audit.Role {
	roles := make([]audit.Role, len(listed))
	for i, role := range listed {
		roles[i] = auditRole(role)
	}
	return roles
}

func auditRole(role pat.Role) audit.Role {
	return audit.Role{ID: role.ID, Name: role.Name, Operations: role.Operations}
}
