package rotation_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"
	"pgregory.net/rapid"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// A token lives for 12 ticks, as with the template's defaults. The quick run
// stretches the tick, so that a month has fewer of them.
const (
	lifeTicks = 12
	// longestSafeOutage is the most whole ticks that are less than half a life less one tick.
	longestSafeOutage = lifeTicks/2 - 2
	longestStale      = 8 * time.Minute
)

// Between them, these give both answers to every open question about Dfns.
var worlds = map[string]fakedfns.Quirks{
	"every answer no": {},
	"every answer yes": {
		ExpiredUnlisted: true, InactiveAtExpiry: true, ArchivedListed: true, ArchivedKeepsName: true, LongestName: 64,
		IdempotentExternalID: true, UnscopedListsRoles: true, NewTokenDelay: time.Second, LogsUnspentActions: true, RoleMayExceedUser: true,
	},
	"expired tokens turn inactive":   {InactiveAtExpiry: true, IdempotentExternalID: true},
	"archived tokens stay listed":    {ArchivedListed: true},
	"expired and archived look same": {InactiveAtExpiry: true, ArchivedListed: true},
}

func TestAMonth(t *testing.T) {
	tick, months := time.Hour, "1"
	if soak {
		tick, months = 5*time.Minute, "2"
	}
	given := map[string]bool{}
	flag.Visit(func(f *flag.Flag) { given[f.Name] = true })
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": months, "rapid.shrinktime": "1s", "rapid.nofailfile": "true"} {
		if !given[name] {
			want.NoError(t, flag.Set(name, value))
		}
	}
	for name, quirks := range worlds {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			rapid.Check(t, func(t *rapid.T) {
				scope := &propertyScope{T: t}
				defer scope.end()
				newMonth(scope, quirks, tick).run()
			})
		})
	}
}

// propertyScope runs the rig's closing checks inside the property: rapid overlooks a failure in a clean-up.
type propertyScope struct {
	*rapid.T
	cleanups []func()
}

func (s *propertyScope) Cleanup(f func()) { s.cleanups = append(s.cleanups, f) }

func (s *propertyScope) end() {
	for _, f := range slices.Backward(s.cleanups) {
		f()
	}
}

type month struct {
	*rig
	t        *rapid.T
	quirks   fakedfns.Quirks
	tick     time.Duration
	now      int // in ticks
	secrets  []*consumer
	overlap  int    // invocations of this tick
	rotating string // the secret that Secrets Manager is rotating, if any
	requests atomic.Int64

	mu       sync.Mutex
	dice     *rand.Rand
	stale    bool
	down     string // a service
	downTo   int    // the last tick of its outage
	failure  sandbox.Fault
	diesAt   int // the call at which this tick's invocations die, or 0
	keepsTo  int // the last tick at which Dfns archives nothing
	freshTo  int // the last tick at which no read is stale
	loggedIn bool
	archives int
}

// consumer is a service that uses one secret at every tick.
type consumer struct {
	name      string
	client    *http.Client
	excusedTo int // the last tick at which an operator's act, or a long outage, may make it fail
	restoreAt int
	mendAt    int // the tick at which an operator calls mend
	mend      func()
	truths    []truth
}

func newMonth(scope *propertyScope, quirks fakedfns.Quirks, tick time.Duration) *month {
	t := scope.T
	m := &month{rig: newRig(scope, quirks), t: t, quirks: quirks, tick: tick, downTo: -1, keepsTo: -1, dice: rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "dice"), 0))}
	env := m.Env(testkit.AsRotate)
	env.Clock, env.Log = skewed{m.Clock, &m.skew}, slog.New(slog.NewJSONHandler(m, nil))
	var err error
	m.engine, err = rotation.New(env)
	want.NoError(t, err)
	for _, name := range []string{app, "patrol/kms"} {
		transport := dfnscreds.New(sandbox.AWSConfig(m.URL, "consumer"), name, dfnscreds.WithClock(m.Clock), dfnscreds.WithBase(consumerTransport{}),
			dfnscreds.WithLogger(slog.New(slog.NewJSONHandler(&m.Output, nil))))
		m.secrets = append(m.secrets, &consumer{name: name, client: transport.Client()})
		m.create(name)
	}
	m.AddToken(fakedfns.Token{Name: "someone's own"})
	m.Intercept(m.weather)
	return m
}

