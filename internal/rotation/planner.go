package rotation

import (
	"errors"

	"github.com/patrol-rotator/patrol/internal/kmssigner"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

// task is the plan for one secret, with all that is needed to carry it out.
type task struct {
	plan.Need
	secret     plan.Secret
	demand     plan.Demand
	signingKey *kmssigner.Signer // nil for a new key pair
}

// result is the secret's result if the task is not carried out.
func (t task) result() SecretResult {
	if t.Action == plan.Refuse {
		return failed(t.secret, t.Err)
	}
	outcomes := map[plan.Action]Outcome{plan.Keep: Fresh, plan.Skip: Paused, plan.Defer: Deferred, plan.Replace: WouldRotate}
	return resultOf(t.secret, outcomes[t.Action], t.Reason)
}

// planner makes tasks. It only reads, and never calls Dfns, so it is all that a dry run needs.
type planner struct {
	times  *deadlines
	reader reader
	keys   *keyring
	org    plan.Org
}

func (p planner) decide(secret plan.Secret, demand plan.Demand) plan.Need {
	return plan.Decide(secret, demand, p.org, p.times.Now(), p.times.late())
}

// plan makes the task for a secret that was just read.
func (p planner) plan(secret plan.Secret, demand plan.Demand) task {
	t := task{Need: p.decide(secret, demand), secret: secret, demand: demand}
	if t.Action == plan.Replace {
		var err error
		if t.signingKey, err = p.keys.signingKey(p.times.work, secret.Spec); err != nil {
			t.Need = plan.Need{Action: plan.Refuse, Err: err}
		}
	}
	return t
}

// planListed is plan for a secret from a listing. That can be minutes old, and
// acting on it could undo an operator's change, so the secret is read again first.
func (p planner) planListed(listed plan.Secret, demand plan.Demand) task {
	if need := p.decide(listed, demand); need.Action != plan.Replace && need.Action != plan.Refuse {
		return task{Need: need, secret: listed, demand: demand}
	}
	secret := p.reader.load(p.times.work, listed.ARN, listed.Current)
	if secret.Name = listed.Name; secret.Deleted || errors.Is(secret.ReadErr, managed.ErrNoSecret) {
		secret.Token = nil
		return task{Need: plan.Need{Action: plan.Skip, Reason: "it has been deleted"}, secret: secret}
	}
	if secret.Current.ID != listed.Current.ID && !demand.ByOperator {
		demand.Reason = "" // it was about the token that has since been replaced
	}
	return p.plan(secret, demand)
}
