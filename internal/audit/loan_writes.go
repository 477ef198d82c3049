package audit

import (
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// unfitLoanNotices tells of each lent token that `patrol watch add` would now refuse. A further write is a new notice.
// The tokens are in order of id.
func unfitLoanNotices(loans []Loan, tokens []*auditedToken) (notices []Notice) {
	for _, loan := range loans {
		i, listed := slices.BinarySearchFunc(tokens, loan.TokenID, func(t *auditedToken, id string) int { return strings.Compare(t.ID, id) })
		if !listed || loan.State != LoanWorks {
			continue
		}
		token, problem := tokens[i], ""
		writes := token.operationsWhere(func(op *catalog.Operation) bool { return !op.Known || op.Is(catalog.Writes) })
		switch {
		case token.FullAdmin:
			problem = "it has the full admin role"
		case len(token.Roles) == 0:
			problem = "it has no role"
		case writes != nil:
			problem = "it holds " + text.Some(writes, 3)
		default:
			continue
		}
		notices = append(notices, Notice{
			ID: idOf("unfit", subjectKey("loan "+loan.Secret+" "+loan.TokenID+" "+strings.Join(writes, " "))), Secret: loan.Secret,
			Message: fmt.Sprintf("the token lent by %s is no longer known to only read, as %s: have its role put right, "+
				"or ask for a read-only one and run `patrol watch add`", text.Clip(loan.Name(), longestName), problem),
		})
	}
	return notices
}

// roleUnlearnt reports whether the token is listed with a role whose operations this audit could not learn.
func (r *Report) roleUnlearnt(tokenID string) bool {
	row := r.token(tokenID)
	return row != nil && row.Privilege == Unknown && len(row.Roles) > 0
}
