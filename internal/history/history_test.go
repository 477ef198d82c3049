package history_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const app = "patrol/app"

// story is a stack whose function writes today's lines, or only what the first releases wrote.
type story struct {
	*testkit.World
	t        *testing.T
	released bool
	runs     int
	vars     []string
}

func begin(t *testing.T, released bool, tags ...string) *story {
	s := &story{World: testkit.Start(t, fakedfns.Quirks{}), t: t, released: released}
	s.Manage(app, tags...)
	return s
}

var addedSinceRelease = regexp.MustCompile(`,"(issuedAt|permissionId|orgId|previousTokenId|previousExpiresAt|noTokenSince|secretCreatedAt)":"[^"]*"|,"revoked":\[[^]]*\]|,"dead":true`)

func (s *story) Write(line []byte) (int, error) {
	_, _ = s.Output.Write(line) // to be checked for leaks
	if !s.released {
		s.LogLine(string(line))
	} else if !bytes.Contains(line, []byte(history.Minted)) && !bytes.Contains(line, []byte(history.Checked)) {
		s.LogLine(addedSinceRelease.ReplaceAllString(string(line), ""))
	}
	return len(line), nil
}

func (s *story) run(log slog.Handler, event rotation.Event) {
	env := s.Env(s.vars...)
	env.Log = slog.New(log)
	engine, err := rotation.New(env)
	want.NoError(s.t, err)
	s.runs++
	_, _ = engine.Run(lambdacontext.NewContext(s.t.Context(), &lambdacontext.LambdaContext{AwsRequestID: fmt.Sprint(s.runs)}), event) // failures are in the log
}

func (s *story) function(event rotation.Event) { s.run(slog.NewJSONHandler(s, nil), event) }
func (s *story) cli(event rotation.Event)      { s.run(slog.DiscardHandler, event) }

// native plays Secrets Manager.
func (s *story) native(steps ...string) {
	version, _ := s.BeginRotation(app, false)
	for _, step := range steps {
		event, err := rotation.ParseEvent(fmt.Appendf(nil, `{"Step":%q,"SecretId":%q,"ClientRequestToken":%q,"RotationToken":%q}`, step, app, version, testkit.RotationToken))
		want.NoError(s.t, err)
		s.function(event)
	}
}

// at moves the clock to so many minutes after the start.
func (s *story) at(minutes int) *story {
	s.Clock.Advance(testkit.Epoch.Add(time.Duration(minutes) * time.Minute).Sub(s.Clock.Now()))
	return s
}

func (s *story) ticks(minutes ...int) {
	for _, minute := range minutes {
		s.at(minute).function(rotation.Event{})
	}
}

func (s *story) pause(paused bool) {
	s.EditSecret(app, func(secret *fakeaws.Secret) { secret.Tags[managed.TagPaused] = fmt.Sprint(paused) })
}

func (s *story) delete(deleted bool) {
	s.EditSecret(app, func(secret *fakeaws.Secret) { secret.Deleted = deleted })
}

func (s *story) read(since int, names ...string) (*history.History, error) {
	return history.Read(s.t.Context(), s.Env(), history.Query{
		Names: names, Since: testkit.Epoch.Add(time.Duration(since) * time.Minute), Until: s.Clock.Now(), Progress: func(int) {},
	})
}

// outline gives each event as its kind and its minutes.
func outline(events []history.Event) string {
	minute := func(t time.Time) string {
		if t.IsZero() {
			return "?"
		}
		return fmt.Sprint(int(t.Sub(testkit.Epoch).Minutes()))
	}
	var all []string
	for _, e := range events {
		all = append(all, fmt.Sprint(e.Kind, " ", strings.TrimSuffix(minute(e.From)+"-"+minute(e.Until), "-?")))
	}
	return strings.Join(all, ", ")
}

var (
	revoke = rotation.Event{Secrets: []string{app}, Revoke: true}
	force  = rotation.Event{Force: true}
	outage = sandbox.Fault{Status: http.StatusForbidden, Message: "no way in"}
)

