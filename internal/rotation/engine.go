// Package rotation decides when a secret gets a new token, and gives it one.
//
// It takes no lock. A token is proved before it is stored (mint.go), and stored
// under a version id that racing invocations share, so that only one of them
// wins (commit.go). Whatever a dead invocation left behind is archived by a
// later one (sweep.go). docs/architecture.md shows how that keeps each promise.
package rotation

import (
	"context"
	"encoding/json"
	"log/slog"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/metrics"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// workers bounds how many secrets are rotated at once, and separately how many
// tokens are archived. It is modest because Dfns does not publish its rate limit.
const workers = 8

// Engine rotates secrets. It keeps nothing between runs, and runs may overlap.
type Engine struct {
	env   settings.Env
	store *managed.Store
	kms   *kms.Client
	dfns  *pat.Client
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
	return &Engine{env: env, store: managed.NewStore(env.AWS, env.SecretPrefix), kms: kms.NewFromConfig(env.AWS), dfns: dfns}, nil
}

// Handle is the Lambda handler.
func (e *Engine) Handle(ctx context.Context, payload json.RawMessage) (Result, error) {
	ev, err := ParseEvent(payload)
	if err != nil {
		return Result{}, err
	}
	res, err := e.Run(ctx, ev)
	if ev.ReturnFailures && len(res.Secrets) > 0 {
		return res, nil
	}
	return res, err
}

// Run carries out one event, and ends before ctx's deadline. One bad secret
// stops no other: the result is whole even when the error is not nil.
func (e *Engine) Run(ctx context.Context, ev Event) (Result, error) {
	if err := ev.check(); err != nil {
		return Result{}, err
	}
	r := e.start(ctx, ev)
	var res Result
	var err error
	if ev.Step != "" {
		res.Secrets = []SecretResult{r.step()}
	} else {
		res.Secrets, err = r.rotateAll()
	}
	res.Warnings = r.finish()
	if err != nil {
		return res, err
	}
	e.measure(ctx, ev, res)
	return res, res.Err()
}

func (e *Engine) measure(ctx context.Context, ev Event, res Result) {
	if ev.DryRun {
		return
	}
	now := e.env.Clock.Now()
	values := []metrics.Metric{
		metrics.Count("Rotated", res.count(Rotated)),
		metrics.Count("Failed", res.count(Failed)),
		metrics.Count("Deferred", res.count(Deferred)),
		metrics.Count("CleanupFailures", len(res.Warnings)),
	}
	// Only a run over every secret may tell the alarms that all is well.
	if ev.coversAll() {
		values = append(values, metrics.Count("Ticks", 1), metrics.Metric{Name: "LowestLifeLeft", Unit: "Percent", Value: res.lowestLifeLeft(now)})
	}
	metrics.Emit(ctx, e.env.Log, now, values...)
}

// logged writes the one log event of an attempt. A secret that needed nothing is not an attempt.
func (r *run) logged(res SecretResult) SecretResult {
	if (res.Outcome == Fresh || res.Outcome == Paused) && res.Reason == "" && res.Revoked == nil {
		return res
	}
	level := slog.LevelInfo
	attrs := []slog.Attr{slog.String("secret", res.Name), slog.String("outcome", string(res.Outcome))}
	if res.Reason != "" {
		attrs = append(attrs, slog.String("reason", res.Reason))
	}
	if res.TokenID != "" {
		attrs = append(attrs, slog.String("tokenId", res.TokenID), slog.Time("expiresAt", res.ExpiresAt))
	}
	if res.Error != "" {
		level, attrs = slog.LevelError, append(attrs, slog.String("error", res.Error))
	}
	r.log.LogAttrs(r.work, level, "rotation", attrs...)
	return res
}

// each calls do for 0 to n-1, starting them in order, a few at a time.
func each(n int, do func(i int)) {
	var group errgroup.Group
	group.SetLimit(workers)
	for i := range n {
		group.Go(func() error { do(i); return nil })
	}
	_ = group.Wait() // do returns no error
}
