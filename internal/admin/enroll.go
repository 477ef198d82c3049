package admin

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/doctor"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// Enroll registers the login key as a credential of patrol's Dfns user, and calls enrolled once it logs in.
// A code lasts 60 seconds and works once, so everything else is checked before askCode is called.
func Enroll(ctx context.Context, env settings.Env, askCode func() (string, error), enrolled func(credID string), say Say) error {
	dfns, err := env.Dfns()
	if err != nil {
		return err
	}
	key, err := env.LoginKey(ctx)
	if err != nil {
		return err
	}
	if _, err := key.SignMessage(ctx, []byte("patrol enroll: a test of the right to sign")); err != nil {
		return fmt.Errorf("enrolling needs kms:Sign on the login key: %w", err)
	}
	offered, err := dfns.Offered(ctx, env.User)
	if err != nil {
		return fmt.Errorf("look up %q in %s, before using the code: %w", env.User.Username, env.User.OrgID, err)
	}

	id := pat.CredentialID(key)
	if slices.Contains(offered, id) {
		say("The key is enrolled already, so no code was used.")
	} else {
		code, err := askCode()
		if err != nil {
			return err
		}
		parts := codeForm.FindStringSubmatch(strings.ToUpper(strings.TrimSpace(code)))
		if parts == nil {
			return inputError("the code has 9 letters and digits, like A7U-KY6-9PT: %s", doctor.EnrolSteps)
		}
		if id, err = dfns.Enroll(ctx, strings.Join(parts[1:], "-"), "patrol "+id[:8], key); err != nil {
			return fmt.Errorf("%w\na code lasts 60 seconds and works once: get a new one and run this again", err)
		}
	}

	env.User.CredID = id
	session, err := dfns.Login(ctx, env.User, key)
	if errors.Is(err, pat.ErrSecondFactor) {
		return fmt.Errorf("the key is enrolled as credential %q, but: %w\nthen run this again: it needs no new code", id, err)
	} else if err != nil {
		return fmt.Errorf("the key is enrolled as credential %q, but: %w\nif the code was another user's, deactivate that credential on their account", id, err)
	}
	enrolled(id)
	say("The key logs in as %s. Next: patrol rotate", env.User.Username)
	if id != pat.CredentialID(key) {
		say("Dfns chose its own id for the credential: set DFNS_CRED_ID, or the DfnsCredId parameter, to it.")
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), pat.LogoutTimeout)
	defer cancel()
	if err := session.Logout(ctx); err != nil {
		return fmt.Errorf("the key is enrolled, but its trial login was not ended, and will end by itself: %w", err)
	}
	return nil
}

var codeForm = regexp.MustCompile(`^([A-Z0-9]{3})[- ]?([A-Z0-9]{3})[- ]?([A-Z0-9]{3})$`)