func TestWhatHappenedIsWhatTheHistorySays(t *testing.T) {
	for name, c := range map[string]struct {
		play func(s *story)
		// What today's lines give, and what the released function's do if that is less.
		want, released string
	}{
		"steady rotation": {
			play: func(s *story) { s.ticks(0, 5, 30, 60) },
			want: "token 0-60, token 30-90, token 60-120",
		},
		"a failure that the next tick makes good": {
			play: func(s *story) {
				s.ticks(0)
				s.Fail("POST /auth/login", outage)
				s.ticks(30)
				s.Intercept(nil)
				s.ticks(35)
			},
			want: "token 0-60, failure 30, token 35-95",
		},
		"an outage that outlasts the token": {
			play: func(s *story) {
				s.ticks(0)
				s.Fail("POST /auth/login", outage)
				s.ticks(30, 65)
				s.Intercept(nil)
				s.ticks(70)
			},
			want: "token 0-60, failure 30, gap 60-70, failure 65, token 70-130",
		},
		"an outage that is not over": {
			play: func(s *story) {
				s.ticks(0)
				s.Fail("POST /auth/login", outage)
				s.ticks(65)
				s.at(68)
			},
			want: "token 0-60, gap 60-68, failure 65",
		},
		"a schedule that stopped for a while": {
			play:     func(s *story) { s.ticks(0, 200) },
			want:     "token 0-60, gap 60-200, token 200-260",
			released: "token 0-60, unknown 60-200, gap ?-200, token 200-260",
		},
		"a run from the CLI covers a part of that": {
			play:     func(s *story) { s.ticks(0); s.at(20).cli(force); s.ticks(85) },
			want:     "token 0-60, unknown 0-80, token ?-80, gap 80-85, token 85-145",
			released: "token 0-60, unknown 60-85, gap ?-85, token 85-145",
		},
		"a schedule that started late": {
			play:     func(s *story) { s.ticks(200) },
			want:     "gap 0-200, token 200-260",
			released: "unknown 0-200, gap ?-200, token 200-260",
		},
		"a stop from the CLI that holds": {
			play: func(s *story) { s.ticks(0); s.pause(true); s.at(10).cli(revoke); s.at(25) },
			want: "token 0-60, unknown 0-25",
		},
		"a stop that is made twice": {
			play: func(s *story) {
				s.ticks(0)
				s.pause(true)
				s.at(10).function(revoke)
				s.EditSecret(app, func(secret *fakeaws.Secret) { delete(secret.Labels, managed.Archived) })
				s.at(30).function(revoke)
			},
			want: "token 0-10, gap 10-30, revocation 10",
		},
		"a stop and its first token, both from the CLI": {
			play: func(s *story) {
				s.cli(force)
				s.pause(true)
				s.at(10).cli(revoke)
				s.pause(false)
				s.at(25).Clock.Advance(time.Second / 2)
				s.function(rotation.Event{})
			},
			want:     "unknown 0-25, token ?-60, token 25-85",
			released: "unknown 0-25, token 25-85",
		},
		"a dead token that cannot be replaced": {
			play: func(s *story) {
				s.ticks(0)
				s.EditToken(s.Stored(app).TokenID, func(token *fakedfns.Token) { token.Inactive = true })
				s.Fail("POST /auth/login", outage)
				s.ticks(10, 15)
			},
			want:     "token 0-60, unknown 0-15, failure 10, failure 15",
			released: "token 0-60, failure 10, failure 15",
		},
		"the same, until it is due": {
			play: func(s *story) {
				s.ticks(0)
				s.EditToken(s.Stored(app).TokenID, func(token *fakedfns.Token) { token.Inactive = true })
				s.Fail("POST /auth/login", outage)
				s.ticks(10, 15)
				s.Intercept(nil)
				s.ticks(35)
			},
			want:     "token 0-60, unknown 0-35, failure 10, failure 15, token 35-95",
			released: "token 0-60, failure 10, failure 15, token 35-95",
		},
		"a secret that is removed": {
			play: func(s *story) {
				s.ticks(0)
				s.pause(true)
				s.at(10).function(revoke)
				s.at(100).EditSecret(app, func(secret *fakeaws.Secret) { secret.Deleted = true })
			},
			want: "token 0-10, unknown 0-100, revocation 10",
		},
		"a stop of a token that the log never saw": {
			play: func(s *story) { s.cli(force); s.pause(true); s.at(10).function(revoke) },
			want: "unknown 0-10, revocation 10",
		},
		"a native rotation": {
			play: func(s *story) { s.ticks(0); s.at(20).native("createSecret", "setSecret", "testSecret", "finishSecret") },
			want: "token 0-60, token 20-80",
		},
		"a native rotation that never finishes": {
			play: func(s *story) { s.ticks(0); s.at(20).native("createSecret", "setSecret", "testSecret"); s.at(70) },
			want: "token 0-60, token 20-80, gap 60-70",
		},
		"a secret that is deleted and made again": {
			play: func(s *story) {
				s.ticks(0)
				s.pause(true)
				s.at(10).function(revoke)
				s.at(100).Manage(app)
				s.ticks(100)
			},
			want: "token 0-10, unknown 0-100, revocation 10, token 100-160",
		},
		"a schedule that is still stopped": {
			play: func(s *story) { s.ticks(0); s.at(200) },
			want: "token 0-60, gap 60-200",
		},
		"the same, for a reader who may not list versions": {
			play: func(s *story) { s.ticks(0); s.at(200).Fail("ListSecretVersionIds", outage) },
			want: "token 0-60, unknown 0-200",
		},
		"a run from the CLI bridges the outage": {
			play:     func(s *story) { s.ticks(0); s.at(50).cli(force); s.ticks(80) },
			want:     "token 0-60, unknown 0-80, token ?-110, token 80-140",
			released: "token 0-60, unknown 60-80, token 80-140",
		},
		"a run from the CLI is the last": {
			play: func(s *story) { s.ticks(0); s.at(50).cli(force); s.at(75) },
			want: "token 0-60, unknown 0-75",
		},
		"a run from the CLI, whose token expires too": {
			play: func(s *story) {
				s.ticks(0)
				s.at(50).cli(force)
				s.Fail("POST /auth/login", outage)
				s.ticks(115)
				s.Intercept(nil)
				s.ticks(120)
			},
			want:     "token 0-60, unknown 0-110, token 50-110, gap 110-120, failure 115, token 120-180",
			released: "token 0-60, unknown 0-110, token ?-110, gap 110-120, failure 115, token 120-180",
		},
		"a revocation with a new token": {
			play: func(s *story) { s.ticks(0, 30); s.at(40).function(revoke) },
			want: "token 0-40, token 30-40, token 40-100, revocation 40",
		},
		"a stop, and a start": {
			play: func(s *story) { s.ticks(0); s.pause(true); s.at(10).function(revoke); s.pause(false); s.ticks(25) },
			want: "token 0-10, gap 10-25, revocation 10, token 25-85",
		},
		"a stop that holds": {
			play: func(s *story) { s.ticks(0); s.pause(true); s.at(10).function(revoke); s.at(25) },
			want: "token 0-10, gap 10-25, revocation 10",
		},
		"a stop from the CLI": {
			play: func(s *story) { s.ticks(0); s.pause(true); s.at(10).cli(revoke); s.pause(false); s.ticks(25) },
			want: "token 0-60, unknown 0-25, token 25-85",
		},
		"a token that was switched off": {
			play: func(s *story) {
				s.ticks(0)
				s.EditToken(s.Stored(app).TokenID, func(token *fakedfns.Token) { token.Inactive = true })
				s.ticks(10)
			},
			want: "token 0-60, unknown 0-10, token 10-70",
		},
		"a secret that waits for its first token": {
			play: func(s *story) { s.Fail("POST /auth/login", outage); s.ticks(0); s.Intercept(nil); s.ticks(5) },
			want: "failure 0, gap 0-5, token 5-65",
		},
		"somebody else's value, until an operator overwrites it": {
			play: func(s *story) {
				s.ticks(0, 5, 10, 15, 20)
				s.at(22).SetValue(app, `{"password": "mine"}`)
				s.ticks(25, 30)
				s.at(32).function(force)
			},
			want:     "token 0-60, unknown 10-22, gap 22-32, failure 25, failure 30, token 32-92",
			released: "token 0-60, unknown 0-25, failure 25, gap 25-30, failure 30, unknown 30-32, token 32-92",
		},
		"somebody else's value, which is still there": {
			play:     func(s *story) { s.ticks(0); s.at(2).SetValue(app, "mine"); s.ticks(5); s.at(8) },
			want:     "token 0-60, unknown 0-2, gap 2-8, failure 5",
			released: "token 0-60, unknown 0-8, failure 5", // so soon after a rotation, the line may be of a stale read
		},
		"somebody else's value, since the last run": {
			play: func(s *story) { s.ticks(0); s.at(2).SetValue(app, "mine"); s.at(4) },
			want: "token 0-60, unknown 0-4",
		},
		"somebody else's value in a paused secret, for a while": {
			play: func(s *story) {
				s.ticks(0)
				s.pause(true)
				s.at(2).SetValue(app, "mine")
				s.ticks(5)
				s.RollBack(app)
				s.pause(false)
				s.ticks(10, 30)
			},
			want:     "token 0-60, unknown 0-10, token 30-90",
			released: "token 0-60, token 30-90",
		},
		"a secret that is made again, and cannot get a token": {
			play: func(s *story) {
				s.ticks(0)
				s.at(7).Manage(app)
				s.Fail("POST /auth/login", outage)
				s.ticks(10, 15)
				s.Intercept(nil)
				s.ticks(20)
			},
			want: "token 0-60, unknown 0-7, gap 7-20, failure 10, failure 15, token 20-80",
		},
		"a secret that is made again, and has had no run": {
			play: func(s *story) { s.ticks(0); s.at(7).Manage(app); s.at(9) },
			want: "token 0-60, unknown 0-7, gap 7-9",
		},
		"a secret that is deleted and restored": {
			play: func(s *story) {
				s.ticks(0, 5, 10, 15)
				s.at(17).delete(true)
				s.ticks(20)
				s.at(22).delete(false)
				s.ticks(25, 30)
			},
			want:     "token 0-60, unknown 5-25, token 30-90",
			released: "token 0-60, token 30-90",
		},
		"a deleted secret's history ends when a run misses it": {
			play:     func(s *story) { s.ticks(0, 5, 10, 15); s.at(17).delete(true); s.ticks(20); s.at(500) },
			want:     "token 0-60, unknown 5-20",
			released: "token 0-60, unknown 0-500",
		},
		"a token that is switched off as it falls due": {
			play: func(s *story) {
				s.ticks(0, 25)
				s.at(27).EditToken(s.Stored(app).TokenID, func(token *fakedfns.Token) { token.Inactive = true })
				s.ticks(30)
			},
			want:     "token 0-60, unknown 15-30, token 30-90",
			released: "token 0-60, token 30-90",
		},
		"an expired token that is brought back": {
			play: func(s *story) { s.ticks(0, 50); s.at(72).RollBack(app); s.ticks(75) },
			want: "token 0-60, token 50-110, unknown 50-75, gap ?-75, token 75-135",
		},
		"a secret that the function never touched": {
			play: func(s *story) { s.cli(force); s.ticks(20) },
			want: "unknown 0-20",
		},
	} {
		for _, released := range []bool{false, true} {
			t.Run(fmt.Sprint(name, map[bool]string{true: ", in released lines"}[released]), func(t *testing.T) {
				t.Parallel()
				s := begin(t, released)
				c.play(s)
				h, err := s.read(0)
				want.NoError(t, err)
				expected := c.want
				if released && c.released != "" {
					expected = c.released
				}
				want.Equal(t, "events", outline(h.Secrets[0].Events()), expected)
				want.Equal(t, "unplaced", outline(h.Unplaced), "")
			})
		}
	}
}

