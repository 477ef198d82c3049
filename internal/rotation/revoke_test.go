package rotation_test

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestRevokeLeavesOneNewToken(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	r.Manage("patrol/other")
	r.expect(forceEvent, "rotated", "rotated")
	r.EditToken(first.TokenID, func(t *fakedfns.Token) { t.Inactive = true })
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
		r, _ := withToken(t, fakedfns.Quirks{})
		r.Fail(op, sandbox.Fault{Status: http.StatusForbidden})
		r.expectFailure(revokeEvent(app), "403")
		want.Equal(t, "live", len(r.Live()), 0)
		r.Intercept(nil)
		r.expect(tickEvent, "rotated")
	}
}

func TestRevokeReachesASecretThatCannotBeRotated(t *testing.T) {
	for name, c := range map[string]struct {
		edit    func(*fakeaws.Secret)
		outcome string
	}{
		"paused":  {func(s *fakeaws.Secret) { s.Tags[managed.TagPaused] = "true" }, "paused"},
		"bad tag": {func(s *fakeaws.Secret) { s.Tags[managed.TagSecondsValid] = "1" }, "failed"},
		"deleted": {func(s *fakeaws.Secret) { s.Deleted = true }, "failed"},
	} {
		r, _ := withToken(t, fakedfns.Quirks{})
		r.EditSecret(app, c.edit)
		r.expect(revokeEvent(app), c.outcome)
		want.Equal(t, name+": live", len(r.Live()), 0)
	}
}

func TestRevokeSaysWhatSurvived(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	r.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: http.StatusInternalServerError})
	r.expectFailure(revokeEvent(app), first.TokenID+" was NOT revoked")

	second := r.Stored(app)
	r.Fail("GET /auth/pats", sandbox.Fault{Status: http.StatusInternalServerError})
	r.expectFailure(revokeEvent(app), "may still be live")
	want.Equal(t, "the stored token is archived all the same", r.Token(second.TokenID).Archived, true)
}

func TestAStaleReadDoesNotSpareTheLeakedToken(t *testing.T) {
	r, _ := withToken(t, fakedfns.Quirks{})
	r.Clock.Advance(31 * time.Minute)
	r.expect(tickEvent, "rotated")
	r.staleOnce(time.Minute)
	r.expect(revokeEvent(app), "rotated")
	want.Equal(t, "live", r.Live(), []string{r.Tokens()[2].ID})
}

func TestRacingRevokesLeaveAWorkingToken(t *testing.T) {
	for range 5 {
		r, first := withToken(t, fakedfns.Quirks{})
		r.together(2, revokeEvent(app))
		want.Equal(t, "works, and the old one is archived", []bool{r.works(app), r.Token(first.TokenID).Archived}, []bool{true, true})
	}
}

func TestATickFinishesARevocationThatCouldNotLogIn(t *testing.T) {
	nothing := func(*rig) {}
	for name, c := range map[string]struct {
		before, after func(*rig)
		outcome       string
	}{
		"plainly":                        {nothing, nothing, "rotated"},
		"after a rollback":               {func(r *rig) { r.RollBack(app) }, nothing, "rotated"},
		"of a blank secret":              {func(r *rig) { r.SetValue(app, "{}") }, nothing, "rotated"},
		"of a paused one":                {func(r *rig) { r.tag(app, managed.TagPaused, "true") }, nothing, "paused"},
		"when the value is stored again": {nothing, func(r *rig) { r.SetValue(app, r.Secret(app).Value(managed.Current)) }, "rotated"},
		"when it cannot mint":            {nothing, func(r *rig) { r.Fail("POST /auth/pats", sandbox.Fault{Status: http.StatusForbidden}) }, "failed"},
	} {
		t.Run(name, func(t *testing.T) {
			r, _ := withToken(t, fakedfns.Quirks{})
			r.Clock.Advance(time.Minute)
			r.expect(forceEvent, "rotated")
			c.before(r)
			r.Fail("POST /auth/login", sandbox.Fault{Status: http.StatusBadGateway})
			r.expectFailure(revokeEvent(app), "may still be live")
			r.Intercept(nil)
			c.after(r)

			r.expect(tickEvent, c.outcome)
			want.Equal(t, "archived", []bool{r.Tokens()[0].Archived, r.Tokens()[1].Archived}, []bool{true, true})
			want.Equal(t, "works", r.works(app), c.outcome == "rotated")
			want.Equal(t, "still marked", r.Secret(app).Labels[managed.Revoking] != "", c.outcome == "failed")
		})
	}
}

