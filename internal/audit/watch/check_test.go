package watch_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestOnlyDfnsCanSayHowALentTokenStands(t *testing.T) {
	for _, c := range []struct {
		fault sandbox.Fault
		state watch.State
		loan  audit.LoanState
		unfit bool
	}{
		{sandbox.Fault{Status: http.StatusUnauthorized}, watch.Refused, audit.LoanStopped, true},
		{sandbox.Fault{Status: http.StatusForbidden}, watch.Refused, audit.LoanStopped, true},
		{sandbox.Fault{Status: http.StatusBadRequest, Message: "User account has been deactivated."}, watch.Refused, audit.LoanStopped, true},
		{sandbox.Fault{Status: http.StatusUnauthorized, Gateway: true}, watch.Unknown, audit.LoanUnanswered, false},
		{sandbox.Fault{Status: http.StatusForbidden, Gateway: true}, watch.Unknown, audit.LoanUnanswered, false},
		// A list without the very token that asked for it cannot be all of its owner's.
		{sandbox.Fault{Status: http.StatusOK, Gateway: true, Message: `{"items": []}`}, watch.Unfit, audit.LoanUnanswered, true},
	} {
		t.Run(fmt.Sprint(c.fault.Status, c.fault.Gateway), func(t *testing.T) {
			l := newLender(t, fakedfns.Quirks{})
			token := l.token(fakedfns.RoleAudit)
			lent, err := l.identify(token.Bearer)
			want.NoError(t, err)

			l.Fail("GET /auth/pats", c.fault)
			state, _ := watch.Check(t.Context(), l.dfns, fakedfns.OrgID, lent)
			want.Equal(t, "state", state, c.state)
			loans, _ := watch.Use(t.Context(), l.dfns, l.URL, []watch.Lent{lent})
			want.Equal(t, "state in an audit", loans[0].State, c.loan)
			_, err = l.identify(token.Bearer)
			want.Error(t, err)
			want.Equal(t, "unfit to lend", watch.IsUnfit(err), c.unfit)
		})
	}
}

func TestAGatewaysRefusalIsNoReasonToGuessOrToBlameTheRole(t *testing.T) {
	for _, op := range []string{"POST /auth/action/init", "GET /permissions/{id}"} {
		l := newLender(t, fakedfns.Quirks{OmitsOperations: true})
		token := l.token(fakedfns.RoleAudit)
		l.Fail(op, sandbox.Fault{Status: http.StatusForbidden, Gateway: true})
		_, err := l.identify(token.Bearer)
		want.Error(t, err, "403")
		want.Equal(t, op+": unfit to lend", watch.IsUnfit(err), false)
	}
}
