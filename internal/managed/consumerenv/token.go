// Package consumerenv gives a secret's token to a program: it reads one that can be used, and writes it as variables.
package consumerenv

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/awsregion"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// Token returns the token in a secret, unless it is known not to work. That
// takes only GetSecretValue. A refusal is worded better if the secret may be described too.
func Token(ctx context.Context, env settings.Env, name string) (dfnscreds.Secret, error) {
	id := managed.FullName(env.SecretPrefix, name)
	env.AWS.Region = awsregion.For(id, env.AWS.Region)
	store := managed.NewStore(env.AWS, "")
	version, err := store.Current(ctx, id)
	if _, deleted := errors.AsType[*types.InvalidRequestException](err); deleted {
		return dfnscreds.Secret{}, fmt.Errorf("secret %s: %w", id, managed.ScheduledForDeletion(id))
	} else if err != nil {
		return dfnscreds.Secret{}, fmt.Errorf("secret %s: %w\ncheck your AWS credentials, and that they allow secretsmanager:GetSecretValue, and kms:Decrypt if it has a customer managed key", id, err)
	}
	token, err := usable(version, env.Clock.Now())
	if err == nil {
		return token, nil
	}
	metadata, describeErr := store.Describe(ctx, id)
	switch {
	case errors.Is(describeErr, managed.ErrNoSecret):
		err = fmt.Errorf("it does not exist in %s: check the name and the region, or create it with `patrol add`", env.AWS.Region)
	case describeErr != nil && version.ID == "":
		err = fmt.Errorf("it does not exist in %s, or holds no token yet: an operator can tell with `patrol status`", env.AWS.Region)
	case describeErr != nil:
		err = fmt.Errorf("%w: ask an operator to run `patrol status`", err)
	default:
		err = fmt.Errorf("%w: %s", err, nextStep(metadata, env.AllowedRoles, err))
	}
	return dfnscreds.Secret{}, fmt.Errorf("secret %s: %w", id, err)
}

var errRevoking = errors.New("the revocation of its token has not finished")

func usable(version managed.Version, now time.Time) (dfnscreds.Secret, error) {
	token, err := dfnscreds.Parse(version.Value.Reveal())
	switch {
	case err != nil:
		return token, err
	case version.Has(managed.Revoking):
		return token, errRevoking
	case version.Has(managed.Revoked):
		return token, errors.New("its token was revoked")
	case token.Expired(now):
		return token, fmt.Errorf("its token expired at %s", token.ExpiresAt.Format(time.RFC3339))
	}
	return token, nil
}

// nextStep says how a secret comes to hold a usable token. allowedRoles may be unknown.
func nextStep(secret managed.Secret, allowedRoles []string, cause error) string {
	rotate := "patrol rotate " + secret.Name
	if errors.Is(cause, dfnscreds.ErrForeign) {
		rotate += " --force"
	}
	_, tagErr := secret.Spec(allowedRoles)
	switch {
	case errors.Is(cause, dfnscreds.ErrNewer):
		return "install a newer patrol here"
	case secret.PrimaryRegion != "":
		return "it is a replica, so run `patrol status` in its primary region, " + secret.PrimaryRegion
	case errors.Is(cause, errRevoking):
		return "run `patrol revoke " + secret.Name + "`"
	case secret.Paused():
		return fmt.Sprintf("it is paused, so run `patrol resume %s` and then `%s`", secret.Name, rotate)
	case tagErr != nil && len(allowedRoles) > 0:
		return fmt.Sprintf("it is not being rotated, because %v; correct that with `patrol set %s`", tagErr, secret.Name)
	case errors.Is(cause, dfnscreds.ErrForeign):
		return "if that data may be overwritten, run `" + rotate + "`"
	}
	return "run `" + rotate + "`, and `patrol doctor` if that fails"
}