// invoke gives each invocation a request id, as Lambda does.
func (m *month) invoke(event string) (rotation.Result, error) {
	return m.invokeIn(lambdacontext.NewContext(context.Background(), &lambdacontext.LambdaContext{AwsRequestID: fmt.Sprint(m.requests.Add(1))}), event)
}

// consumerTransport marks a consumer's calls to Dfns.
type consumerTransport struct{}

func (consumerTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	req.Header.Set("X-Consumer", "true")
	return http.DefaultTransport.RoundTrip(req)
}

func (m *month) create(name string) {
	tags := []string{m.life(lifeTicks)}
	if name != app {
		tags = append(tags, withKMS)
	}
	m.Manage(name, tags...)
}

func (m *month) life(ticks int) string {
	return fmt.Sprint(managed.TagSecondsValid, "=", ticks*int(m.tick.Seconds()))
}

// weather decides each call's fault. Consumers share an outage of Secrets Manager;
// nothing could carry them through one of Dfns or KMS, so they are spared those.
func (m *month) weather(c sandbox.Call) (fault sandbox.Fault) {
	m.mu.Lock()
	defer m.mu.Unlock()
	isConsumer := c.Caller == "consumer" || c.Header.Get("X-Consumer") != ""
	switch {
	case c.Caller == auditor:
	case m.now <= m.downTo && c.Service == m.down && (!isConsumer || c.Service == fakeaws.SecretsManager):
		fault = m.failure
		fault.Message = echo(c)
	case isConsumer:
	case m.diesAt == 1:
		fault.Drop = true
	case m.now <= m.keepsTo && strings.HasPrefix(c.Op, "DELETE"):
		fault.Status = http.StatusForbidden
	default:
		m.diesAt = max(0, m.diesAt-1)
		fault.Drop, fault.Perform = m.diesAt == 1, true
		m.loggedIn = m.loggedIn || c.Op == "POST /auth/login"
		if strings.HasPrefix(c.Op, "DELETE") {
			m.archives++
		}
		if m.stale && m.now > m.freshTo && m.dice.IntN(3) == 0 {
			fault.Stale = time.Duration(m.dice.IntN(int(longestStale.Seconds()))) * time.Second
		}
	}
	return fault
}

func (m *month) set(change func()) {
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *month) run() {
	ticks, next, readAt := int(30*24*time.Hour/m.tick), 3, -1
	var deck []string
	for m.now < ticks {
		due, kind := testkit.Epoch.Add(time.Duration(m.now)*m.tick), ""
		m.overlap = 1
		if m.now == next && m.now < ticks-4*lifeTicks { // the month ends calm
			if len(deck) == 0 { // dealt like cards, so that every kind comes up
				deck = rapid.Permutation(incidents).Draw(m.t, "incidents")
			}
			kind, deck = deck[0], deck[1:]
		}
		if slices.Contains(betweenTicks, kind) {
			m.waitUntil(due.Add(-due.Sub(m.Clock.Now()) / 2))
		} else {
			m.waitUntil(due)
		}
		m.consume()
		if kind != "" {
			m.incident(kind)
			m.set(func() { m.loggedIn = false }) // a revocation logs in, and leaves clean-up to a later run
			next, readAt = max(m.now, m.downTo)+rapid.IntRange(3, 9).Draw(m.t, "calm"), m.now+1
		}
		if m.Clock.Now().Before(due) {
			m.waitUntil(due)
		}
		m.invocations()
		m.consume()
		if m.now == readAt { // in the middle of the incident, when the log does not yet have its end
			m.checkHistory(m.Clock.Now().Add(-lifeTicks * m.tick))
		}
		m.set(func() { m.now, m.diesAt, m.loggedIn = m.now+1, 0, false })
	}
	m.checkBounds()
	m.checkWholeHistory()
	for _, c := range m.secrets {
		want.Equal(m.t, c.name+" recovered by itself", m.works(c.name) && c.excusedTo < m.now-1 && m.Secret(c.name).Labels[managed.Pending] == "", true)
	}
}

var incidents = []string{
	"overlap", "overlap", "native", "native", "abandoned native", "death", "death", "death", "stale reads", "skew",
	"outage", "outage", "outage", "long outage", "retag", "roll back", "reset", "delete", "recreate", "deactivate", "revoke", "revoke and die",
	"foreign value", "foreign value", "recreate in an outage", "delete and recreate", "revoke and not archive", "stop", "stop and not archive", "deactivate when due",
}