func TestAStaleMarkCostsNoLaterToken(t *testing.T) {
	r, _ := withToken(t, fakedfns.Quirks{})
	r.during("POST /auth/login", func() { r.Clock.Advance(time.Minute) })
	r.expect(revokeEvent(app), "rotated")
	r.expect(forceEvent, "rotated")
	r.Intercept(func(sandbox.Call) sandbox.Fault { return sandbox.Fault{Stale: 30 * time.Second} })
	r.expect(tickEvent, "fresh")
	want.Equal(t, "live", len(r.Live()), 2)
}

func TestATickThatLosesToARevocationDoesNotFail(t *testing.T) {
	r, _ := withToken(t, fakedfns.Quirks{})
	r.Clock.Advance(31 * time.Minute)
	var revoked atomic.Bool
	done := make(chan struct{})
	r.Intercept(func(c sandbox.Call) sandbox.Fault {
		tokens := r.Tokens()
		if len(tokens) > 1 && c.Header.Get("Authorization") == "Bearer "+tokens[1].Bearer { // the tick's proof
			if revoked.CompareAndSwap(false, true) {
				_, _ = r.invoke(revokeEvent(app))
				close(done)
			}
			<-done
		}
		return sandbox.Fault{}
	})
	r.expect(tickEvent, "fresh")
	want.Equal(t, "live", r.Live(), []string{r.Stored(app).TokenID})
}

// A revocation that cannot mint archives a token that a tick has proved and is about to store.
func TestADeadTokenThatARaceMadeCurrentIsReplacedAtTheNextTick(t *testing.T) {
	r, _ := withToken(t, fakedfns.Quirks{})
	r.Clock.Advance(31 * time.Minute)
	r.during("PutSecretValue", func() {
		r.Fail("POST /auth/pats", sandbox.Fault{Status: http.StatusForbidden})
		_, _ = r.invoke(revokeEvent(app))
	})
	r.expect(tickEvent, "rotated")
	r.checked = len(r.Promotions()) // it worked when it was proved, and the operator has revoked it since
	r.Intercept(nil)
	r.expect(tickEvent, "rotated")
	want.Equal(t, "live", r.Live(), []string{r.Stored(app).TokenID})
}

func TestRevokeReachesAValueRestoredFromAnotherSecret(t *testing.T) {
	r, _ := withToken(t, fakedfns.Quirks{})
	value := r.Secret(app).Value(managed.Current)
	r.Manage(app)
	r.SetValue(app, value)
	r.expect(revokeEvent(app), "rotated")
	want.Equal(t, "live", r.Live(), []string{r.Stored(app).TokenID})
}

func TestRevokeFailsWhileTheStoredTokenWorks(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	r.EditToken(first.TokenID, func(t *fakedfns.Token) { t.UserID = "us-other" })
	r.expectFailure(revokeEvent(app), first.TokenID+" was NOT revoked", "dashboard")
	r.expectFailure(revokeEvent(app), first.TokenID+" was NOT revoked") // a second try does not forget it
	r.expectFailure(tickEvent, "NOT revoked")                           // and it reaches an alarm
	r.EditToken(first.TokenID, func(t *fakedfns.Token) { t.Inactive = true })
	r.expect(tickEvent, "fresh")
}

