package contract

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/pat/budget"
	"github.com/patrol-rotator/patrol/internal/settings"
)

const (
	usualLife = time.Hour // outlasts a run on the smallest budget
	briefLife = 2 * time.Minute
	// patience is how long a token is given to start working.
	patience = time.Minute
)

// trial is one run's login and tokens.
type trial struct {
	dfns     *pat.Client
	traffic  *traffic
	user     pat.User
	loginKey pat.Key
	login    *pat.Session
	loggedIn time.Time
	role     string
	given    Given
	started  time.Time

	// prefix starts the name of each token of this run, and of no other.
	prefix    string
	names     int
	toArchive map[string]bool // by id: every token of this run, and whether it still needs archiving
	// deactivated is the tokens that may be deactivated now, by id.
	deactivated map[string]bool
	// leftAlone is the ids that a create returned under a name that is not this run's.
	leftAlone []string

	// What later checks rest on, once it has been seen.
	holderSigned, subjectDeactivated, loginLasted bool

	holder   token // is never changed
	subject  token // is deactivated, activated and archived
	brief    token // is left to expire
	unscoped token // has no role

	assignments assignments
}

// token is one that this run made, with a session that acts as it.
type token struct {
	pat.Created
	session *pat.Session
}

func startTrial(ctx context.Context, env settings.Env, given Given) (*trial, error) {
	env.Budget = budget.New(env.Clock, min(env.RequestsPerMinute, mostPerMinute))
	env.Budget.Presume(smallQuota)
	dfns, err := env.Dfns()
	if err != nil {
		return nil, err
	}
	t := &trial{
		dfns: dfns, traffic: &traffic{next: dfns.Transport}, user: env.User, role: env.AllowedRoles[0], given: given,
		prefix: "patrol-contract-" + strings.ToLower(rand.Text()[:8]) + "-", toArchive: map[string]bool{}, deactivated: map[string]bool{},
	}
	dfns.Transport = t.traffic
	if t.loginKey, err = env.LoginKey(ctx); err != nil {
		return nil, err
	}
	err = t.logIn(ctx)
	t.started = dfns.Now()
	return t, err
}

// logIn keeps the present login if it fails.
func (t *trial) logIn(ctx context.Context) error {
	login, err := t.dfns.Login(ctx, t.user, t.loginKey)
	if err == nil {
		t.login, t.loggedIn = login, t.dfns.Now()
	}
	return err
}

// renewLogin replaces a login that is past half of its life, since a run on a small quota can outlast one.
func (t *trial) renewLogin(ctx context.Context) error {
	old, now := t.login, t.dfns.Now()
	if expiry := old.Claims().ExpiresAt; expiry.IsZero() || expiry.Sub(now) > now.Sub(t.loggedIn) {
		return nil
	}
	if err := t.logIn(ctx); err != nil {
		return err
	}
	return old.Logout(context.WithoutCancel(ctx))
}

// newName returns a name that marks a token as this run's.
func (t *trial) newName() string {
	t.names++
	return fmt.Sprint(t.prefix, t.names)
}

// request describes an ordinary token, for a check to vary.
func (t *trial) request() createBody {
	return createBody{Name: t.newName(), PermissionID: t.role, SecondsValid: int(usualLife.Seconds())}
}

// create makes a token, and notes it for archiving.
func (t *trial) create(ctx context.Context, creator *pat.Session, body createBody) (token, error) {
	key, _, err := pat.NewLocalKey()
	if err = errors.Join(err, ctx.Err()); err != nil {
		return token{}, err
	}
	body.PublicKey = pat.PublicPEM(key)
	var created pat.Created // it may be an earlier token
	// A create that was cut short could take effect after the last look at the list.
	if err := t.write(context.WithoutCancel(ctx), creator, creation(body), &created); err != nil {
		return token{}, err
	}
	if created.ID == "" || !strings.HasPrefix(created.Name, t.prefix) {
		t.leftAlone = append(t.leftAlone, cmp.Or(created.ID, "one with no id"))
		return token{}, fmt.Errorf("asked for token %q, and got %q (id %q), which was left alone", body.Name, created.Name, created.ID)
	}
	t.toArchive[created.ID] = true
	return token{created, t.dfns.Session(created.Bearer, created.CredID, key)}, nil
}

