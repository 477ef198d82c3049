package doctor

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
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
	var metadata []managed.Secret
	for _, secret := range secrets {
		metadata = append(metadata, secret.Secret)
		if health, detail := secret.Health(d.engine.Org(), d.env.Clock.Now()); health == plan.Stopped {
			d.stopped(secret, detail)
		} else if health == plan.Resting {
			d.skip("secret", secret.Name+" is paused")
		} else if health == plan.Replica && !secret.Paused() && secret.ReadErr == nil && !secret.Usable(d.env.Clock.Now()) {
			d.check("secret", fmt.Errorf("%s is a replica, and holds no usable token", secret.Name), "", "run doctor in its primary region, "+secret.PrimaryRegion+", and check the secret's replication status there")
		} else if health == plan.Replica {
			d.skip("secret", secret.Name+" is a replica: run doctor in its primary region, "+secret.PrimaryRegion)
		} else if fix, err := d.secret(ctx, secret); err != nil {
			d.check("secret", fmt.Errorf("%s: %w", secret.Name, err), "", fix)
		} else {
			d.check("secret", nil, fmt.Sprintf("%s: its token is active in Dfns, and expires at %s", secret.Name, secret.Token.ExpiresAt.Format(time.RFC3339)), "")
		}
	}
	if err == nil {
		d.report(Budget(metadata, d.env.Settings, d.env.Budget.Quota()))
	}
}

// stopped checks a stop against the token list, if there is one: Secrets Manager cannot see a token come back.
func (d *doctor) stopped(secret plan.Secret, detail string) {
	if token := secret.Token; token != nil && d.listing[token.TokenID].Active && !token.Expired(d.env.Clock.Now()) {
		d.check("secret", fmt.Errorf("%s was revoked, but Dfns lists its token %s as active", secret.Name, token.TokenID), "", "run `patrol revoke "+secret.Name+"`")
		return
	}
	if !d.listed {
		detail += "; not checked against Dfns's list of tokens, which takes a login"
	}
	d.skip("secret", secret.Name+" is paused and revoked: "+detail)
}

func (d *doctor) secret(ctx context.Context, secret plan.Secret) (fix string, err error) {
	if secret.Revoking() {
		_, detail := secret.Health(d.engine.Org(), d.env.Clock.Now())
		return "run `patrol revoke " + secret.Name + "`, which finishes it or says what is in the way", errors.New(detail)
	}
	retag := "correct it with `patrol set " + secret.Name + "`; a tag that patrol does not know goes with `aws secretsmanager untag-resource`"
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
	switch err = d.active(ctx, secret.Token); {
	case err == nil:
		return "", nil
	case pat.TurnedAway(err) || pat.Absent(err) || pat.Status(err) == 0:
		return "run `patrol rotate " + secret.Name + " --force`", err
	case pat.Status(err) == http.StatusForbidden: // by Dfns or a firewall, a new token would be forbidden too
		fix = pat.AddressFix + "; on an older deployment, add " + pat.OlderList + " to the token's role"
	default:
		fix = askDfns
	}
	return fix, fmt.Errorf("could not tell whether its token works: %w", err)
}

// active spends a request on a token only if the list does not vouch for it.
// Without a login, the list comes from the first token that Dfns accepts.
func (d *doctor) active(ctx context.Context, token *dfnscreds.Secret) error {
	if token.BaseURL != d.env.APIURL {
		return d.engine.Check(ctx, token)
	}
	if d.listing == nil {
		tokens, err := d.dfns.Session(token.AuthToken, "", nil).List(ctx)
		if pat.TurnedAway(err) {
			return err
		}
		d.listing, d.listed = plan.NewListing(tokens), err == nil // empty where a token may not list
	}
	if d.listing[token.TokenID].Active {
		return nil
	}
	return d.engine.Check(ctx, token)
}