func TestAPeriodStartsWithTheTokenThatWasCurrent(t *testing.T) {
	const days = 24 * 60
	for life, expected := range map[string]string{"1d": "token 0-1440", "90d": "token 0-129600"} {
		s := begin(t, false, managed.TagSecondsValid+"="+life)
		s.ticks(0)
		since := map[string]int{"1d": 600, "90d": 30 * days}[life]
		h, err := s.at(since + 60).read(since)
		want.NoError(t, err)
		want.Equal(t, life, outline(h.Secrets[0].Events()), expected)
	}
}

func TestALongLivedTokenThatWasRevokedBeforeThePeriodLeavesAGap(t *testing.T) {
	const days = 24 * 60
	for _, released := range []bool{false, true} {
		s := begin(t, released, managed.TagSecondsValid+"=90d")
		s.ticks(0)
		s.pause(true)
		s.at(days).function(revoke)
		h, err := s.at(10 * days).read(9 * days)
		want.NoError(t, err)
		want.Equal(t, "events", outline(h.Secrets[0].Events()), "gap 12960-14400")
	}
}

func TestARevocationThatFailsAfterItsMintStillSawIt(t *testing.T) {
	for _, released := range []bool{false, true} {
		s := begin(t, released)
		s.ticks(0)
		s.at(10).Fail("DELETE /auth/pats/{id}", outage)
		s.function(revoke)
		h, err := s.read(0)
		want.NoError(t, err)
		want.Equal(t, "events", outline(h.Secrets[0].Events()), "token 0-60, token 10-70, failure 10")
		want.Equal(t, "why", h.Secrets[0].Events()[1].Detail, "revoked")
	}
}