// betweenTicks are the incidents that come half way to the next tick, so that they last a while before a run can see them.
var betweenTicks = []string{
	"roll back", "reset", "delete", "recreate", "deactivate", "foreign value", "recreate in an outage", "delete and recreate", "stop", "stop and not archive", "deactivate when due",
}

func (m *month) incident(kind string) {
	t := m.t
	c := rapid.SampledFrom(m.secrets).Draw(t, "secret")
	t.Logf("tick %d: %s, %s (stale reads: %v, skew: %v)", m.now, kind, c.name, m.stale, time.Duration(m.skew.Load()))
	excuse := func(c *consumer, ticks int) {
		if m.stale { // the function may not see the change for two ticks
			ticks += 2
		}
		c.excusedTo = max(c.excusedTo, m.now+ticks)
	}
	// Most incidents only bite during a rotation, so they come with one.
	makeDue := func() {
		key, value, _ := strings.Cut(m.life(lifeTicks+m.now%5), "=")
		m.tag(c.name, key, value)
	}
	mendLater := func(mend func()) {
		c.mendAt, c.mend = m.now+2, mend
		excuse(c, 3)
	}
	force := func() { _, _ = m.invoke(fmt.Sprintf(`{"secrets":[%q],"force":true}`, c.name)) }
	switch kind {
	case "overlap":
		m.overlap = 3
		makeDue()
	case "native":
		m.rotating = c.name
		makeDue()
	case "abandoned native":
		version, _ := m.BeginRotation(c.name, false)
		_, _ = m.invoke(stepEvent("createSecret", c.name, version))
	case "death":
		makeDue()
		m.set(func() { m.diesAt = 9 + m.dice.IntN(16) })
	case "revoke", "revoke and die":
		if kind != "revoke" {
			m.set(func() { m.diesAt = 4 + m.dice.IntN(20) })
			excuse(c, 2)
		}
		_, _ = m.invoke(revokeEvent(c.name))
	case "revoke and not archive", "stop", "stop and not archive":
		if kind != "stop" {
			m.set(func() { m.keepsTo = m.now + 1 })
		}
		if kind != "revoke and not archive" {
			m.set(func() { m.freshTo = m.now + 4 }) // a run that reads the pause late, or after the resume, revokes one token too many
			m.tag(c.name, managed.TagPaused, "true")
			mendLater(func() { m.tag(c.name, managed.TagPaused, "false") })
		}
		_, _ = m.invoke(revokeEvent(c.name))
	case "stale reads":
		m.set(func() { m.stale = !m.stale })
	case "skew":
		m.skew.Store(int64(rapid.SampledFrom([]time.Duration{-4 * time.Minute, 4 * time.Minute, 0}).Draw(t, "skew")))
	case "outage", "long outage":
		length := longestSafeOutage - rapid.IntRange(0, longestSafeOutage-1).Draw(t, "shorter by")
		if kind == "long outage" {
			length = 2 * lifeTicks
		}
		m.set(func() {
			m.downTo, m.down = m.now+length-1, []string{sandbox.Dfns, fakeaws.KMS, fakeaws.SecretsManager}[m.dice.IntN(3)]
			m.failure = []sandbox.Fault{{Status: 503}, {Status: 429}, {Drop: true, Perform: true}}[m.dice.IntN(3)]
		})
		for _, c := range m.secrets {
			if length > longestSafeOutage || c.excusedTo >= m.now {
				excuse(c, max(c.excusedTo-m.now, 0)+length)
			}
		}
	case "retag":
		roles := []string{fakedfns.RolePayments, fakedfns.RoleReader}
		m.tag(c.name, managed.TagPermissionID, strings.ToUpper(rapid.SampledFrom(roles).Draw(t, "role")))
	case "roll back":
		if previous, err := dfnscreds.Parse(m.Secret(c.name).Value(managed.Previous)); err == nil && !m.Token(previous.TokenID).Works(m.Clock.Now()) && !previous.Expired(m.Clock.Now()) {
			excuse(c, lifeTicks)
		}
		m.RollBack(c.name)
		excuse(c, 1)
		if _, err := dfnscreds.Parse(m.Secret(c.name).Value(managed.Current)); errors.Is(err, dfnscreds.ErrForeign) {
			mendLater(force)
		}
	case "foreign value":
		m.SetValue(c.name, `{"password": "somebody's own"}`)
		mendLater([]func(){force, func() { m.RollBack(c.name) }, func() { m.SetValue(c.name, "{}") }}[rapid.IntRange(0, 2).Draw(t, "mended by")])
	case "reset":
		m.SetValue(c.name, "{}")
		excuse(c, 1)
	case "delete":
		m.EditSecret(c.name, func(s *fakeaws.Secret) { s.Deleted = true })
		c.restoreAt = m.now + 2
		excuse(c, 3)
	case "recreate":
		m.create(c.name)
		excuse(c, 1)
	case "recreate in an outage":
		m.create(c.name)
		m.set(func() { m.downTo, m.down, m.failure = m.now+1, sandbox.Dfns, sandbox.Fault{Status: 503} })
		for _, other := range m.secrets {
			if other == c || other.excusedTo >= m.now {
				excuse(other, max(other.excusedTo-m.now, 0)+3)
			}
		}
	case "delete and recreate":
		m.EditSecret(c.name, func(s *fakeaws.Secret) { s.Deleted = true })
		mendLater(func() { m.create(c.name) })
	case "deactivate", "deactivate when due":
		if kind != "deactivate" {
			makeDue()
		}
		if s, err := dfnscreds.Parse(m.Secret(c.name).Value(managed.Current)); err == nil {
			m.EditToken(s.TokenID, func(t *fakedfns.Token) { t.Inactive = true })
			excuse(c, lifeTicks) // at the latest, it is replaced at half of its life
		}
	}
}

