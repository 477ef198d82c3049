package contract

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
)

// Why a check is not tried, when an earlier one did not get that far.
const (
	needsSignature   = "it needs a token whose own signature Dfns accepts"
	needsDeactivated = "it needs a token that was seen to be deactivated"
)

// refused is the finding of an assumption that Dfns refuses call: with one of statuses, if any are given.
func refused(err error, call string, statuses ...int) (Finding, error) {
	status, err := refusal(err, call)
	switch {
	case status == 0:
		return Finding{Broken, "Dfns accepted it"}, err
	case len(statuses) > 0 && !slices.Contains(statuses, status):
		return Finding{Broken, fmt.Sprintf("Dfns answered %d", status)}, nil
	}
	return Finding{Holds, fmt.Sprintf("Dfns answered %d", status)}, nil
}

func roleIDs(token pat.Token) (ids []string) {
	for _, role := range token.Roles {
		ids = append(ids, role.ID)
	}
	return ids
}

func createsAsAsked(ctx context.Context, t *trial) (_ Finding, err error) {
	asked := t.request()
	if t.holder, err = t.create(ctx, t.login, asked); err != nil {
		return Finding{}, err
	}
	expiry, roles := t.holder.session.Claims().ExpiresAt, roleIDs(t.holder.Token)
	if expiry.IsZero() {
		return Finding{Broken, "the bearer is not a JWT with exp"}, nil
	}
	life := expiry.Sub(t.dfns.Now()).Round(time.Second)
	return holdsIf(t.holder.Name == asked.Name && slices.Equal(roles, []string{t.role}) && (life-usualLife).Abs() <= tokenname.ExpiryGrace,
		"asked for %q with role %s for %s, and got %q with roles %q for %s", asked.Name, t.role, usualLife, t.holder.Name, roles, life), nil
}

func bearerNamesOwner(_ context.Context, t *trial) (Finding, error) {
	claims := t.holder.session.Claims()
	rightOrg, rightUser := claims.OrgID == t.user.OrgID, claims.UserID != "" && claims.UserID == t.holder.UserID
	return holdsIf(rightOrg && rightUser, "orgId matches: %t; userId matches: %t", rightOrg, rightUser), nil
}

func tokenSigns(ctx context.Context, t *trial) (Finding, error) {
	credID, err := t.challenge(ctx, t.holder)
	if err != nil {
		return Finding{}, err
	}
	// Older deployments leave credId out of the reply, and offer just the one.
	if t.holder.CredID != "" && credID != t.holder.CredID {
		return Finding{Broken, "the token's credId is not among those offered"}, nil
	}
	action, err := t.sign(ctx, t.holder.session, activation(t.holder.ID)) // never spent: see unspentLogged
	status, err := refusal(err, signCall)
	if status != 0 {
		return Finding{Broken, fmt.Sprintf("Dfns answered %d", status)}, nil
	}
	t.holderSigned = !action.IsZero()
	return holdsIf(t.holderSigned, "the reply holds no userAction"), err
}

func refusesOtherKey(ctx context.Context, t *trial) (Finding, error) {
	if !t.holderSigned {
		return notTried(needsSignature), nil
	}
	other, _, err := pat.NewLocalKey()
	if err == nil {
		_, err = t.sign(ctx, t.dfns.Session(t.holder.Bearer, t.holder.CredID, other), activation(t.holder.ID))
	}
	return refused(err, signCall)
}

func listsNewToken(ctx context.Context, t *trial) (Finding, error) {
	listed, found, err := t.listed(ctx, t.holder.ID)
	if !found {
		return Finding{Broken, "it is not listed"}, err
	}
	return holdsIf(listed.Active && listed.Name == t.holder.Name && slices.Equal(roleIDs(listed), []string{t.role}),
		"it is listed as %q with roles %q and isActive %t", listed.Name, roleIDs(listed), listed.Active), nil
}

func refusesSameName(ctx context.Context, t *trial) (Finding, error) {
	twin := t.request()
	twin.Name = t.holder.Name
	_, err := t.create(ctx, t.login, twin)
	return refused(err, createCall, http.StatusConflict)
}

// roleLimitsToken looks for something that the user may read and the role may not.
func roleLimitsToken(ctx context.Context, t *trial) (Finding, error) {
	granted := t.holder.Roles[0].Operations
	if granted == nil {
		return notTried("Dfns did not list the role's operations"), nil
	}
	for _, read := range []struct {
		operation, call string
		send            func(*pat.Session) error
	}{
		{"Permissions:Read", "GET /permissions/" + t.role, func(s *pat.Session) error { _, err := s.Role(ctx, t.role); return err }},
		{"Auth:ServiceAccounts:Read", "GET /auth/service-accounts", func(s *pat.Session) error { _, err := s.ServiceAccounts(ctx); return err }},
	} {
		if slices.Contains(granted, read.operation) {
			continue
		}
		status, err := refusal(read.send(t.login), read.call)
		if err != nil {
			return Finding{}, err
		}
		if status == 0 {
			return refused(read.send(t.holder.session), read.call, http.StatusForbidden)
		}
	}
	return notTried("it needs a user with Permissions:Read or Auth:ServiceAccounts:Read, and a role without"), nil
}

