package watch

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/aws/smithy-go"
	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// State is how a lent token stands.
type State string

// The states.
const (
	Working    State = "working"
	Expiring   State = "expiring" // it works, for less than ExpiryNotice
	Expired    State = "expired"
	Refused    State = "refused"    // by Dfns
	Unfit      State = "unfit"      // it works, but its role is no longer known to only read
	Foreign    State = "foreign"    // of another organisation or Dfns API
	Unreadable State = "unreadable" // the secret
	Unknown    State = "unknown"    // Dfns gave no answer
)

// ExpiryNotice is how long before its end a lent token is called expiring.
const ExpiryNotice = audit.LoanWarning

// OK reports whether the token works and is still fit to lend.
func (s State) OK() bool { return s == Working || s == Expiring }

// Check asks Dfns how a lent token stands, and says what to do about it. That
// takes one request, and one more for each role that is listed without its operations.
func Check(ctx context.Context, dfns *pat.Client, orgID string, lent Lent) (state State, detail string) {
	const replace = "ask its owner for a new one, and run `patrol watch add`"
	switch {
	case lent.Err != nil:
		return Unreadable, lent.Err.Error()
	case !strings.EqualFold(lent.OrgID, orgID) || lent.BaseURL != dfns.BaseURL:
		return Foreign, fmt.Sprintf("it is for %s at %s, so it was not tried: check DFNS_ORG_ID and DFNS_API_URL, or remove it", lent.OrgID, lent.BaseURL)
	case lent.expiredAt(dfns.Now()):
		return Expired, replace
	}
	session := dfns.Session(lent.Bearer, "", nil)
	tokens, err := session.List(ctx)
	if i := slices.IndexFunc(tokens, func(t pat.Token) bool { return t.ID == lent.TokenID }); i >= 0 {
		err = checkRoles(ctx, session, tokens[i])
	} else if err == nil {
		err = unfit("Dfns does not list the token, so its role cannot be checked: %s", replace)
	}
	switch {
	case pat.TurnedAway(err):
		return Refused, "the token or its user is deactivated or archived: " + replace
	case pat.Denied(err):
		return Refused, err.Error()
	case IsUnfit(err):
		return Unfit, err.Error()
	case err != nil:
		return Unknown, err.Error()
	case lent.expiredAt(dfns.Now().Add(ExpiryNotice)):
		return Expiring, replace
	}
	return Working, ""
}

// Use lists each lender's tokens with the bearer that they lent: lists[i] is what loans[i] showed.
// One that fails costs only its own user. No bearer goes anywhere but to apiURL, the configured Dfns API.
func Use(ctx context.Context, dfns *pat.Client, apiURL string, all []Lent) (loans []audit.Loan, lists [][]pat.Token) {
	loans, lists = make([]audit.Loan, len(all)), make([][]pat.Token, len(all))
	var group errgroup.Group
	group.SetLimit(8)
	for i, lent := range all {
		group.Go(func() error { loans[i], lists[i] = use(ctx, dfns, apiURL, lent); return nil })
	}
	_ = group.Wait() // the errors are in loans
	return loans, lists
}

func use(ctx context.Context, dfns *pat.Client, apiURL string, lent Lent) (audit.Loan, []pat.Token) {
	loan := audit.Loan{
		Person:  audit.Person{UserID: lent.UserID, Username: lent.Username},
		TokenID: lent.TokenID, Secret: lent.SecretName, ExpiresAt: lent.ExpiresAt, State: audit.LoanWorks,
	}
	without := func(state audit.LoanState, problem error) (audit.Loan, []pat.Token) {
		loan.State, loan.Problem = state, problem.Error()
		return loan, nil
	}
	switch {
	case is[*smithy.OperationError](lent.Err):
		return without(audit.LoanUnanswered, lent.Err)
	case lent.Err != nil:
		return without(audit.LoanStopped, lent.Err)
	case lent.BaseURL != apiURL || dfns.BaseURL != apiURL:
		return without(audit.LoanStopped, fmt.Errorf("it was not sent: it is for %s, the audit reads %s, and DFNS_API_URL is %s", lent.BaseURL, dfns.BaseURL, apiURL))
	case lent.expiredAt(dfns.Now()):
		return without(audit.LoanStopped, errors.New("it expired on "+audit.Date(lent.ExpiresAt)))
	}
	listed, err := dfns.Session(lent.Bearer, "", nil).List(ctx)
	switch {
	case pat.TurnedAway(err) || pat.Denied(err):
		return without(audit.LoanStopped, err)
	case err != nil:
		return without(audit.LoanUnanswered, err)
	case slices.ContainsFunc(listed, func(t pat.Token) bool { return t.UserID != "" && t.UserID != lent.UserID }):
		return without(audit.LoanStopped, errors.New("it lists another user's tokens"))
	case !slices.ContainsFunc(listed, func(t pat.Token) bool { return t.ID == lent.TokenID }):
		return without(audit.LoanUnanswered, errors.New("the list does not show the lent token itself, so it may leave out others"))
	}
	return loan, listed
}
