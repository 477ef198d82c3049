package rotation_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/want"
)

func TestRevokeLeavesOneNewToken(t *testing.T) {
	r, first := withToken(t, sandbox.Quirks{})
	r.Manage("patrol/other")
	r.expect(forceEvent, "rotated", "rotated")
	r.EditToken(first.TokenID, func(t *sandbox.Token) { t.Inactive = true })
	r.litter(app, 0, time.Hour)
	r.begin()

	res := r.expect(revokeEvent("app"), "rotated")
	want.Equal(t, "revoked", len(res.Secrets[0].Revoked), 4)
	want.Equal(t, "the deactivated token is archived", r.Token(first.TokenID).Archived, true)
	want.Equal(t, "live", r.Live(), []string{r.Stored("patrol/other").TokenID, r.Stored(app).TokenID})
	want.Equal(t, "pending", r.pending(), "")
	r.expect(tickEvent, "fresh", "fresh")

	r.RollBack(app)
	r.expect(tickEvent, "rotated", "fresh")
}

func TestTheOldTokensGoEvenIfMintingFails(t *testing.T) {
	for _, op := range []string{"POST /auth/pats", "PutSecretValue"} {
		r, _ := withToken(t, sandbox.Quirks{})
		r.Fail(op, sandbox.Fault{Status: http.StatusForbidden})
		r.expectFailure(revokeEvent(app), "403")
		want.Equal(t, "live", len(r.Live()), 0)
		r.Intercept(nil)
		r.expect(tickEvent, "rotated")
	}
}

func TestRevokeReachesASecretThatCannotBeRotated(t *testing.T) {
	for name, c := range map[string]struct {
		edit    func(*sandbox.Secret)
		outcome string
	}{
		"paused":  {func(s *sandbox.Secret) { s.Tags[managed.TagPaused] = "true" }, "paused"},
		"bad tag": {func(s *sandbox.Secret) { s.Tags[managed.TagSecondsValid] = "1" }, "failed"},
		"deleted": {func(s *sandbox.Secret) { s.Deleted = true }, "failed"},
	} {
		r, _ := withToken(t, sandbox.Quirks{})
		r.EditSecret(app, c.edit)
		r.expect(revokeEvent(app), c.outcome)
		want.Equal(t, name+": live", len(r.Live()), 0)
	}
}

func TestRevokeSaysWhatSurvived(t *testing.T) {
	r, first := withToken(t, sandbox.Quirks{})
	r.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: http.StatusInternalServerError})
	r.expectFailure(revokeEvent(app), first.TokenID+" was NOT revoked")

	second := r.Stored(app)
	r.Fail("GET /auth/pats", sandbox.Fault{Status: http.StatusInternalServerError})
	r.expectFailure(revokeEvent(app), "may still be live")
	want.Equal(t, "the stored token is archived all the same", r.Token(second.TokenID).Archived, true)
}

func TestAStaleReadDoesNotSpareTheLeakedToken(t *testing.T) {
	r, _ := withToken(t, sandbox.Quirks{})
	r.Clock.Advance(31 * time.Minute)
	r.expect(tickEvent, "rotated")
	r.staleOnce(time.Minute)
	r.expect(revokeEvent(app), "rotated")
	want.Equal(t, "live", r.Live(), []string{r.Tokens()[2].ID})
}

func TestRacingRevokesLeaveAWorkingToken(t *testing.T) {
	for range 5 {
		r, first := withToken(t, sandbox.Quirks{})
		r.together(2, revokeEvent(app))
		want.Equal(t, "works, and the old one is archived", []bool{r.works(app), r.Token(first.TokenID).Archived}, []bool{true, true})
	}
}