func makeBriefToken(ctx context.Context, t *trial) (_ Finding, err error) {
	brief := t.request()
	brief.SecondsValid = int(briefLife.Seconds())
	if t.brief, err = t.createWorking(ctx, brief); err != nil {
		return Finding{}, err
	}
	left := t.brief.session.Claims().ExpiresAt.Sub(t.dfns.Now())
	return holdsIf(left <= briefLife+tokenname.ExpiryGrace, "it lasts for %s", left.Round(time.Second)), nil
}

func makeSubject(ctx context.Context, t *trial) (_ Finding, err error) {
	if t.subject, err = t.createWorking(ctx, t.request()); err != nil {
		return Finding{}, err
	}
	_, err = t.challenge(ctx, t.holder)
	status, err := refusal(err, initCall)
	return holdsIf(status == 0, "Dfns now answers %d to the first", status), err
}

func actionIsSingleUse(ctx context.Context, t *trial) (Finding, error) {
	w := activation(t.subject.ID)
	action, err := t.sign(ctx, t.login, w)
	if err != nil {
		return Finding{}, err
	}
	if err := t.spend(ctx, w, action); err != nil {
		return Finding{}, err
	}
	return refused(t.spend(ctx, w, action), w.String())
}

func actionIsBound(ctx context.Context, t *trial) (Finding, error) {
	action, err := t.sign(ctx, t.login, activation(t.brief.ID))
	if err != nil {
		return Finding{}, err
	}
	other := activation(t.subject.ID)
	return refused(t.spend(ctx, other, action), other.String())
}

// isDead is the finding of an assumption that Dfns no longer accepts a token.
func (t *trial) isDead(ctx context.Context, made token) (Finding, error) {
	_, err := t.challenge(ctx, made)
	return refused(err, initCall, http.StatusUnauthorized)
}

func refusesDeactivated(ctx context.Context, t *trial) (Finding, error) {
	if err := t.deactivate(ctx, t.login, t.subject.ID); err != nil {
		return Finding{}, err
	}
	t.subjectDeactivated = true
	return t.isDead(ctx, t.subject)
}

func worksAgain(ctx context.Context, t *trial) (Finding, error) {
	if err := t.activate(ctx, t.subject.ID); err != nil {
		return Finding{}, err
	}
	_, err := t.awaitWorking(ctx, t.subject)
	status, err := refusal(err, initCall)
	if status == 0 && !t.subjectDeactivated {
		return notTried(needsDeactivated), err
	}
	return holdsIf(status == 0, "Dfns answered %d", status), err
}

func refusesArchived(ctx context.Context, t *trial) (Finding, error) {
	if err := t.archive(ctx, t.subject.ID); err != nil {
		return Finding{}, err
	}
	return t.isDead(ctx, t.subject)
}

func staysArchived(ctx context.Context, t *trial) (Finding, error) {
	status, err := refusal(t.login.Change(ctx, activation(t.subject.ID)), activation(t.subject.ID).String())
	if status != 0 {
		return Finding{Holds, fmt.Sprintf("Dfns answered %d", status)}, nil
	}
	t.toArchive[t.subject.ID] = true // it may be alive again
	if err != nil {
		return Finding{}, err
	}
	return t.isDead(ctx, t.subject)
}

func keepsLongName(ctx context.Context, t *trial) (Finding, error) {
	const longestSecretName = 512
	length := len(tokenname.New(strings.Repeat("x", longestSecretName), "", t.started))
	kept, err := keepsName(ctx, t, length)
	return holdsIf(kept, "a name of %d characters is refused or cut short", length), err
}

// tokenCannotCreate uses the token with no role, because that one holds the user's permission to create.
func tokenCannotCreate(ctx context.Context, t *trial) (Finding, error) {
	if t.unscoped.session == nil {
		return notTried("it needs a token with no role"), nil
	}
	if _, err := t.awaitWorking(ctx, t.unscoped); err != nil {
		return Finding{}, err
	}
	_, createErr := t.create(ctx, t.unscoped.session, t.request())
	if err := t.archive(ctx, t.unscoped.ID); err != nil {
		return Finding{}, err
	}
	if status, _ := refusal(createErr, initCall); status == http.StatusForbidden {
		return Finding{Holds, "Dfns would not let it sign the request"}, nil
	}
	return refused(createErr, createCall)
}

func refusesExpired(ctx context.Context, t *trial) (Finding, error) {
	const margin = 2 * time.Second // Dfns's clock is known to the second
	wait := t.brief.session.Claims().ExpiresAt.Sub(t.dfns.Now())
	if err := t.dfns.Clock.Sleep(ctx, max(0, wait)+margin); err != nil {
		return Finding{}, err
	}
	return t.isDead(ctx, t.brief)
}

func logoutEndsLogin(ctx context.Context, t *trial) (Finding, error) {
	if err := t.login.Logout(ctx); err != nil {
		return Finding{}, err
	}
	if !t.loginLasted {
		return notTried("it needs a login that was seen to work just before"), nil
	}
	_, err := t.login.List(ctx)
	return refused(err, listCall, http.StatusUnauthorized)
}
