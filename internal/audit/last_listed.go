package audit

import (
	"slices"
	"strings"
)

// ListedToken is what a list last showed of a token, and its roles' assignments do not.
type ListedToken struct {
	ID     string `json:"tokenId"`
	Name   string `json:"name"`
	Source string `json:"source"`
	UserID string `json:"userId,omitempty"`
	Active bool   `json:"active"`
}

// outOfSight returns, by id, the tokens that an earlier audit's lists showed, whose own list this audit did not read.
func outOfSight(inv Inventory) (tokens []ListedToken) {
	seen, accountsRead := sightOf(inv), hasStatus(inv.Coverage, SourceServiceAccounts, Read)
	keep := func(t ListedToken) {
		if t.Source == SourcePATs && !seen.tokensKnown(t.UserID) || t.Source == SourceServiceAccounts && !accountsRead {
			tokens = append(tokens, t)
		}
	}
	for _, row := range inv.Last.Tokens {
		keep(ListedToken{row.ID, row.Name, row.Source, row.UserID, row.Active})
	}
	for _, token := range inv.Last.OutOfSight {
		keep(token)
	}
	slices.SortStableFunc(tokens, func(a, b ListedToken) int { return strings.Compare(a.ID, b.ID) })
	return slices.CompactFunc(tokens, func(a, b ListedToken) bool { return a.ID == b.ID })
}

// recall gives an unlisted token the name that it was last listed with, so that allow entries and mutes still find it.
func (t *auditedToken) recall(earlier []ListedToken) {
	i, found := slices.BinarySearchFunc(earlier, t.ID, func(was ListedToken, id string) int { return strings.Compare(was.ID, id) })
	if found {
		t.Token = new(*t.Token)
		t.Name, t.wasInactive = earlier[i].Name, !earlier[i].Active
	}
}
