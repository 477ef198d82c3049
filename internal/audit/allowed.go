package audit

import (
	"fmt"
	"strconv"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Excuse is what would make a token over-permissioned, but for the policy's allow entries. It is no finding, and counts for nothing.
type Excuse struct {
	TokenID     string   `json:"tokenId"`
	TokenName   string   `json:"tokenName"`
	Secret      string   `json:"secret,omitempty"`
	OwnerName   string   `json:"ownerName,omitempty"`
	FullAdmin   bool     `json:"fullAdmin,omitempty"`
	Operations  []string `json:"operations,omitempty"` // the denied ones that it may hold; left out for a full admin
	PolicyLines []int    `json:"policyLines"`          // of the entries that apply to it
}

// Sentence says what is excused, and where.
func (e Excuse) Sentence() string {
	lines := make([]string, len(e.PolicyLines))
	for i, line := range e.PolicyLines {
		lines[i] = strconv.Itoa(line)
	}
	held := "Holds " + text.Some(e.Operations, mostNamed) + ", which the policy denies to others."
	if e.FullAdmin {
		held = "Has the full admin role."
	}
	return fmt.Sprintf("%s Allowed by policy line %s.", held, text.Some(lines, mostNamed))
}

// excuses lists what the allow entries let pass. Of a secret's tokens that hold the same, it names one.
func excuses(tokens []*auditedToken, k *knowledge) (all []Excuse) {
	listed := map[string]bool{} // by secret and operations
	for _, token := range tokens {
		if !token.hasAllowList || !token.usable {
			continue
		}
		excuse := Excuse{TokenID: token.ID, TokenName: token.Name, FullAdmin: token.FullAdmin && overPermissioned(token, k) == nil}
		if !excuse.FullAdmin {
			excuse.Operations = token.operationsWhere(func(op *catalog.Operation) bool { return k.policy.Denies(op) && token.allowed.Match(op.Key) })
			if excuse.Operations == nil {
				continue
			}
		}
		excuse.PolicyLines = k.policy.AllowLines(token.aliases())
		if token.secret == nil {
			excuse.OwnerName = token.owner
		} else if key := fmt.Sprint(token.secret.Name, excuse.Operations); listed[key] {
			continue
		} else {
			excuse.Secret, listed[key] = token.secret.Name, true
		}
		all = append(all, excuse)
	}
	return all
}