// createWorking makes a token, and waits until Dfns accepts it. Only after that does a refusal prove anything.
func (t *trial) createWorking(ctx context.Context, body createBody) (token, error) {
	made, err := t.create(ctx, t.login, body)
	if err == nil {
		_, err = t.awaitWorking(ctx, made)
	}
	return made, err
}

// awaitWorking returns how long Dfns went on refusing the token.
func (t *trial) awaitWorking(ctx context.Context, made token) (time.Duration, error) {
	start := t.dfns.Clock.Now()
	for waited := time.Duration(0); ; waited = t.dfns.Clock.Now().Sub(start) {
		_, err := t.challenge(ctx, made)
		if !pat.TurnedAway(err) || waited >= patience {
			return waited, err
		}
		if err := t.dfns.Clock.Sleep(ctx, max(time.Second, waited/2)); err != nil {
			return waited, err
		}
	}
}

// listed returns the token as the list shows it now, if it does. Its absence means something only if a live token is there.
func (t *trial) listed(ctx context.Context, id string) (pat.Token, bool, error) {
	tokens, err := t.login.List(ctx)
	if i := slices.IndexFunc(tokens, func(listed pat.Token) bool { return listed.ID == id }); i >= 0 {
		return tokens[i], true, nil
	}
	if err == nil && id != t.holder.ID && !slices.ContainsFunc(tokens, func(listed pat.Token) bool { return listed.ID == t.holder.ID }) {
		err = errors.New("the list does not show this run's live token either")
	}
	return pat.Token{}, false, err
}

// deactivate notes the token first, since a write that fails may have happened.
func (t *trial) deactivate(ctx context.Context, as *pat.Session, id string) error {
	t.deactivated[id] = true
	return as.Change(ctx, deactivation(id))
}

func (t *trial) activate(ctx context.Context, id string) error {
	err := t.login.Change(ctx, activation(id))
	if err == nil {
		delete(t.deactivated, id)
	}
	return err
}

// archive first activates a token that may be deactivated, since Dfns may answer for such a token as for one that is gone.
func (t *trial) archive(ctx context.Context, id string) (err error) {
	if t.deactivated[id] {
		err = t.activate(ctx, id)
	}
	err = errors.Join(err, t.login.Archive(ctx, id))
	t.toArchive[id] = err != nil
	return err
}

// archiveAll archives the tokens that it knows by id, and any that the list
// shows under this run's prefix, since the reply to a create can be lost.
func archiveAll(ctx context.Context, t *trial) (Finding, error) {
	tokens, err := t.login.List(ctx)
	if pat.TurnedAway(err) { // the login did not last
		if err = t.logIn(ctx); err == nil {
			tokens, err = t.login.List(ctx)
		}
	}
	t.loginLasted = err == nil
	for _, listed := range tokens {
		if pending, known := t.toArchive[listed.ID]; strings.HasPrefix(listed.Name, t.prefix) {
			t.toArchive[listed.ID] = pending || !known || listed.Active
		}
	}
	for _, id := range slices.Sorted(maps.Keys(t.toArchive)) {
		if t.toArchive[id] {
			if archiveErr := t.archive(ctx, id); archiveErr != nil {
				err = archiveErr
			}
		}
	}
	if err != nil {
		return Finding{}, fmt.Errorf("archive the tokens named %s* in the dashboard: %w", t.prefix, err)
	}
	if t.leftAlone != nil {
		return Finding{}, fmt.Errorf("a create returned %s under another name, so it was not archived: look at it in the dashboard", strings.Join(t.leftAlone, ", "))
	}
	return Finding{Holds, fmt.Sprintf("%d named %s*", len(t.toArchive), t.prefix)}, nil
}
