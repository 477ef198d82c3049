package proxy_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/proxy"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func (s sidecar) readiness() string { return s.call("GET /readyz", "", "Authorization:") }

func TestReadinessIsLearntFromAFailureAndRecoversWithNoTraffic(t *testing.T) {
	setActive := func(active bool) func(sidecar) {
		return func(s sidecar) { s.EditToken(s.Stored(app).TokenID, func(t *fakedfns.Token) { t.Inactive = !active }) }
	}
	fail := func(op string, status int) func(sidecar) {
		return func(s sidecar) { s.Fail(op, sandbox.Fault{Status: status, Code: "DisabledException"}) }
	}
	mend := func(s sidecar) { s.Intercept(nil) }
	rotate := func(s sidecar) { s.rotate(rotation.Event{Force: true}) }
	for name, c := range map[string]struct {
		breaks, mends func(sidecar)
		reason        string
	}{
		"a token that is switched back on": {setActive(false), setActive(true), "token is refused"},
		"a token that is replaced":         {setActive(false), rotate, "token is refused"},
		"a token that expires":             {func(s sidecar) { s.Clock.Advance(time.Hour) }, rotate, "no unexpired token"},
		"a key that cannot sign":           {fail("Sign", 400), mend, "key cannot sign"},
		"a signature that Dfns refuses":    {fail("POST /auth/action", 401), mend, "signing of writes is refused"},
		"an address that Dfns refuses":     {fail("POST /auth/action/init", 403), mend, "signing of writes is refused"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t, managed.TagSigningKey+"=alias/app")
			want.Text(t, s.readiness(), "status 200", `"ready":true`)
			c.breaks(s)
			want.Text(t, s.call(transfer, "{}"), "[not-sent]")
			want.Text(t, s.readiness(), "status 503", c.reason)
			want.Equal(t, "names the secret or its key", strings.Contains(s.readiness(), "app") || strings.Contains(s.readiness(), "arn:"), false)
			if !strings.Contains(name, "expires") {
				want.Text(t, s.call("GET /healthz", ""), "status 200")
			}
			testkit.Eventually(t, "it is logged", func() bool { return strings.Contains(s.logText(), `"msg":"not ready"`) })

			c.mends(s)
			s.Clock.Advance(30 * time.Second)
			testkit.Eventually(t, "it is ready", func() bool { return strings.Contains(s.logText(), "ready again") })
			want.Text(t, s.readiness(), "status 200")
			want.Equal(t, "transfers", s.Transfers(), 0)
		})
	}
}

func TestNeitherAReadNorARotationMendsAKey(t *testing.T) {
	s := start(t, managed.TagSigningKey+"=alias/app")
	s.rotate(rotation.Event{Force: true})
	old := s.Tokens()[0].ID
	var atDfns atomic.Int32
	s.Intercept(func(c sandbox.Call) sandbox.Fault {
		if c.Service == sandbox.Dfns {
			atDfns.Add(1)
		}
		return map[bool]sandbox.Fault{true: {Status: 400, Code: "AccessDeniedException"}}[c.Op == "Sign"]
	})
	s.call(transfer, "{}")
	s.EditToken(old, func(t *fakedfns.Token) { t.Archived = true })
	want.Text(t, s.call("GET /wallets", ""), "status 200")
	want.Text(t, s.readiness(), "status 503", "key cannot sign")
	want.Equal(t, "Dfns requests", atDfns.Load(), 3)
}

func TestOnlyAnAnswerFromDfnsEndsASuspicion(t *testing.T) {
	for line, status := range map[string]int{"GET /wallets": 401, "POST /auth/action/init": 403} {
		for _, then := range []sandbox.Fault{{}, {Status: 429}, {Drop: true}} {
			t.Run(fmt.Sprint(status, then.Status, then.Drop), func(t *testing.T) {
				t.Parallel()
				s := start(t)
				var calls atomic.Int32
				s.Intercept(func(c sandbox.Call) sandbox.Fault {
					if c.Service != sandbox.Dfns {
						return sandbox.Fault{}
					} else if calls.Add(1) == 1 {
						return sandbox.Fault{Status: status}
					}
					return then
				})
				want.Text(t, s.call(strings.Replace(line, "POST /auth/action/init", transfer, 1), ""), fmt.Sprint("status ", status))
				if then.Status != 0 || then.Drop {
					testkit.Eventually(t, "a second probe follows one that could not tell", func() bool { s.Clock.Advance(time.Second); return calls.Load() > 2 })
					want.Text(t, s.readiness(), "status 503")
					s.Intercept(nil)
					s.Clock.Advance(30 * time.Second)
				}
				testkit.Eventually(t, "it is ready", func() bool { return strings.Contains(s.readiness(), "status 200") })
			})
		}
	}
}

