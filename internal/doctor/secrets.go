package doctor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/patrol-rotator/patrol/internal/rotation/plan"
)

func (d *doctor) secrets(ctx context.Context) {
	secrets, err := d.engine.Survey(ctx, nil)
	switch {
	case err != nil:
		d.check("secrets", err, "", "allow this identity secretsmanager:ListSecrets")
	case len(secrets) == 0:
		d.skip("secrets", "there are none under "+d.env.SecretPrefix+": make one with `patrol add`")
	}
	for _, secret := range secrets {
		if health, _ := secret.Health(d.engine.Org(), d.env.Clock.Now()); health == plan.Resting {
			d.skip("secret", secret.Name+" is paused")
		} else if fix, err := d.secret(ctx, secret); err != nil {
			d.check("secret", fmt.Errorf("%s: %w", secret.Name, err), "", fix)
		} else {
			d.check("secret", nil, fmt.Sprintf("%s: Dfns accepts its token, which expires at %s", secret.Name, secret.Token.ExpiresAt.Format(time.RFC3339)), "")
		}
	}
}

func (d *doctor) secret(ctx context.Context, secret plan.Secret) (fix string, err error) {
	retag := "aws secretsmanager tag-resource --secret-id " + secret.Name + " --tags Key=TAG,Value=VALUE"
	if _, err := secret.Secret.Spec(d.env.AllowedRoles); err != nil {
		return retag, err
	}
	if secret.Spec.SigningKey != "" && d.key != nil {
		if _, err := d.engine.SigningKey(ctx, secret.Spec, d.key); err != nil {
			return retag, err
		}
	}
	switch health, detail := secret.Health(d.engine.Org(), d.env.Clock.Now()); {
	case health == plan.Broken:
		return "check secretsmanager:GetSecretValue and the value; `patrol rotate " + secret.Name + " --force` replaces a value that is not patrol's", errors.New(detail)
	case !health.OK():
		return "run `patrol rotate " + secret.Name + "`, and see why the schedule did not in the rotate function's log", errors.New(detail)
	}
	return "run `patrol rotate " + secret.Name + " --force`", d.engine.Check(ctx, secret.Token)
}