func TestASlowRevocationShowsTheWaitForItsToken(t *testing.T) {
	s := begin(t, false)
	s.ticks(0, 30)
	s.vars = []string{settings.RequestsPerMinute.Env + "=12"}
	s.at(40).function(revoke)
	h, err := s.read(0)
	want.NoError(t, err)
	want.Equal(t, "events", outline(h.Secrets[0].Events()), "token 0-40, token 30-40, gap 40-41, revocation 40, token 41-101")
}

func TestARevocationOfSeveralSecretsIsPlacedByItsOwnLines(t *testing.T) {
	s := begin(t, false)
	s.Manage("patrol/app2")
	s.cli(force)
	s.at(10).function(rotation.Event{Secrets: []string{app, "patrol/app2"}, Revoke: true})
	h, err := s.read(0)
	want.NoError(t, err)
	want.Equal(t, "revocations", []int{h.Secrets[0].Summary.Revocations, h.Secrets[1].Summary.Revocations, len(h.Unplaced)}, []int{1, 1, 0})
}

func TestTheReleasedRevocationsLateLineIsNoGap(t *testing.T) {
	s := begin(t, true)
	s.ticks(0)
	s.at(10).LogLine(`{"msg":"token archived","tokenId":"` + s.Stored(app).TokenID + `","why":"revoked"}`)
	s.at(12).LogLine(`{"msg":"rotation","secret":"patrol/app","outcome":"rotated","reason":"revoked","tokenId":"to-2","expiresAt":"2026-12-01T11:10:00Z"}`)
	h, err := s.read(0)
	want.NoError(t, err)
	want.Equal(t, "events", outline(h.Secrets[0].Events()), "token 0-10, token 10-70, revocation 10")
}