// withTokens returns a rig whose secret has had n tokens, a minute apart. All of them work.
func withTokens(t *testing.T, n int) (*rig, []string) {
	r, _ := withToken(t, fakedfns.Quirks{})
	for range n - 1 {
		r.Clock.Advance(time.Minute)
		r.expect(forceEvent, "rotated")
	}
	r.Clock.Advance(time.Minute)
	return r, r.Live()
}

func (r *rig) marked() bool { return r.Secret(app).Labels[managed.Revoking] != "" }

func TestRevokeReachesRenamedTokens(t *testing.T) {
	for disguise, name := range map[string]func(*rig) string{
		"a stranger's": func(*rig) string { return "mine " + rand.Text() },
		"expired":      func(r *rig) string { return tokenname.New("app", r.Secret(app).ARN, r.Clock.Now().Add(-time.Hour)) },
		"another's":    func(r *rig) string { return tokenname.New("app", "arn:other", r.Clock.Now().Add(time.Hour)) },
	} {
		for _, failing := range []string{"", "POST /auth/login", "DELETE /auth/pats/{id}"} {
			for _, rollBack := range []bool{false, true} {
				t.Run(fmt.Sprintf("%s, failing %q, rolled back %t", disguise, failing, rollBack), func(t *testing.T) {
					r, ids := withTokens(t, 4)
					for _, id := range ids {
						r.rename(id, name(r))
					}
					if rollBack {
						r.RollBack(app)
					}
					stranger := r.AddToken(fakedfns.Token{Name: "by hand", Created: r.Clock.Now(), Expires: r.Clock.Now().Add(time.Hour)})
					r.Fail(failing, sandbox.Fault{Status: http.StatusBadGateway})
					_, err := r.invoke(revokeEvent(app))
					want.Equal(t, "failed", err != nil, failing != "")
					if r.Intercept(nil); err != nil {
						_, err = r.invoke(tickEvent)
						want.NoError(t, err)
					}
					want.Equal(t, "live", r.Live(), []string{stranger.ID, r.Stored(app).TokenID})
					want.Equal(t, "marked", r.marked(), false)
				})
			}
		}
	}
}

func TestATickThatResumesCostsNoLaterToken(t *testing.T) {
	r, ids := withTokens(t, 3)
	r.rename(ids[0], "mine")
	r.Fail("DELETE /auth/pats/{id}", sandbox.Fault{Status: http.StatusForbidden})
	r.expectFailure(revokeEvent(app), ids[0]+" was NOT revoked")
	for range 2 {
		r.Clock.Advance(time.Minute)
		r.expectFailure(forceEvent, "NOT revoked")
	}
	later := r.Live()[3:]
	r.Intercept(nil)
	r.expect(tickEvent, "fresh")
	want.Equal(t, "live", r.Live(), later)
	want.Equal(t, "later tokens", len(later), 3)
}

func TestATickFinishesTheRevocationOfAPausedSecretThatWasRolledBack(t *testing.T) {
	r, ids := withTokens(t, 2)
	r.RollBack(app)
	r.rename(ids[1], "mine")
	r.tag(app, managed.TagPaused, "true")
	r.Fail("POST /auth/login", sandbox.Fault{Status: http.StatusBadGateway})
	r.expectFailure(revokeEvent(app), "may still be live")
	r.Intercept(nil)
	r.expect(tickEvent, "paused")
	want.Equal(t, "live", len(r.Live()), 0)
}

func TestAnUnreadableVersionIsDoubt(t *testing.T) {
	for _, op := range []string{"GetSecretValue", "ListSecretVersionIds"} {
		r, ids := withTokens(t, 4)
		r.rename(ids[0], "mine")
		versions := r.Secret(app).Versions
		r.Intercept(func(c sandbox.Call) sandbox.Fault {
			body := string(c.Body)
			if c.Op == op && (op != "GetSecretValue" || strings.Contains(body, versions[0].ID) || strings.Contains(body, versions[1].ID)) {
				return sandbox.Fault{Status: http.StatusForbidden}
			}
			return sandbox.Fault{}
		})
		r.expectFailure(revokeEvent(app), "not every version could be read")
		want.Equal(t, "the others are archived", r.Live(), []string{ids[0], r.Stored(app).TokenID})
		r.expectFailure(tickEvent, "not every version could be read")
		r.Intercept(nil)
		r.expect(tickEvent, "fresh")
		want.Equal(t, "live", r.Live(), []string{r.Stored(app).TokenID})
	}
}

