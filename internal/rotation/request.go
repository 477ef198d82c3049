package rotation

import (
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/metrics"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// request is what an event asks for: a tick, keepFresh, a dryRun, a revocation or a nativeStep.
type request interface {
	// serve returns an error only if there is no secret to report on.
	serve(invocation) ([]SecretResult, error)
	metrics(Result, time.Time) []metrics.Metric
}

// selection is some secrets, by name, and what is asked of them. No names means all of them.
type selection struct {
	names  []string
	demand plan.Demand
}

func (s selection) all() bool { return len(s.names) == 0 }

// gather reads the secrets, most urgent first, and has them swept if the run logs in.
func (s selection) gather(run invocation) ([]plan.Secret, error) {
	secrets, err := run.reader.survey(run.times.work, s.names)
	slices.SortFunc(secrets, plan.ByUrgency(run.times.Now()))
	run.login.alongside = func() { run.sweeper.sweep(scope{secrets, s.all()}) }
	return secrets, err
}

// plan makes the task for one of the gathered secrets.
func (s selection) plan(planner planner, secret plan.Secret, demand plan.Demand) task {
	if s.all() {
		return planner.planListed(secret, demand)
	}
	return planner.plan(secret, demand)
}

// dryRun plans, and carries nothing out.
type dryRun struct{ selection }

func (d dryRun) serve(run invocation) ([]SecretResult, error) {
	secrets, err := d.gather(run)
	if err != nil {
		return nil, err
	}
	results := make([]SecretResult, len(secrets))
	each(len(secrets), func(i int) { results[i] = run.journal.attempt(d.plan(run.planner, secrets[i], d.demand).result()) })
	return results, nil
}

func (dryRun) metrics(Result, time.Time) []metrics.Metric { return nil }

// keepFresh rotates what needs it.
type keepFresh struct{ selection }

func (k keepFresh) serve(run invocation) ([]SecretResult, error) {
	secrets, err := k.gather(run)
	if err != nil {
		return nil, err
	}
	results := make([]SecretResult, len(secrets))
	each(len(secrets), func(i int) { results[i] = k.tend(run, secrets[i]) })

	// An idle tick cannot see a token that was switched off in Dfns. A run that has logged in can.
	if !run.login.isOpen() {
		return results, nil
	}
	listing, _ := run.login.listing() // the sweep reports the error
	each(len(secrets), func(i int) {
		secret := secrets[i]
		kept := results[i].Outcome == Fresh && secret.Token != nil && results[i].token == secret.Token
		if kept && listing != nil && plan.SwitchedOff(secret.Token, listing, run.sweeper.dfns.Now()) {
			results[i] = run.journal.attempt(run.replacer.carryOut(k.plan(run.planner, secret, k.demand.Because(plan.ReasonSwitchedOff))))
		}
	})
	return results, nil
}

// tend rotates one secret if it needs it, and finishes what an earlier run left undone.
func (k keepFresh) tend(run invocation, secret plan.Secret) SecretResult {
	if run.planner.decide(secret, k.demand).Action == plan.Replace {
		run.keys.prefetch()
	}
	result := run.replacer.carryOut(k.plan(run.planner, secret, k.demand))
	if secret.Revoking() && !run.times.late() {
		result = run.revoker.resume(secret, k.demand, result)
	}
	run.journal.attempt(result)
	if secret.Labels[managed.Pending] != "" && result.holdsToken() {
		if err := run.stepper.releaseStranded(secret); err != nil {
			run.journal.warn("release "+managed.Pending+" of "+secret.Name, err)
		}
	}
	return result
}

func (keepFresh) metrics(result Result, _ time.Time) []metrics.Metric { return result.counts() }

// revocation is `patrol revoke`.
type revocation struct{ selection }

func (r revocation) serve(run invocation) ([]SecretResult, error) {
	secrets, err := r.gather(run)
	results := make([]SecretResult, len(secrets))
	each(len(secrets), func(i int) { results[i] = run.journal.attempt(run.revoker.revoke(secrets[i], r.demand)) })
	return results, err
}

func (revocation) metrics(result Result, _ time.Time) []metrics.Metric { return result.counts() }

// nativeStep is one step of Secrets Manager's own rotation.
type nativeStep struct {
	step                plan.Step
	secretID, versionID string
	rotationToken       redact.String
}

func (n nativeStep) serve(run invocation) ([]SecretResult, error) {
	run.journal.log = run.journal.log.With("step", string(n.step))
	secret := run.reader.load(run.times.work, n.secretID, managed.Version{})
	run.login.alongside = func() { run.sweeper.sweep(scope{secrets: []plan.Secret{secret}}) }
	return []SecretResult{run.journal.attempt(run.stepper.take(n, secret))}, nil
}

func (nativeStep) metrics(result Result, _ time.Time) []metrics.Metric { return result.counts() }
