// Package rotation carries out one invocation: it gathers what Secrets Manager
// and Dfns say, has package plan decide, makes the calls, and reports.
//
// It takes no lock. A token is proved before it is stored (mint.go), and stored
// under a version id that racing invocations share, so that only one of them
// wins (replace.go). Whatever a dead invocation left behind is archived by a
// later one (sweep.go). Each part is a small type in a file of its own, whose
// fields are all that it may touch. begin puts them together.
package rotation

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/sns"
	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/settings/metrics"
)

// Engine rotates secrets. Runs may overlap. Between them it keeps only Dfns's quota, and the alerts that it could not record.
type Engine struct {
	env     settings.Env
	store   *managed.Store
	reader  reader
	kms     *kms.Client
	dfns    *pat.Client
	alerter *alerter // nil with no topic

	quotaLogged atomic.Bool
}

// New checks the settings that rotation needs. It makes no call.
func New(env settings.Env) (*Engine, error) {
	if err := env.Require(append([]settings.Variable{settings.AllowedRoles}, settings.Login...)...); err != nil {
		return nil, err
	}
	dfns, err := env.Dfns()
	if err != nil {
		return nil, err
	}
	engine := &Engine{env: env, store: managed.NewStore(env.AWS, env.SecretPrefix), kms: kms.NewFromConfig(env.AWS), dfns: dfns}
	engine.reader = reader{store: engine.store, prefix: env.SecretPrefix, allowedRoles: env.AllowedRoles}
	if env.TopicARN != "" {
		engine.alerter = &alerter{sns: sns.NewFromConfig(env.AWS), topicARN: env.TopicARN, store: engine.store, prefix: env.SecretPrefix, clock: env.Clock}
	}
	return engine, nil
}

// Handle is the Lambda handler.
func (e *Engine) Handle(ctx context.Context, payload json.RawMessage) (Result, error) {
	event, err := ParseEvent(payload)
	if err != nil {
		return Result{}, err
	}
	now := e.env.Clock.Now()
	if due, scheduled := settings.ScheduledAt(payload, now); scheduled && event.isTick() {
		// Each tick has a whole budget, so a late one must end before the next begins.
		left := due.Add(plan.Tick).Sub(now)
		if left < shortestTick {
			return e.dropTick(ctx, due, now), nil
		}
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, left) // as Lambda's own deadline, on the real clock
		defer cancel()
	}
	result, err := e.Run(ctx, event)
	if event.ReturnFailures && len(result.Secrets) > 0 {
		return result, nil
	}
	return result, err
}

// dropTick emits no Ticks metric, so the alarm on a stopped rotation fires if every tick is dropped.
func (e *Engine) dropTick(ctx context.Context, due, now time.Time) Result {
	why := fmt.Sprintf("this tick is %s late, so it could not end before the next: if every tick is, check the function's throttles and its clock", now.Sub(due).Round(time.Second))
	newRunLog(ctx, e.env.Log).log.Warn("tick dropped", "scheduledAt", due, "reason", why)
	return Result{Secrets: []SecretResult{}, Dropped: why}
}

// Run carries out one event, and ends before ctx's deadline. One bad secret
// stops no other: the result is whole even when the error is not nil.
func (e *Engine) Run(ctx context.Context, event Event) (Result, error) {
	if err := event.check(); err != nil {
		return Result{}, err
	}
	started, run := e.env.Clock.Now(), e.begin(ctx)
	result, err := event.serve(run)
	if err == nil && len(result.Secrets) == 0 {
		result.Note = fmt.Sprintf("there is no secret under %s in %s", e.env.SecretPrefix, e.env.AWS.Region)
		run.runLog.log.Warn("no secrets", "prefix", e.env.SecretPrefix, "region", e.env.AWS.Region)
	}
	if event.isTick() && e.alerter != nil {
		result.Warnings = e.alertAndEnd(ctx, run, started, result.Secrets, err)
	} else {
		result.Warnings = run.end()
	}
	if err != nil {
		return result, err
	}
	if news := plan.QuotaNews(e.env.RequestsPerMinute, run.times.budget.Quota()); news.Limit > 0 && e.quotaLogged.CompareAndSwap(false, true) {
		run.runLog.log.Warn("quota learnt", "advice", news.Text())
	}
	if now := e.env.Clock.Now(); !event.DryRun {
		metrics.Emit(ctx, e.env.Log, now, result.metrics(event.isTick(), now)...)
	}
	return result, result.Err()
}

