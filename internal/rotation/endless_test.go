package rotation_test

import (
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestEveryCauseOfEndlessReplacementIsBoundedAndTold(t *testing.T) {
	roles := []string{fakedfns.RoleReader, fakedfns.RolePayments}
	for cause, beforeTick := range map[string]func(r *rig, tick int){
		"a life of 8m0s": func(r *rig, _ int) {
			r.Tamper(func(token *fakedfns.Token) { token.Expires = r.Clock.Now().Add(8 * time.Minute) })
		},
		"its role changed":  func(r *rig, tick int) { r.tag(app, managed.TagPermissionID, roles[tick%2]) },
		"it holds no token": func(r *rig, _ int) { r.SetValue(app, "{}") },
	} {
		t.Run(cause, func(t *testing.T) {
			t.Parallel()
			r := newRig(t, fakedfns.Quirks{})
			r.Manage(app)
			var heard []string
			for tick := range 75 {
				beforeTick(r, tick)
				if heard = append(heard, r.heard(1, false)...); tick == 4 {
					wantOneMessage(t, heard, app, cause)
				}
			}
			// A tag that changes back lets a token last, so the next change is news again.
			told := strings.Count(strings.Join(heard, ""), "kept for a revocation")
			want.Equal(t, "the cap was told, once", told == 1 || told > 1 && cause == "its role changed", true)
			want.Equal(t, "fewer tokens than ticks", len(r.Tokens()) < 70, true)
			if cause != "it holds no token" { // that writer uses up the versions on its own
				r.expect(revokeEvent(app), "rotated")
			}
		})
	}
}

func TestARunThatFindsNoSecretSaysWhereItLooked(t *testing.T) {
	r := newRig(t, fakedfns.Quirks{})
	want.Text(t, r.expect(tickEvent).Note, "patrol/", r.Env().AWS.Region)
}
