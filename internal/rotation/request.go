package rotation

import (
	"slices"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// selection is some secrets, by name, and what is asked of them. No names means all of them.
type selection struct {
	names  []string
	demand plan.Demand
}

func (s selection) all() bool { return len(s.names) == 0 }

// gather reads the secrets, most urgent first, and says by ARN what is asked of each.
func (s selection) gather(run invocation) ([]plan.Secret, map[string]plan.Demand, error) {
	secrets, err := run.reader.survey(run.times.work, s.names)
	slices.SortFunc(secrets, plan.ByUrgency(run.times.Now()))
	demands := demandOf(secrets, s.demand)
	if s.all() {
		for arn := range plan.Early(secrets, run.planner.org, run.times.budget.PerMinute(), run.times.Now()) {
			demands[arn] = s.demand.Because(plan.ReasonSpread)
		}
	}
	return secrets, demands, err
}

func demandOf(secrets []plan.Secret, demand plan.Demand) map[string]plan.Demand {
	demands := make(map[string]plan.Demand, len(secrets))
	for _, secret := range secrets {
		demands[secret.ARN] = demand
	}
	return demands
}

// plan makes the task for one of the gathered secrets.
func (s selection) plan(planner planner, secret plan.Secret, demand plan.Demand) task {
	if s.all() {
		return planner.planListed(secret, demand)
	}
	return planner.plan(secret, demand)
}

// dryRun plans, and carries nothing out.
func (s selection) dryRun(run invocation) (Result, error) {
	secrets, demands, err := s.gather(run)
	if err != nil {
		return Result{}, err
	}
	results := make([]SecretResult, len(secrets))
	Each(len(secrets), func(i int) {
		results[i] = run.runLog.attempt(s.plan(run.planner, secrets[i], demands[secrets[i].ARN]).result())
	})
	return Result{Secrets: results}, nil
}

// revoke is `patrol revoke`. Somebody is waiting for it, so it leaves clean-up to the next run that logs in.
func (s selection) revoke(run invocation) (Result, error) {
	secrets, _, err := s.gather(run)
	run.times.budget.Lift()
	return run.revoker.report(secrets, run.revoker.revoke(secrets, s.demand, run.login.listing)), err
}

// finish goes on with a revocation that was cut short. Unlike another revoke, it keeps the new tokens.
func (s selection) finish(run invocation) (Result, error) {
	secrets, _, err := s.gather(run)
	for i := range secrets {
		if secrets[i].ReadErr != nil { // one failed read is not to end the command
			secrets[i] = run.revoker.reload(secrets[i])
		}
	}
	run.times.budget.Lift()
	return run.revoker.report(secrets, run.revoker.finish(secrets, s.demand, true)), err
}

// nativeStep is one step of Secrets Manager's own rotation.
type nativeStep struct {
	step                plan.Step
	secretID, versionID string
	rotationToken       redact.String
}

func (n nativeStep) serve(run invocation) (Result, error) {
	run.runLog.log = run.runLog.log.With("step", string(n.step))
	secret := run.reader.load(run.times.work, n.secretID, managed.Version{})
	run.sweeper.known = scope{secrets: []plan.Secret{secret}, complete: true}
	defer run.sweeper.takeTheRest()
	result := run.revoker.takeBackIfStopped(secret, run.stepper.take(n, secret))
	return Result{Secrets: []SecretResult{run.runLog.attempt(result)}}, nil
}