func TestAThrottledRevocationFailsAndStaysMarked(t *testing.T) {
	for _, op := range []string{"POST /auth/login", "GET /auth/pats", "POST /auth/pats", "DELETE /auth/pats/{id}"} {
		t.Run(op, func(t *testing.T) {
			r, _ := withTokens(t, 1)
			r.Fail(op, sandbox.Fault{Status: http.StatusTooManyRequests})
			for _, event := range []string{revokeEvent(app), tickEvent} {
				r.expect(event, "failed")
				want.Equal(t, "marked", r.marked(), true)
			}
			r.Intercept(nil)
			_, err := r.invoke(tickEvent)
			want.NoError(t, err)
			want.Equal(t, "live and marked", []any{r.Live(), r.marked()}, []any{[]string{r.Stored(app).TokenID}, false})
		})
	}
}

func TestRevokeOfASecretThatWasCreatedAgain(t *testing.T) {
	r, ids := withTokens(t, 2)
	oldARN := r.Secret(app).ARN
	r.Manage(app)
	r.Manage("patrol/a-p-p") // its tokens have the same label
	r.expect(tickEvent, "rotated", "rotated")

	r.expectFailure(revokeEvent(app), "NOT revoked: "+ids[0], ids[1], "deleted secret's ARN", "dashboard")
	want.Equal(t, "nothing is archived on a guess", r.Live()[:2], ids)
	r.expect(tickEvent, "fresh", "fresh")

	r.expectFailure(revokeEvent(oldARN), "archived 2 tokens", "renamed cannot be traced")
	want.Equal(t, "live", r.Live(), []string{r.Stored("patrol/a-p-p").TokenID, r.Stored(app).TokenID})
	r.expect(revokeEvent(app), "rotated")
}

func TestRevokeOfASecretThatIsGone(t *testing.T) {
	const arn = "arn:aws:secretsmanager:" + fakeaws.Region + ":" + fakeaws.Account + ":secret:patrol/gone-AbCdEf"
	r, kept := withToken(t, fakedfns.Quirks{})
	expires := r.Clock.Now().Add(time.Hour)
	left := r.AddToken(fakedfns.Token{Name: tokenname.New("gone", arn, expires), Created: r.Clock.Now(), Expires: expires})

	for _, inexact := range []string{"gone", strings.TrimSuffix(arn, "-AbCdEf"), strings.ToLower(arn)} {
		r.expectFailure(revokeEvent(inexact), "there is no secret", "NOT revoked: "+left.ID)
	}
	want.Equal(t, "live", r.Live(), []string{kept.TokenID, left.ID})
	r.expectFailure(revokeEvent(arn), "archived 1 token")
	want.Equal(t, "live", r.Live(), []string{kept.TokenID})
	r.expectFailure(revokeEvent(arn), "archived 0 tokens")
}

func TestASecondRevocationSucceedsHoweverDfnsRefusesASecondArchive(t *testing.T) {
	for _, refusal := range []fakedfns.Refusal{{}, {Status: 410}, {Status: 400}, {Status: 409}, {Status: 412},
		{Status: 422, Message: "The resource is in the wrong state."}, {Status: 422, Message: "Token is archived."}} {
		for _, listed := range []bool{false, true} {
			r, _ := withToken(t, fakedfns.Quirks{ArchivedListed: listed, SecondArchive: refusal})
			r.expect(forceEvent, "rotated")
			for range 3 {
				want.Equal(t, fmt.Sprint(refusal, listed, " warnings"), r.expect(revokeEvent(app), "rotated").Warnings, nil)
				want.Equal(t, "live", r.Live(), []string{r.Stored(app).TokenID})
			}
			r.Clock.Advance(2 * time.Hour)
			r.cleanTick()
		}
	}
}

