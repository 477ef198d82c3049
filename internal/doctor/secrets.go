package doctor

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/patrol-rotator/patrol/internal/rotation"
)

func (d *doctor) secrets(ctx context.Context) {
	states, err := d.engine.Survey(ctx, nil)
	switch {
	case err != nil:
		d.check("secrets", err, "", "allow this identity secretsmanager:ListSecrets")
	case len(states) == 0:
		d.skip("secrets", "there are none under "+d.env.SecretPrefix+": make one with `patrol add`")
	}
	for _, st := range states {
		if health, _ := st.Health(d.env.Settings, d.env.Clock.Now()); health == rotation.Resting {
			d.skip("secret", st.Name+" is paused")
		} else if fix, err := d.secret(ctx, st); err != nil {
			d.check("secret", fmt.Errorf("%s: %w", st.Name, err), "", fix)
		} else {
			d.check("secret", nil, fmt.Sprintf("%s: Dfns accepts its token, which expires at %s", st.Name, st.Token.ExpiresAt.Format(time.RFC3339)), "")
		}
	}
}

func (d *doctor) secret(ctx context.Context, st rotation.State) (fix string, err error) {
	retag := "aws secretsmanager tag-resource --secret-id " + st.Name + " --tags Key=TAG,Value=VALUE"
	if _, err := st.Secret.Spec(d.env.AllowedRoles); err != nil {
		return retag, err
	}
	if st.Spec.SigningKey != "" && d.key != nil {
		if _, err := d.engine.SigningKey(ctx, st.Spec, d.key); err != nil {
			return retag, err
		}
	}
	switch health, detail := st.Health(d.env.Settings, d.env.Clock.Now()); {
	case health == rotation.Broken:
		return "check secretsmanager:GetSecretValue and the value; `patrol rotate " + st.Name + " --force` replaces a value that is not patrol's", errors.New(detail)
	case !health.OK():
		return "run `patrol rotate " + st.Name + "`, and see why the schedule did not in the rotate function's log", errors.New(detail)
	}
	return "run `patrol rotate " + st.Name + " --force`", d.engine.Check(ctx, st.Token)
}
