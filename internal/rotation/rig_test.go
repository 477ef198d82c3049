package rotation_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	app        = "patrol/app"
	tickEvent  = `{}`
	forceEvent = `{"force": true}`
	appKey     = "alias/app"
	withKMS    = managed.TagSigningKey + "=" + appKey
)

var steps = []string{"createSecret", "setSecret", "testSecret", "finishSecret"}

// rig is the real handler in a sandbox.
type rig struct {
	*testkit.World
	t         want.T
	engine    *rotation.Engine
	timeout   time.Duration
	skew      atomic.Int64 // how far the function's clock is ahead of everyone else's
	revocable sync.Map     // the tokens that an operator's revocation covers
	checked   int          // promotions already checked

	namedFirst      sync.Map // by token id, the name that it had before rename
	revokedInFlight []string // tokens that may have been revoked between their proof and their promotion
}

type skewed struct {
	*sandbox.Clock
	by *atomic.Int64
}

func (c skewed) Now() time.Time { return c.Clock.Now().Add(time.Duration(c.by.Load())) }

// newRig returns a rig whose test ends with a check of the promises that hold at every moment.
func newRig(t want.T, quirks fakedfns.Quirks, vars ...string) *rig {
	r := &rig{World: testkit.Start(t, quirks), t: t, timeout: 4 * time.Minute}
	r.AddKey(appKey, "ECC_NIST_P256")
	env := r.Env(append(vars, testkit.AsRotate)...)
	env.Clock = skewed{r.Clock, &r.skew}
	toAWS := env.AWS.HTTPClient.(*http.Client)
	toAWS.Transport = laneTransport{toAWS.Transport}
	var err error
	r.engine, err = rotation.New(env)
	want.NoError(t, err)
	r.engine.WrapDfns(func(next http.RoundTripper) http.RoundTripper { return laneTransport{next} })
	t.Cleanup(r.checkSafety)
	return r
}

// withToken returns a rig with one secret, which has its first token.
func withToken(t want.T, quirks fakedfns.Quirks, tags ...string) (*rig, dfnscreds.Secret) {
	r := newRig(t, quirks)
	r.Manage(app, tags...)
	r.expect(tickEvent, "rotated")
	return r, r.Stored(app)
}

// invoke calls the handler as Lambda would. The result and the error are checked for leaks.
func (r *rig) invoke(event string) (rotation.Result, error) {
	return r.invokeIn(context.Background(), event)
}

func (r *rig) invokeIn(ctx context.Context, event string) (rotation.Result, error) {
	ctx, cancel := context.WithTimeout(ctx, r.timeout)
	defer cancel()
	if ev, _ := rotation.ParseEvent([]byte(event)); ev.Revoke {
		for _, t := range r.Tokens() {
			name := t.Name
			if was, ok := r.namedFirst.Load(t.ID); ok {
				name = was.(string)
			}
			if !t.Archived && strings.HasPrefix(name, "patrol-"+strings.TrimPrefix(ev.Secrets[0], "patrol/")+"-") {
				r.revocable.Store(t.ID, true)
			}
		}
	}
	res, err := r.engine.Handle(ctx, json.RawMessage(event))
	for _, s := range res.Secrets {
		for _, id := range s.Revoked {
			if strings.Contains(event, "revoke") { // it may be a rival revocation's new token
				r.revocable.Store(id, true)
			}
		}
	}
	encoded, _ := json.Marshal(res)
	fmt.Fprintf(&r.Output, "%s %+v %+v\n", encoded, res, err)
	return res, err
}

// expect invokes the handler and checks each secret's outcome, and that the error goes with them.
func (r *rig) expect(event string, outcomes ...string) rotation.Result {
	r.t.Helper()
	res, err := r.invoke(event)
	var got []string
	for _, s := range res.Secrets {
		got = append(got, string(s.Outcome))
	}
	if !slices.Equal(got, outcomes) || (err != nil) != slices.Contains(outcomes, "failed") {
		r.t.Fatalf("%s: got %v and error %v, want %v", event, got, err, outcomes)
	}
	want.Equal(r.t, "the error", err, res.Err())
	return res
}

// expectFailure invokes the handler on one secret, and checks the cause of its failure.
func (r *rig) expectFailure(event string, causes ...string) {
	r.t.Helper()
	want.Error(r.t, r.expect(event, "failed").Err(), causes...)
}

