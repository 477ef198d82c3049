package audit

import (
	"cmp"
	"fmt"
	"slices"
	"time"
)

// LoanWarning is how long before a lent token's expiry the operator hears of it.
const LoanWarning = 14 * day

// Loan is a read-only token that a colleague lent, so that the audit can list their tokens.
type Loan struct {
	Person
	TokenID   string    `json:"tokenId"`
	Secret    string    `json:"secret"`
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
	State     LoanState `json:"state"`
	Problem   string    `json:"problem,omitempty"`
}

// LoanState is what came of using a lent token.
type LoanState string

// The states.
const (
	LoanWorks      LoanState = "works"
	LoanStopped    LoanState = "stopped"
	LoanUnanswered LoanState = "unanswered" // its secret could not be fetched, or Dfns neither accepted nor refused it
)

func loanNotices(loans []Loan, now time.Time) (notices []Notice) {
	const renew = "ask for a new one and run `patrol watch add`"
	for _, loan := range loans {
		lender, message := cmp.Or(loan.Name(), "the user of secret "+loan.Secret), ""
		switch {
		case loan.State == LoanStopped:
			message = fmt.Sprintf("the token lent by %s stopped working, so their tokens are not audited: %s, or run `patrol watch remove` (%s)", lender, renew, loan.Problem)
		case loan.State == LoanUnanswered:
			message = fmt.Sprintf("the tokens of %s could not be listed, and the next audit will try again (%s)", lender, loan.Problem)
		case !loan.ExpiresAt.IsZero() && loan.ExpiresAt.Sub(now) <= LoanWarning:
			message = fmt.Sprintf("the token lent by %s expires on %s: %s", lender, Date(loan.ExpiresAt), renew)
		default:
			continue
		}
		notices = append(notices, Notice{ID: idOf(string(loan.State), subjectKey("loan "+loan.Secret+" "+loan.TokenID)), Secret: loan.Secret, Message: message})
	}
	return notices
}

// compareNotices marks the notices that are new. It keeps the earlier ones about
// loans that this audit could not try, so that an outage does not have them told again.
func (r *Report) compareNotices(earlier []Notice) {
	has := func(notices []Notice, id string) bool {
		return slices.ContainsFunc(notices, func(n Notice) bool { return n.ID == id })
	}
	for i, notice := range r.Notices {
		r.Notices[i].New = !has(earlier, notice.ID)
	}
	for _, notice := range earlier {
		untried := !hasStatus(r.Coverage, SourceWatched, Read) ||
			slices.ContainsFunc(r.Reach.Watched, func(l Loan) bool {
				return l.Secret == notice.Secret && (l.State == LoanUnanswered || r.roleUnlearnt(l.TokenID))
			})
		if notice.New = false; untried && notice.Secret != "" && !has(r.Notices, notice.ID) {
			r.Notices = append(r.Notices, notice)
		}
	}
}
