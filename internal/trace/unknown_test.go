package trace_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
	"github.com/patrol-rotator/patrol/internal/trace"
)

// traceWith traces while some calls fail.
func (r *rig) traceWith(q trace.Query, fault func(sandbox.Call) sandbox.Fault) trace.Result {
	r.t.Helper()
	r.Intercept(fault)
	defer r.Intercept(nil)
	result, err := trace.Run(r.t.Context(), r.Env(r.vars...), q, r.options)
	want.NoError(r.t, err)
	return result
}

func TestAGatewaysStatusSaysNothingOfAToken(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, true)
	r.run(rotation.Event{Force: true})
	for _, status := range []int{http.StatusUnauthorized, http.StatusForbidden, http.StatusNotFound, http.StatusGone} {
		for _, q := range r.everyForm() {
			result := r.traceWith(q, func(c sandbox.Call) (fault sandbox.Fault) {
				if strings.HasPrefix(c.Op, "GET /auth/") {
					fault = sandbox.Fault{Status: status, Gateway: true}
				}
				return fault
			})
			want.Equal(t, fmt.Sprint("behind a ", status), summary(result), "exact [patrol/app] unknown unread false")
			want.Text(t, result.StateDetail, "assume that it works")
		}
	}
}

// An earlier release logged an archive for a gateway's 404 too.
func TestDfnsOutranksALoggedArchive(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, true)
	r.LogLine(`{"msg":"token archived","tokenId":"` + r.first.TokenID + `","why":"revoked"}`)
	r.run(rotation.Event{Force: true})
	r.Clock.Advance(5 * time.Minute)
	r.sign(r.first.UserID, r.first.CredID, transfer)
	for _, q := range r.everyForm() {
		r.want(q, "exact [patrol/app] works token:"+transfer+":"+transfer+" true")
	}
}

func TestWhatATokenSignedIsReadPastAnArchiveThatOnlyTheLogShows(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, true)
	r.LogLine(`{"msg":"token archived","tokenId":"` + r.first.TokenID + `","why":"revoked"}`)
	r.Clock.Advance(5 * time.Minute)
	r.sign(r.first.UserID, r.first.CredID, transfer)
	r.Clock.Advance(2 * time.Hour)
	want.Equal(t, "actions", len(r.trace(r.everyForm()[1]).Signed.Actions), 2)
}

func TestALogThatWasReadInPartShowsNoArchive(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, true)
	r.run(rotation.Event{Force: true})
	r.LogLine(`{"msg":"token archived","requestId":"1","tokenId":"` + r.first.TokenID + `","why":"revoked"}`)
	r.LogLine(`{"msg":"rotation","requestId":"1","error":"token ` + r.first.TokenID + ` was NOT revoked` + strings.Repeat(" ", 1<<20-200) + `"}`) // on the next page
	pages := 0
	result := r.traceWith(r.everyForm()[1], func(c sandbox.Call) (fault sandbox.Fault) {
		if c.Op == "FilterLogEvents" && strings.Contains(string(c.Body), "nextToken") {
			pages++
		}
		if c.Service == sandbox.Dfns || c.Op == "FilterLogEvents" && pages > 1 {
			fault = sandbox.Fault{Status: http.StatusBadRequest, Code: "AccessDeniedException"}
		}
		return fault
	})
	want.Equal(t, "state", result.State, trace.Unknown)
}

func TestAProbableMatchDoesNotVouchForABearerThatDfnsDidNotRefuse(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, false)
	twin := r.AddToken(fakedfns.Token{Role: fakedfns.RolePayments, Created: r.first.IssuedAt, Expires: r.first.ExpiresAt})
	r.EditToken(r.first.TokenID, func(t *fakedfns.Token) { t.Archived = true })
	r.AddLogEvent(r.first.IssuedAt, fmt.Sprintf(`{"msg":"rotation","secret":%q,"outcome":"rotated","tokenId":%q,"expiresAt":%q}`, app, r.first.TokenID, r.first.ExpiresAt.Format(time.RFC3339)))
	r.LogLine(`{"msg":"token archived","tokenId":"` + r.first.TokenID + `","why":"revoked"}`)
	r.EditSecret(app, func(s *fakeaws.Secret) { s.Versions = nil })
	result := r.traceWith(trace.Query{Bearer: redact.New(twin.Bearer)}, func(c sandbox.Call) (fault sandbox.Fault) {
		if c.Op == "GET /auth/pats" {
			fault = sandbox.Fault{Status: http.StatusForbidden, Gateway: true}
		}
		return fault
	})
	want.Equal(t, "match, state and completeness", []any{result.Match, result.State, result.Complete}, []any{trace.Probable, trace.Unknown, false})
	want.Text(t, strings.Join(result.NotSeen, "\n"), "Whether it still works")
	want.Equal(t, "it is said to do no more", strings.Contains(result.Next[0].Text, "no more"), false)
}

type fastClock struct{ *sandbox.Clock }

func (c fastClock) Now() time.Time { return c.Clock.Now().Add(time.Hour) }

func TestATokenExpiresByDfnsClock(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, true)
	env := r.Env(r.vars...)
	env.Clock = fastClock{r.Clock}
	for _, q := range r.everyForm() {
		result, err := trace.Run(t.Context(), env, q, r.options)
		want.NoError(t, err)
		want.Equal(t, "state", result.State, trace.Works)
	}
}

func TestTheLogsSilenceAboutAnOlderCredentialMeansNothing(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{}, true)
	result := r.trace(trace.Query{CredID: "UHEPgqqiaiMSkpZT-9JIpM3nvn7veBFx8c5_SobybvQ"})
	want.Equal(t, "it is said to have signed nothing", result.Signed != nil, false)
	want.Text(t, strings.Join(result.NotSeen, "\n"), "What it signed")
}
