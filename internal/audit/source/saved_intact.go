package source

import (
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// checkIntact refuses a saved list that has lost what a verdict rests on.
func checkIntact(list pat.Listing) error {
	for _, token := range list.Tokens {
		if strings.EqualFold(token.Kind, "ServiceAccount") && len(token.Roles) == 0 {
			return fmt.Errorf("token %.60q was lifted out of its service account, which holds its roles: "+
				"the whole service account reply, of GET /auth/service-accounts, is needed", token.ID)
		}
		if token.Roles == nil {
			return fmt.Errorf("token %.60q has no permissionAssignments, which Dfns always sends, so its roles are lost: save the reply again with all of its fields", token.ID)
		}
	}
	known, checked := catalog.Keys(), map[string]bool{}
	holders := slices.Clone(list.Tokens)
	for _, service := range list.ServiceAccounts {
		holders = append(append(holders, service.Tokens...), pat.Token{ID: service.Account.ID, Roles: service.Account.Roles})
	}
	for _, token := range holders {
		for _, role := range token.Roles {
			for _, name := range role.Operations {
				if !checked[name] && isCutOrJoined(name, known) {
					return fmt.Errorf("%.60q has the operation %.80q, which was cut short, joined to another or respelt: save the reply again as Dfns sent it", token.ID, name)
				}
				checked[name] = true
			}
		}
	}
	return nil
}

// isCutOrJoined tells a damaged name from one that is only new. The known names are in lower case.
func isCutOrJoined(name string, known []string) bool {
	name = strings.ToLower(strings.TrimSpace(name))
	if strings.HasSuffix(name, "...") || strings.HasSuffix(name, "…") || !strings.Contains(name, ":") {
		return true
	}
	words := strings.FieldsFunc(name, func(r rune) bool { return strings.ContainsRune(" ,;|\n\t", r) })
	if len(words) > 1 {
		return slices.Contains(known, words[0])
	}
	return !slices.Contains(known, name) && slices.ContainsFunc(known, func(whole string) bool { return strings.HasPrefix(whole, name) })
}
