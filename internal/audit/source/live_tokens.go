package source

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

func readPersonalTokens(ctx context.Context, r *reading) (detail string, err error) {
	r.personal, err = r.Dfns.List(ctx)
	return text.Count(len(r.personal), "token") + " of this user; Dfns lists a token only to its owner", err
}

func readServiceAccounts(ctx context.Context, r *reading) (detail string, err error) {
	r.accounts, err = r.Dfns.ServiceAccounts(ctx)
	return text.Count(len(r.accounts), "account"), err
}

func readWatched(ctx context.Context, r *reading) (detail string, err error) {
	if r.Loans == nil {
		return "", skip("lent tokens are read only with AWS and PATROL_WATCH_PREFIX: give both to see the tokens of watched users")
	}
	loans, lists, err := r.Loans(ctx)
	if err != nil {
		return "", err
	}
	working := 0
	for i, loan := range loans {
		if loan.State == audit.LoanWorks {
			working++
		}
		for _, token := range auditTokens(lists[i], nil) {
			token.UserID, token.Owner = loan.UserID, loan.Name()
			r.lenders = append(r.lenders, token)
		}
	}
	r.inv.Loans = loans
	detail = fmt.Sprintf("%s, of whom %d could be seen, with %s", text.Count(len(loans), "watched user"), working, text.Count(len(r.lenders), "token"))
	if slices.ContainsFunc(loans, func(loan audit.Loan) bool { return loan.State == audit.LoanUnanswered }) {
		return "", cutShort{audit.Read, detail}
	}
	return detail, nil
}

// joinTokens makes one list of the three, and learns whose the audit's own is.
func joinTokens(_ context.Context, r *reading) (detail string, err error) {
	if r.inv.OwnUserID = r.Dfns.Claims().UserID; r.inv.OwnUserID == "" && len(r.personal) > 0 {
		r.inv.OwnUserID = r.personal[0].UserID
	}
	if r.inv.OrgIDs == nil {
		r.inv.OrgIDs = organisationsOf(r.personal, r.accounts)
	}
	others := slices.DeleteFunc(r.lenders, func(token audit.Token) bool { return token.UserID == r.inv.OwnUserID })
	r.inv.Tokens = append(auditTokens(r.personal, r.accounts), others...)
	r.listed = r.inv.Tokens
	for _, service := range r.accounts {
		r.accountIDs = append(r.accountIDs, service.Account.ID)
	}
	r.personal, r.accounts, r.lenders = nil, nil, nil // the log needs their memory
	return "", nil
}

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
		roles[i] = audit.Role(role)
	}
	return roles
}