func TestADeactivatedUserIsNotReady(t *testing.T) {
	deactivated := sandbox.Fault{Status: 400, Message: "User account has been deactivated."}
	for first, line := range map[string]string{"GET /wallets": "GET /wallets", "POST /auth/action/init": transfer, "POST /auth/action": transfer, transferOp: transfer} {
		t.Run(first, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			s.Fail(map[bool]string{true: transferOp, false: line}[line == transfer], sandbox.Fault{Status: 400, Message: "The amount is missing."})
			want.Text(t, s.call(line, ""), "status 400", "The amount is missing.")
			want.Text(t, s.readiness(), "status 200")

			var refused atomic.Int32
			s.Intercept(func(c sandbox.Call) sandbox.Fault {
				if c.Service != sandbox.Dfns || c.Op != first && refused.Load() == 0 {
					return sandbox.Fault{}
				}
				refused.Add(1)
				return deactivated
			})
			want.Text(t, s.call(line, ""), "status 400", deactivated.Message)
			want.Text(t, s.readiness(), "status 503", "is refused")
			testkit.Eventually(t, "it is probed twice", func() bool { s.Clock.Advance(time.Second); return refused.Load() > 2 })
			want.Text(t, s.readiness(), "status 503", "token is refused")

			s.Intercept(nil)
			testkit.Eventually(t, "it is ready", func() bool { s.Clock.Advance(time.Second); return strings.Contains(s.readiness(), "status 200") })
		})
	}
}

func TestOnlySigningEndsARefusalToSign(t *testing.T) {
	for _, op := range []string{"POST /auth/action/init", "POST /auth/action"} {
		t.Run(op, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			var challenges atomic.Int32
			s.Intercept(func(c sandbox.Call) sandbox.Fault {
				if c.Op == "POST /auth/action/init" {
					challenges.Add(1)
				}
				return map[bool]sandbox.Fault{true: {Status: 400, Message: "User account has been deactivated."}}[c.Op == op]
			})
			want.Text(t, s.call(transfer, "{}"), "status 400", "[not-sent]")
			want.Text(t, s.call("GET /wallets", ""), "status 200")
			want.Text(t, s.readiness(), "status 503")
			testkit.Eventually(t, "it is probed twice", func() bool { s.Clock.Advance(time.Second); return challenges.Load() > 2 })
			want.Text(t, s.readiness(), "status 503")
		})
	}
}

func TestARevokedTokenIsNotReadyWithNoTraffic(t *testing.T) {
	t.Parallel()
	s := start(t)
	s.EditSecret(app, func(s *fakeaws.Secret) { s.Tags[managed.TagPaused] = "true" })
	s.rotate(rotation.Event{Secrets: []string{app}, Revoke: true})
	s.Clock.Advance(time.Minute)
	testkit.Eventually(t, "it is not ready", func() bool { return strings.Contains(s.readiness(), "token is refused") })
}

func TestAProbeBelievesOnlyAProxy(t *testing.T) {
	for _, status := range []int{200, 404} {
		other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "hello", status) }))
		t.Cleanup(other.Close)
		for _, path := range []string{proxy.HealthPath, proxy.ReadyPath} {
			want.Error(t, proxy.Probe(t.Context(), netip.MustParseAddrPort(other.Listener.Addr().String()), path), "not as a patrol proxy does")
		}
	}
}

func TestTroubleAtDfnsDoesNotCountAgainstReadiness(t *testing.T) {
	s := start(t)
	for _, op := range []string{"POST /auth/action/init", "POST /auth/action", transferOp} {
		for _, fault := range []sandbox.Fault{{Status: 429}, {Status: 503}, {Status: 413}, {Drop: true}} {
			s.Fail(op, fault)
			s.call(transfer, "{}")
			want.Text(t, s.readiness(), "status 200")
		}
	}
	s.Fail(transferOp, sandbox.Fault{Status: 403}) // the role does not allow this one write
	s.call(transfer, "{}")
	s.expect(200, 0, "GET /readyz", "")
}