func TestATokenThatIsOnlyDeactivatedIsNotTakenForRevoked(t *testing.T) {
	for _, message := range []string{"The resource is in the wrong state.", "Token is deactivated.", "Token is archived or deactivated.", "It cannot be archived."} {
		for _, unlisted := range []bool{false, true} {
			r, _ := withToken(t, fakedfns.Quirks{InactiveUnlisted: unlisted, ArchiveOfInactive: fakedfns.Refusal{Status: 422, Message: message}})
			r.expect(revokeEvent(app), "rotated") // which says nothing of the next token
			leaked := r.Stored(app).TokenID
			r.Clock.Advance(20 * time.Minute)
			r.switchToken(app, false)
			r.expectFailure(revokeEvent(app), leaked+" was NOT revoked", "only deactivated")
			r.expectFailure(revokeEvent(app), leaked+" was NOT revoked")

			r.EditToken(leaked, func(t *fakedfns.Token) { t.Inactive = false })
			r.expect(tickEvent, "fresh")
			want.Equal(t, "once it is switched back on, archived and marked", []bool{r.Token(leaked).Archived, r.marked()}, []bool{true, false})
		}
	}
}

func TestARevocationArchivesADeactivatedTokenThatIsNotListed(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{InactiveUnlisted: true})
	r.Clock.Advance(20 * time.Minute)
	r.switchToken(app, false)
	r.expect(revokeEvent(app), "rotated")
	want.Equal(t, "archived", r.Token(first.TokenID).Archived, true)
}

func TestARevocationLeavesCleanUpToTheNextRun(t *testing.T) {
	r, _ := withToken(t, fakedfns.Quirks{})
	for range 100 {
		r.litter(app, 2*time.Hour, time.Hour)
	}
	want.Equal(t, "archives", r.Record(func() { r.expect(revokeEvent(app), "rotated") }).Count("DELETE /auth/pats/{id}"), 1)
	r.expect(forceEvent, "rotated")
	want.Equal(t, "tokens left", r.unarchived(), 2)
}

func TestALargeRevocationKeepsItsProgress(t *testing.T) {
	vague := fakedfns.Refusal{Status: 422, Message: "The resource is in the wrong state."}
	r, _ := withToken(t, fakedfns.Quirks{SecondArchive: vague}, managed.TagSecondsValid+"=30d")
	for range 30 {
		r.Clock.Advance(time.Minute)
		r.expect(forceEvent, "rotated")
	}
	r.coldStart(perMinute(10))
	r.expectFailure(revokeEvent(app), "NOT revoked")
	r.heard(3, false)
	want.Equal(t, "live, and marked", []any{len(r.Live()), r.marked()}, []any{1, false})
}

func TestAMarkThatWasNotWrittenProvesNothing(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{ArchiveOfInactive: fakedfns.Refusal{Status: 422}})
	r.switchToken(app, false)
	r.Intercept(func(c sandbox.Call) sandbox.Fault {
		return map[bool]sandbox.Fault{true: accessDenied}[strings.Contains(string(c.Body), managed.Revoking)]
	})
	r.expectFailure(revokeEvent(app), first.TokenID+" was NOT revoked")
	r.Intercept(nil)
	r.expectFailure(revokeEvent(app), first.TokenID+" was NOT revoked")
}

func TestADeactivatedTokenOfAnEarlierUserIsNamed(t *testing.T) {
	r, first := withToken(t, fakedfns.Quirks{})
	first.UserID = r.AddUser(fakedfns.User{Username: "earlier"})
	r.EditToken(first.TokenID, func(t *fakedfns.Token) { t.UserID, t.Inactive = first.UserID, true })
	value, _ := first.Encode()
	r.Manage(app)
	r.SetValue(app, string(value))
	r.expectFailure(revokeEvent(app), "NOT known to be archived: "+first.TokenID)
	r.expect(tickEvent, "fresh")
}