func TestAStaleReadOfAValueThatWasJustReplacedIsNoGap(t *testing.T) {
	for _, released := range []bool{false, true} {
		s := begin(t, released)
		s.ticks(0)
		s.at(5).SetValue(app, `{"password": "somebody's own"}`)
		s.at(10).function(force)
		s.at(11).Intercept(func(sandbox.Call) sandbox.Fault { return sandbox.Fault{Stale: 2 * time.Minute} })
		s.function(rotation.Event{})
		s.at(25).Intercept(nil)
		h, err := s.read(0)
		want.NoError(t, err)
		want.Equal(t, "failed runs", h.Summary.Failures, 1)
		for _, e := range h.Secrets[0].Events() {
			if e.Kind == history.Gap && e.Until.After(testkit.Epoch.Add(10*time.Minute)) {
				t.Errorf("released lines: %v; the new token's time is called a gap: %s", released, outline(h.Secrets[0].Events()))
			}
		}
	}
}

func TestASecretFromAfterThePeriodIsNoPartOfIt(t *testing.T) {
	s := begin(t, false)
	s.ticks(0)
	s.at(30).Manage("patrol/later")
	h, err := history.Read(t.Context(), s.Env(), history.Query{Since: testkit.Epoch, Until: testkit.Epoch.Add(time.Minute), Progress: func(int) {}})
	want.NoError(t, err)
	want.Equal(t, "secrets", len(h.Secrets), 1)
}

func TestThereIsNoGapFromBeforeASecretExisted(t *testing.T) {
	for _, released := range []bool{false, true} {
		s := begin(t, released)
		s.at(5).function(rotation.Event{Secrets: []string{"later", "typo"}})
		s.at(100).Manage("patrol/later")
		s.at(100).function(rotation.Event{Secrets: []string{"later"}})
		for _, deleted := range []bool{false, true} {
			s.EditSecret("patrol/later", func(secret *fakeaws.Secret) { secret.Deleted = deleted })
			h, err := s.read(0, "later", "typo")
			want.NoError(t, err)
			want.Equal(t, "seconds of gap", h.Summary.GapSeconds, 0)
			want.Equal(t, "a name that no secret had", outline(h.Secrets[1].Events()), "failure 5")
		}
	}
}

