package rotation

import (
	"slices"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// keepFresh rotates what needs it, in the order that plan.Order gives.
func (s selection) keepFresh(run invocation) (Result, error) {
	secrets, demands, err := s.gather(run)
	if err != nil {
		return Result{}, err
	}
	run.sweeper.known = scope{secrets, s.all()}
	tended := map[string]SecretResult{}
	tend := func(secrets []plan.Secret, one func(invocation, plan.Secret, plan.Demand) SecretResult) {
		secrets = slices.DeleteFunc(secrets, func(secret plan.Secret) bool { return tended[secret.Name].Outcome != "" })
		results := make([]SecretResult, len(secrets))
		Each(len(secrets), func(i int) {
			results[i] = run.runLog.attempt(run.revoker.takeBackIfStopped(secrets[i], one(run, secrets[i], demands[secrets[i].ARN])))
		})
		for i, secret := range secrets {
			tended[secret.Name] = results[i]
		}
	}
	for _, stage := range plan.Order(secrets, demands, run.planner.org, run.times.budget.PerMinute(), run.times.Now()) {
		switch stage.Job {
		case plan.FinishRevocations:
			for _, result := range finishRevocations(run, stage.Secrets, s.demand) {
				tended[result.Name] = result
			}
			tend(stage.Secrets, s.rotate) // those that turned out to have none
		case plan.ReplaceDead:
			tend(deadAmong(run, stage), s.replaceDead)
		case plan.Rotate:
			run.sweeper.takeShare(stage.Due)
			tend(stage.Secrets, s.rotate)
		case plan.CleanUp:
			run.sweeper.takeTheRest()
		}
	}
	results := make([]SecretResult, len(secrets))
	for i, secret := range secrets {
		switch results[i] = tended[secret.Name]; {
		case results[i].Outcome != "":
		case secret.ToldDown() && run.livenessCheck.liveness(secret.Token) != plan.Works:
			results[i] = run.runLog.attempt(stillDown(run.login, secret))
		default:
			results[i] = resultOf(secret, Fresh, "")
		}
		if results[i].before.ARN == "" {
			results[i].before = secret
		}
	}
	Each(len(secrets), func(i int) {
		if secrets[i].Labels[managed.Pending] == "" || !results[i].holdsToken() {
			return
		}
		if err := run.stepper.releaseStranded(secrets[i]); err != nil {
			run.runLog.warn("release "+managed.Pending+" of "+secrets[i].Name, err)
		}
	})
	gatherAlertFacts(run, results)
	if s.all() { // in the background, so that a slow list holds up no alert
		run.sweeper.background.Go(func() { run.runLog.checked(run.reader.prefix, results, run.login.listing, run.times.Now()) })
	}
	return Result{Secrets: results}, nil
}

// finishRevocations finishes the revocations of the secrets that are still marked when they are read again.
func finishRevocations(run invocation, listed []plan.Secret, demand plan.Demand) []SecretResult {
	marked := make([]plan.Secret, len(listed))
	Each(len(listed), func(i int) { marked[i] = run.revoker.reload(listed[i]) })
	// A replica's mark is a copy, and its primary region finishes the job.
	marked = slices.DeleteFunc(marked, func(secret plan.Secret) bool {
		return !secret.Revoking() || secret.Deleted || secret.ReplicaErr() != nil
	})
	if len(marked) == 0 {
		return nil
	}
	defer run.times.budget.Lift()()
	_, _ = run.login.session() // the revocations report its error
	run.livenessCheck.check(marked, false)
	results := run.revoker.finish(marked, demand, false)
	for _, result := range results {
		if run.runLog.attempt(result); result.unrevocable != nil {
			run.runLog.warn("finish the revocation of "+result.Name, result.unrevocable)
		}
	}
	return results
}

// rotate gives a secret a new token if it needs one.
func (s selection) rotate(run invocation, secret plan.Secret, demand plan.Demand) SecretResult {
	if run.planner.decide(secret, demand).Action == plan.Replace {
		run.keys.prefetch()
	}
	return run.replacer.carryOut(s.plan(run.planner, secret, demand))
}

// deadAmong looks with one request and no login, unless the run is going to log in anyway.
func deadAmong(run invocation, stage plan.Stage) []plan.Secret {
	if stage.Due > 0 && len(stage.Secrets) > 0 {
		_, _ = run.login.session() // the rotations report its error
	}
	run.livenessCheck.check(stage.Secrets, false)
	return slices.DeleteFunc(stage.Secrets, func(secret plan.Secret) bool { return run.livenessCheck.liveness(secret.Token) != plan.Dead })
}

func (s selection) replaceDead(run invocation, secret plan.Secret, _ plan.Demand) SecretResult {
	t := s.plan(run.planner, secret, s.demand.Because(plan.ReasonSwitchedOff))
	if t.Action == plan.Defer {
		return stillDown(run.login, t.secret)
	}
	return run.replacer.carryOut(t)
}

// stillDown is the result for a dead token that the run did not get to. A login that failed is the better reason.
func stillDown(login *login, secret plan.Secret) SecretResult {
	if err := login.failure.Load(); err != nil && !pat.Throttled(*err) {
		return failed(secret, *err)
	}
	return resultOf(secret, Deferred, plan.ReasonSwitchedOff)
}
