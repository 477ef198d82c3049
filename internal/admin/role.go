package admin

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// findRole returns the allowed role with this name, or nil if none was typed. An id costs no request, and its role has only that.
func (a *Admin) findRole(ctx context.Context, typed *string) (*pat.Role, error) {
	if typed == nil {
		return nil, nil
	}
	given := strings.TrimSpace(*typed)
	if lower := strings.ToLower(given); given == "" || slices.Contains(a.Env.AllowedRoles, lower) || strings.HasPrefix(lower, "pm-") {
		return &pat.Role{ID: given}, nil
	}
	roles, err := readRoles(ctx, a.Env, a.Env.AllowedRoles, a.say)
	if err != nil {
		return nil, fmt.Errorf("%q is not a role's id, and the roles' names could not be read: %w\ngive one of %s; names need Permissions:Read, in the audit's role or else on patrol's user",
			given, err, strings.Join(a.Env.AllowedRoles, ", "))
	}
	var found pat.Role
	var matches, choices []string
	for _, role := range roles {
		choices = append(choices, fmt.Sprintf("%q (%s)", role.Name, role.ID))
		if strings.EqualFold(strings.TrimSpace(role.Name), given) {
			found, matches = role, append(matches, role.ID)
		}
	}
	switch len(matches) {
	case 0:
		return nil, inputError("no role on the allow list is called %q: use one of %s", given, strings.Join(choices, ", "))
	case 1:
		a.say("The role %q is %s.", given, found.ID)
		return &found, nil
	}
	return nil, inputError("more than one role is called %q: give one of %s", given, strings.Join(matches, ", "))
}

// warningTimeout is how long a mere warning may hold up a secret's first token.
const warningTimeout = 15 * time.Second

// warnOfRole says what of the role, if there is one, its tokens cannot use. An operator need not be able to read roles, so it cannot fail.
func (a *Admin) warnOfRole(ctx context.Context, role *pat.Role) {
	if role == nil {
		return
	}
	if role.Name == "" {
		ctx, cancel := context.WithTimeout(ctx, warningTimeout)
		defer cancel()
		roles, err := readRoles(ctx, a.Env, []string{strings.ToLower(role.ID)}, a.say)
		switch {
		case err != nil:
			a.say("The role was not checked for what a token cannot use, such as delegated calls: %v", err)
			return
		case len(roles) == 0:
			a.say("Warning: there is no role %s in Dfns: copy the role's id from the dashboard.", role.ID)
			return
		}
		role = &roles[0]
	}
	if role.Operations == nil {
		a.say("The role was not checked for what a token cannot use, since Dfns did not list its operations.")
	} else if problem, fix := catalog.PATWarning(role.Operations); problem != "" {
		a.say("Warning: role %q %s.", role.Name, problem)
		a.say("Fix: %s.", fix)
	}
}

// readRoles reads those of the roles that exist, with the audit's token if there is one, and otherwise with a login.
func readRoles(ctx context.Context, env settings.Env, ids []string, say Say) (roles []pat.Role, err error) {
	var token dfnscreds.Secret
	if env.AuditSecret != "" {
		if token, err = dfnscreds.New(env.AWS, managed.FullName(env.SecretPrefix, env.AuditSecret)).Secret(ctx); err != nil {
			return nil, err
		}
		env.APIURL, env.AppID = token.BaseURL, token.AppID
	}
	dfns, err := env.Dfns()
	if err != nil {
		return nil, err
	}
	session := dfns.Session(token.AuthToken, "", nil)
	if env.AuditSecret == "" {
		key, err := env.LoginKey(ctx)
		if err == nil {
			session, err = dfns.Login(ctx, env.User, key)
		}
		if err != nil {
			return nil, err
		}
		defer func() {
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), pat.LogoutTimeout)
			defer cancel()
			if err := session.Logout(ctx); err != nil {
				say("Warning: the login was not ended, and will end by itself: %v", err)
			}
		}()
	}
	for _, id := range slices.Compact(slices.Sorted(slices.Values(ids))) {
		role, err := session.Role(ctx, id)
		if err == nil {
			roles = append(roles, role)
		} else if !pat.Absent(err) {
			return nil, err
		}
	}
	return roles, nil
}