// These are the lines of a release that took any 404 for an archive, and then tried the token.
func TestATokenThatCouldNotBeArchivedIsNotRevoked(t *testing.T) {
	for _, after := range []string{
		`"msg":"rotation","secret":"patrol/app","outcome":"failed","error":"token %s was NOT revoked: it still works"`,
		`"msg":"rotation","secret":"patrol/app","outcome":"failed","error":"NOT known to be archived: %s, which Dfns refuses now"`,
		`"msg":"cleanup failed","what":"finish the revocation of patrol/app","error":"NOT known to be archived: %s, which Dfns refuses now"`,
	} {
		s := begin(t, false)
		s.ticks(0)
		id := s.Stored(app).TokenID
		archive := func(request int) {
			s.LogLine(fmt.Sprintf(`{"msg":"token archived","requestId":"%d","tokenId":%q,"why":"revoked"}`, request, id))
		}
		s.at(10)
		archive(98)
		s.LogLine(fmt.Sprintf(`{"requestId":"98",`+after+`}`, id))
		h, err := s.at(12).read(0)
		want.NoError(t, err)
		want.Equal(t, "failures, revocations and gaps", []int{h.Summary.Failures, h.Summary.Revocations, h.Summary.Gaps}, []int{1, 0, 0})
		want.Equal(t, "the token", outline(h.Secrets[0].Events()[:1]), "token 0-60")

		archive(99)
		h, err = s.read(0)
		want.NoError(t, err)
		want.Equal(t, "the token, once a later run has archived it", outline(h.Secrets[0].Events()[:1]), "token 0-12")
	}
}

func TestOnlySecretsManagerSaysThatASecretIsDeleted(t *testing.T) {
	s := begin(t, false)
	s.ticks(0)
	s.at(1).delete(true)
	s.at(2).delete(false)
	s.at(3).Fail("ListSecrets", sandbox.Fault{Stale: 90 * time.Second})
	deleted := func(vars ...string) (bool, string) {
		h, err := history.Read(t.Context(), s.Env(vars...), history.Query{Since: testkit.Epoch, Until: s.Clock.Now(), Progress: func(int) {}})
		want.NoError(t, err)
		return h.Secrets[0].Deleted, strings.Join(h.Notes, "\n")
	}
	said, _ := deleted()
	want.Equal(t, "by a list that lags", said, false)
	said, notes := deleted(settings.SecretPrefix.Env + "=other/")
	want.Equal(t, "under another prefix", said, false)
	want.Text(t, notes, "outside PATROL_SECRET_PREFIX")

	s.delete(true)
	s.Fail("DescribeSecret", outage)
	said, notes = deleted()
	want.Equal(t, "when it cannot ask", said, false)
	want.Text(t, notes, "secretsmanager:DescribeSecret")
	s.Intercept(nil)
	said, _ = deleted()
	want.Equal(t, "when it is", said, true)
}

func TestNoGapIsSaidOnlyOfWhatWasSeen(t *testing.T) {
	s := begin(t, false)
	says := func(words string) {
		t.Helper()
		h, err := s.read(0)
		want.NoError(t, err)
		var table strings.Builder
		want.NoError(t, h.Table(&table))
		want.Text(t, table.String(), words)
	}
	s.cli(force)
	s.at(5).Fail("ListSecrets", outage)
	says("0 secrets: 0 tokens, 0 failed attempts, 0 revocations, no known gap.")
	s.Intercept(nil)
	says("no known gap, 5m00s unknown.")
	s.ticks(30, 100, 150)
	s.at(172).RollBack(app)
	s.ticks(175)
	says("2 gaps (at least 10m00s)")
}