var operatorsDoing = regexp.MustCompile("marked for deletion|can't find|" + dfnscreds.ErrForeign.Error())

// invocations runs this tick's invocations at the same time.
func (m *month) invocations() {
	for _, c := range m.secrets {
		if c.restoreAt == m.now {
			m.EditSecret(c.name, func(s *fakeaws.Secret) { s.Deleted = false })
		}
		if c.mendAt == m.now && c.mend != nil {
			c.mend()
		}
	}
	calm := m.now > m.downTo && m.now > m.keepsTo && m.diesAt == 0
	began := m.Clock.Now()
	var wg sync.WaitGroup
	for range m.overlap {
		wg.Go(func() {
			// Losing a race is no failure. Only a secret that is deleted in mid-rotation, or holds somebody's own data, may be one.
			if _, err := m.invoke(tickEvent); err != nil && calm && !operatorsDoing.MatchString(err.Error()) {
				m.t.Errorf("tick %d failed with nothing wrong: %v", m.now, err)
			}
		})
	}
	if m.rotating != "" && m.native(m.rotating) == nil { // Secrets Manager tries again until it succeeds
		m.rotating = ""
	}
	wg.Wait()

	if !calm || !m.loggedIn {
		return
	}
	for _, c := range m.secrets {
		old := slices.ContainsFunc(m.unstored(c.name), func(t fakedfns.Token) bool { return began.Sub(t.Created) >= 16*time.Minute })
		if old && m.now > c.restoreAt+2 { // until then, a stale read may show it deleted
			m.t.Fatalf("no litter: at tick %d, a run logged in and left a token of %s that was never stored", m.now, c.name)
		}
	}
	if m.now%50 == 0 {
		m.checkBounds()
	}
}

func (m *month) consume() {
	for _, c := range m.secrets {
		resp, err := c.client.Get("/wallets")
		if err == nil {
			if _ = resp.Body.Close(); resp.StatusCode != http.StatusOK {
				err = fmt.Errorf("status %d", resp.StatusCode)
			}
		}
		if fmt.Fprintln(&m.Output, err); err != nil && m.now > c.excusedTo {
			m.t.Fatalf("at tick %d, the consumer of %s failed: %v", m.now, c.name, err)
		}
	}
}

func (m *month) checkBounds() {
	const most = 40
	unarchived := len(slices.DeleteFunc(m.Tokens(), func(t fakedfns.Token) bool { return t.Archived }))
	// Where Dfns hides expired tokens, or shows them just like archived ones, some can never be archived.
	canTell := !m.quirks.ExpiredUnlisted && (!m.quirks.InactiveAtExpiry || !m.quirks.ArchivedListed)
	if live := len(m.Live()); live > most || canTell && unarchived > most {
		m.t.Fatalf("at tick %d there are %d live tokens and %d unarchived", m.now, live, unarchived)
	}
	if m.archives > 2*len(m.Tokens()) {
		m.t.Fatalf("%d archive calls for %d tokens", m.archives, len(m.Tokens()))
	}
	if strings.Contains(m.Output.String(), "LimitExceeded") {
		m.t.Fatal("a secret ran into the version quota")
	}
}
