package pat_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestAGatewaysReplyIsNotDfnssAnswer(t *testing.T) {
	w := testkit.Start(t, fakedfns.Quirks{})
	env := w.Env("PATROL_DFNS_REQUESTS_PER_MINUTE=10000")
	dfns, err := env.Dfns()
	want.NoError(t, err)
	key, err := env.LoginKey(t.Context())
	want.NoError(t, err)
	session, err := dfns.Login(t.Context(), env.User, key)
	want.NoError(t, err)
	id := w.AddToken(fakedfns.Token{Name: "leaked"}).ID

	for _, status := range []int{200, 401, 402, 403, 404, 410} {
		for _, body := range []string{"", "{}", fmt.Sprintf(`{"message":%q}`, http.StatusText(status))} {
			t.Run(fmt.Sprint(status, body), func(t *testing.T) {
				page := sandbox.Fault{Status: status, Gateway: true, Message: body}
				w.Fail("DELETE /auth/pats/{id}", page)
				want.Error(t, session.Archive(t.Context(), id))

				w.Fail("GET /auth/pats/{id}", page)
				_, err := session.Get(t.Context(), id)
				want.Error(t, err)
				want.Equal(t, "turned away, absent, denied", []bool{pat.TurnedAway(err), pat.Absent(err), pat.Denied(err)}, []bool{false, false, false})

				w.Fail("POST /auth/action", page)
				_, err = session.TestSignature(t.Context(), id)
				want.Error(t, err)

				if status != http.StatusOK || body == "" { // Dfns's own reply to a logout is any JSON
					w.Fail("PUT /auth/logout", page)
					want.Error(t, session.Logout(t.Context()))
				}
			})
		}
	}
}