func TestItSaysWhereTheLogDoesNotReach(t *testing.T) {
	const days = 24 * 60
	s := begin(t, false)
	s.KeepLogFor(7)
	s.ticks(0, 10*days)
	h, err := s.read(0)
	want.NoError(t, err)
	want.Equal(t, "the first note", h.Notes[0], "The log does not reach back before 2026-12-04 10:00 UTC, because it keeps 7 days (LogRetentionDays).")
	want.Text(t, h.Notes[1], "Before 2026-12-11 10:00 UTC, no scheduled run logged which secrets it saw")
	want.Equal(t, "events", outline(h.Secrets[0].Events()), "unknown 0-60, token ?-60, gap 60-14400, token 14400-14460")

	for op, note := range map[string]string{"DescribeLogGroups": "How far back the log reaches is not known", "ListSecrets": "A secret that has no line is missing"} {
		s.Fail(op, outage)
		h, err = s.read(9 * days)
		want.NoError(t, err)
		want.Text(t, strings.Join(h.Notes, "\n"), note, op)
		want.Equal(t, "tokens", h.Summary.Tokens, 1)
	}
	s.Fail("FilterLogEvents", outage)
	_, err = s.read(0)
	want.Error(t, err, fakeaws.LogGroup, "logs:FilterLogEvents")
}

func TestNamesPickSecrets(t *testing.T) {
	s := begin(t, false)
	arn := s.Manage("patrol/app2")
	s.ticks(0)
	s.at(5).function(revoke)
	for _, typed := range []string{"app2", " patrol/app2", arn, arn[:len(arn)-7]} {
		h, err := s.read(0, typed)
		want.NoError(t, err)
		want.Equal(t, typed, h.Summary, history.Summary{Tokens: 1})
	}
	_, err := s.read(0, "ap")
	want.Error(t, err, `no secret "patrol/ap"`)
}

func TestARunThatFailedAsAWholeIsShownOnce(t *testing.T) {
	s := begin(t, false)
	s.Fail("POST /auth/login", outage)
	s.ticks(0)
	s.LogLine(`2026/12/01 10:00:00 {"errorMessage":"patrol/app: log in: no way in","errorType":"joinError"}` + "\n")
	s.at(5).LogLine(`2026/12/01 10:05:00 {"errorMessage":"list the secrets under patrol/: denied","errorType":"wrapError"}` + "\n")
	s.at(10).LogLine("REPORT RequestId: 1\tDuration: 240000.00 ms\tStatus: timeout\n")
	s.LogLine("REPORT RequestId: 2\tDuration: 1.00 ms\t\n")
	s.LogLine(`{"msg":"rotation","outcome":`)
	env := s.at(20).Env()
	env.Log = s.FunctionLog()
	engine, err := rotation.New(env)
	want.NoError(t, err)
	_, err = engine.Handle(t.Context(), []byte(`{"source": "aws.events", "time": "2026-12-01T10:10:00Z"}`))
	want.NoError(t, err)
	h, err := s.read(0)
	want.NoError(t, err)
	want.Equal(t, "runs", outline(h.Unplaced), "failure 5, failure 10, failure 20")
	want.Text(t, fmt.Sprint(h.Unplaced), "list the secrets under patrol/: denied", "Lambda stopped the function: Status: timeout", "10m0s late")
	want.Text(t, h.Secrets[0].LastFailure.Detail, "no way in")
	want.Equal(t, "failures", h.Summary.Failures, 4)
}

// The sample's own times are those of the day that it was made, so each line goes by its run's metrics.
func TestTheReleasedSampleIsRead(t *testing.T) {
	sample, err := os.ReadFile("../../test/released/testdata/v2/rotate-log.jsonl")
	want.NoError(t, err)
	s := begin(t, false)
	var run []string
	for line := range strings.Lines(string(sample)) {
		var metrics struct {
			AWS struct{ Timestamp int64 } `json:"_aws"`
		}
		want.NoError(t, json.Unmarshal([]byte(line), &metrics))
		if run = append(run, line); metrics.AWS.Timestamp != 0 {
			for _, line := range run {
				s.AddLogEvent(time.UnixMilli(metrics.AWS.Timestamp), line)
			}
			run = nil
		}
	}
	h, err := s.at(490).read(0)
	want.NoError(t, err)
	want.Equal(t, "events", outline(h.Secrets[0].Events()), "token 0-3, failure 2, token 3-63, revocation 3, token 3-63, gap 63-124, failure 123, "+
		"token 124-184, token 184-185, gap 185-485, revocation 185, deferred 485, unknown 485-490") // its versions are not in this sandbox
	var table strings.Builder
	want.NoError(t, h.Table(&table))
	want.Text(t, table.String(), "to-5d5ta-vb4ig-gujzbeqxziekjzxg  role unknown", "Rotation in "+fakedfns.OrgID)
}