func stepEvent(step, secret, version string) string {
	return fmt.Sprintf(`{"Step":%q,"SecretId":%q,"ClientRequestToken":%q,"RotationToken":%q}`, step, secret, version, testkit.RotationToken)
}

func revokeEvent(secret string) string { return fmt.Sprintf(`{"secrets":[%q],"revoke":true}`, secret) }

// native plays Secrets Manager: it starts or resumes a rotation, and stops at the first step that fails.
func (r *rig) native(secret string) error { return r.nativeIn(context.Background(), secret) }

func (r *rig) nativeIn(ctx context.Context, secret string) error {
	version, _ := r.BeginRotation(secret, false)
	for _, step := range steps {
		if _, err := r.invokeIn(ctx, stepEvent(step, r.Secret(secret).ARN, version)); err != nil {
			return err
		}
	}
	return nil
}

// litter adds a token of a secret, as a run that died after minting would leave it.
func (r *rig) litter(secret string, age, life time.Duration) string {
	created := r.Clock.Now().Add(-age)
	name := tokenname.New("", r.Secret(secret).ARN, created.Add(life))
	return r.AddToken(fakedfns.Token{Name: name, Role: fakedfns.RolePayments, Created: created, Expires: created.Add(life)}).ID
}

// rename renames a token, as any other token of its user can.
func (r *rig) rename(id, name string) {
	r.EditToken(id, func(t *fakedfns.Token) { r.namedFirst.LoadOrStore(id, t.Name); t.Name = name })
}

func (r *rig) tag(secret, key, value string) {
	r.EditSecret(secret, func(s *fakeaws.Secret) { s.Tags[key] = value })
}

// checkSafety checks promises 1, 2, 4 and 5, and that no token but patrol's was touched.
func (r *rig) checkSafety() {
	r.t.Helper()
	revoked := func(id string) bool { _, ok := r.revocable.Load(id); return ok }
	promotions := r.Promotions()
	for _, p := range promotions[r.checked:] {
		stored, err := dfnscreds.Parse(p.Value)
		works := p.Token.Works(p.At) || slices.Contains(r.revokedInFlight, p.Token.ID)
		if err != nil || !works || p.At.Sub(p.Token.LastUsed) > 4*time.Minute {
			r.t.Errorf("no gap: %s moved to token %q, which was not just seen to work (%v)", p.Secret, p.Token.ID, err)
		}
		if stored.AuthToken.Reveal() != p.Token.Bearer {
			r.t.Errorf("no standing secret: %s holds a bearer that is not its token's", p.Secret)
		}
		asked := time.Duration(stored.SecondsValid) * time.Second
		if p.Token.Role != stored.PermissionID || p.Token.Expires.Sub(p.Token.Created) > asked || p.Token.Role == fakedfns.RoleMinter {
			r.t.Errorf("no more than asked: %s got role %q until %s", p.Secret, p.Token.Role, p.Token.Expires)
		}
	}
	r.checked = len(promotions)
	for _, p := range slices.Backward(promotions) {
		if t := r.Token(p.Token.ID); t.Archived && t.ArchivedAt.Before(t.Expires) && !revoked(t.ID) {
			r.t.Errorf("no surprise: token %s was current, and was archived before its expiry", t.ID)
		}
	}
	for _, t := range r.Tokens() {
		if t.Archived && !strings.HasPrefix(t.Name, "patrol-") && (!t.Stored || !revoked(t.ID)) {
			r.t.Errorf("no litter: %q is not patrol's, and was archived", t.Name)
		}
	}
}

// unstored returns the working tokens of a secret that no version of it has ever held.
func (r *rig) unstored(secret string) (tokens []fakedfns.Token) {
	s := r.Secret(secret)
	for _, t := range r.Tokens() {
		if t.Works(r.Clock.Now()) && !t.Stored && strings.Contains(t.Name, tokenname.Owner(s.ARN)) {
			tokens = append(tokens, t)
		}
	}
	return tokens
}

// works reports whether a consumer that read the secret now could use it.
func (r *rig) works(secret string) bool {
	s, err := dfnscreds.Parse(r.Secret(secret).Value(managed.Current))
	return err == nil && r.Token(s.TokenID).Works(r.Clock.Now())
}
