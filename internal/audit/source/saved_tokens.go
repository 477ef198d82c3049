package source

import (
	"errors"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// addSavedToken adds a personal token or a service account, since one file may hold both.
func addSavedToken(l *SavedLists, decode decodeItem) (listID, error) {
	personal := len(l.tokens.Tokens)
	switch err := l.tokens.Add(decode, parseSavedDate); {
	case errors.Is(err, pat.ErrNotTokens):
		return listID{}, errNoReply
	case err != nil:
		return listID{}, err
	case len(l.tokens.Tokens) > personal:
		return listID{audit.SourcePATs, l.tokens.Tokens[personal].UserID}, nil
	}
	return listID{source: audit.SourceServiceAccounts}, nil
}

func coverSavedPersonalTokens(l *SavedLists, _ *audit.Inventory) (detail string, err error) {
	// An empty list of no known source is taken for this one, unless it may be of the accounts or of a role's assignments.
	mayBeOthers := slices.ContainsFunc([]string{audit.SourcePATs, audit.SourceServiceAccounts, audit.SourceRoles, audit.SourceAssignments}, l.pages.given)
	if l.pages.cut(unknownSource) != nil || l.pages.given(unknownSource) && !mayBeOthers {
		return l.coverList(unknownSource, "0 tokens", "GET /auth/pats")
	}
	return l.coverList(audit.SourcePATs, text.Count(len(l.tokens.Tokens), "token"), "GET /auth/pats")
}

func coverSavedServiceAccounts(l *SavedLists, _ *audit.Inventory) (detail string, err error) {
	return l.coverList(audit.SourceServiceAccounts, text.Count(len(l.tokens.ServiceAccounts), "account"), "GET /auth/service-accounts")
}