// alertAndEnd publishes while the run ends, so that a Dfns that hangs cannot
// cost the message, nor a topic that hangs the logout. It returns the warnings.
func (e *Engine) alertAndEnd(ctx context.Context, run invocation, started time.Time, results []SecretResult, listErr error) []string {
	deadline, _ := run.times.logout.Deadline()
	ctx, cancel := context.WithDeadline(context.WithoutCancel(ctx), deadline)
	defer cancel()
	var alerting errgroup.Group
	alerting.Go(func() error {
		if listErr != nil {
			return e.alerter.listingFailed(ctx, listErr)
		}
		return e.alerter.announce(ctx, run.runLog, results, plan.QuotaNews(e.env.RequestsPerMinute, run.times.budget.Quota()), started)
	})
	run.end()
	if err := alerting.Wait(); err != nil {
		run.runLog.warn("publish an alert", err)
	}
	return run.runLog.warnings
}

// Org is the organisation that the engine mints tokens for.
func (e *Engine) Org() plan.Org { return plan.Org{APIURL: e.env.APIURL, ID: e.env.User.OrgID} }

// Survey reads the named secrets, or every managed one, and calls only Secrets
// Manager. A secret that cannot be read comes back with the cause in ReadErr.
func (e *Engine) Survey(ctx context.Context, names []string) ([]plan.Secret, error) {
	return e.reader.survey(ctx, names)
}

// SigningKey returns the KMS key that spec names, unless it is the login key.
func (e *Engine) SigningKey(ctx context.Context, spec managed.Spec, login pat.Key) (*kmssigner.Signer, error) {
	return fetchSigningKey(ctx, e.kms, spec, login)
}

// Check asks Dfns whether it accepts a stored token.
func (e *Engine) Check(ctx context.Context, token *dfnscreds.Secret) error {
	return checkToken(ctx, e.dfns, token)
}

// Each calls do for 0 to n-1, starting them in order, a few at a time.
func Each(n int, do func(i int)) {
	var group errgroup.Group
	group.SetLimit(plan.Workers)
	for i := range n {
		group.Go(func() error { do(i); return nil })
	}
	_ = group.Wait() // do returns no error
}

// invocation is the parts of one run, put together. Only a request sees all of them.
type invocation struct {
	times  *deadlines
	runLog *runLog
	keys   *keyring
	login  *login

	reader        reader
	planner       planner
	replacer      replacer
	revoker       revoker
	stepper       stepper
	sweeper       *sweeper
	livenessCheck *livenessCheck
}

func (e *Engine) begin(ctx context.Context) invocation {
	dfns := &pat.Client{Config: e.dfns.Config} // the same connections, and a budget for this run alone
	dfns.Budget = cmp.Or(e.env.Budget, dfns.Budget.Next())
	times, runLog, reader := newDeadlines(ctx, e.env.Clock, dfns.Budget), newRunLog(ctx, e.env.Log), e.reader
	keys := newKeyring(times.work, e.kms, e.env.LoginKeyID)
	login := newLogin(times, dfns, e.env.User, keys, runLog)
	planner := planner{times: times, reader: reader, keys: keys, org: e.Org()}
	minter := &minter{times: times, store: e.store, dfns: dfns, login: login, org: e.Org()}
	replacer := replacer{times: times, reader: reader, store: e.store, planner: planner, minter: minter, login: login}
	livenessCheck := &livenessCheck{times: times, dfns: dfns, login: login, runLog: runLog, seen: map[string]plan.Liveness{}}
	return invocation{
		times: times, runLog: runLog, keys: keys, login: login, reader: reader, planner: planner, replacer: replacer,
		revoker:       revoker{times: times, reader: reader, store: e.store, dfns: dfns, login: login, replacer: replacer, livenessCheck: livenessCheck, runLog: runLog},
		stepper:       stepper{times: times, reader: reader, store: e.store, keys: keys, minter: minter, login: login, org: e.Org()},
		sweeper:       &sweeper{times: times, reader: reader, store: e.store, dfns: dfns, login: login, runLog: runLog},
		livenessCheck: livenessCheck,
	}
}

// end waits for the sweep, logs out, and returns the warnings.
func (run invocation) end() []string {
	run.sweeper.background.Wait()
	run.login.close()
	run.keys.close()
	run.times.close()
	return run.runLog.warnings
}