func TestEveryPageIsRead(t *testing.T) {
	s := begin(t, false)
	const lines = 6000 // of over 1 MB, in each of two parts
	for i := range 2 * lines {
		s.AddLogEvent(testkit.Epoch.Add(time.Duration(i)*10*time.Second), fmt.Sprintf(`{"msg":"rotation","secret":%q,"outcome":"failed","error":"%0200d"}`, app, i))
	}
	var percents []int
	h, err := history.Read(t.Context(), s.at(3000).Env(), history.Query{Since: testkit.Epoch, Until: s.Clock.Now(), Progress: func(percent int) { percents = append(percents, percent) }})
	want.NoError(t, err)
	want.Equal(t, "failures", h.Summary.Failures, 2*lines)
	want.Equal(t, "the last of the progress", percents[len(percents)-1], 100)
}

func TestOutsideTextStaysTextInEveryFormat(t *testing.T) {
	s := begin(t, false)
	s.ticks(0)
	const hostile = "=HYPERLINK(1)\x1b[2J\n\"x\""
	line, _ := json.Marshal(map[string]string{"msg": "rotation", "outcome": "failed", "secret": hostile, "error": hostile})
	s.LogLine(string(line))
	h, err := s.read(0)
	want.NoError(t, err)

	var table, asJSON, asCSV bytes.Buffer
	want.NoError(t, h.Table(&table))
	want.NoError(t, h.JSON(&asJSON))
	want.NoError(t, h.CSV(&asCSV))
	want.Equal(t, "an escape gets through", strings.Contains(table.String()+asJSON.String()+asCSV.String(), "\x1b"), false)
	var decoded struct {
		OrgID   string
		Secrets []struct{ Events []history.Event }
	}
	want.NoError(t, json.Unmarshal(asJSON.Bytes(), &decoded))
	want.Equal(t, "JSON", []string{decoded.OrgID, decoded.Secrets[0].Events[0].Detail, decoded.Secrets[1].Events[0].PermissionID}, []string{fakedfns.OrgID, hostile, fakedfns.RolePayments})
	rows, err := csv.NewReader(&asCSV).ReadAll()
	want.NoError(t, err)
	want.Equal(t, "the summary leads", rows[1][1]+": "+rows[1][6], "summary: 1 token, 1 failed attempt, 0 revocations, no gap.")
	want.Equal(t, "a formula", rows[5][0][:3]+rows[5][6][:3], "'=H'=H")
}

func TestTheLogIdentifiesATokenThatWasNeverStored(t *testing.T) {
	s := begin(t, false)
	s.Fail("PutSecretValue", outage)
	s.ticks(0)
	minted := s.Tokens()[0]
	for _, term := range []string{minted.ID, minted.CredID, pat.Fingerprint(redact.New(minted.Bearer))} {
		lines, err := history.Open(s.Env().AWS, fakeaws.LogGroup).Search(t.Context(), term, time.Time{}, s.Clock.Now())
		want.NoError(t, err)
		want.Equal(t, term, []string{lines[0].Msg, lines[0].Secret, lines[0].TokenID, lines[0].PermissionID}, []string{history.Minted, app, minted.ID, fakedfns.RolePayments})
	}
}

func TestParseMoment(t *testing.T) {
	for typed, expected := range map[string]string{
		"now": "2026-12-01T10:00:00Z", "12h": "2026-11-30T22:00:00Z", " 90 Days ago": "2026-09-02T10:00:00Z", "5m": "2026-12-01T09:55:00Z",
		"2026-09-30": "2026-10-01T00:00:00Z", "30 Sept 2026": "2026-10-01T00:00:00Z", "2026-09-30 22:00": "2026-09-30T22:00:00Z",
		"2026-09-30T22:00:00+02:00": "2026-09-30T20:00:00Z", "": "", "7": "", "01/02/2026": "", "-1d": "", "99999999d": "",
	} {
		at, err := history.ParseMoment(typed, testkit.Epoch, true)
		if expected == "" {
			want.Error(t, err, "write 2026-10-01")
		} else {
			want.Equal(t, typed, at.UTC().Format(time.RFC3339), expected)
		}
	}
}
