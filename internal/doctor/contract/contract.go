// Package contract tries what patrol assumes of Dfns, and what Dfns leaves
// undocumented, on tokens that it makes for the purpose and then archives.
package contract

import (
	"context"
	"errors"
	"slices"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/settings/timeout"
)

// Needs lists the settings that Run needs.
var Needs = slices.Concat(settings.Login, []settings.Variable{settings.AllowedRoles})

// Given is what only a person can supply. A question whose field is empty is not tried.
type Given struct {
	WiderRole  string // the id of a role with an operation that the user lacks
	OtherToken string // the id of another user's live token with the first allowed role
}

// check is one row of the table. An error from try means that it could not tell.
type check struct {
	text string
	try  func(context.Context, *trial) (Finding, error)
	// vital means that the later checks make no sense, or are not safe, unless this one passes.
	vital bool
}

// checks is in the order of a run: a check may use the tokens of an earlier, vital one.
var checks = []check{
	{"A create gives a token with the name, role and lifetime asked for", createsAsAsked, true},
	{"How soon does a new token work?", howSoon, true},
	{"A token's bearer names its organisation and user", bearerNamesOwner, false},
	{"A token signs a user action with its own key and credId", tokenSigns, false},
	{"POST /auth/action refuses another key's signature", refusesOtherKey, false},
	{"The list shows a new token, active, with its name and role", listsNewToken, false},
	{"A second token of the same name is refused with 409", refusesSameName, false},
	{"A token cannot read what its role leaves out", roleLimitsToken, false},
	{"A token with a lifetime of two minutes works", makeBriefToken, true},
	{"A second token works beside the first", makeSubject, true},
	{"A user action is good for one request", actionIsSingleUse, false},
	{"A user action is good only for the path that was signed", actionIsBound, false},
	{"POST /auth/action/init refuses a deactivated token with 401", refusesDeactivated, false},
	{"Does a deactivated token stay in the list?", deactivatedListed, false},
	{"A token that is activated again works", worksAgain, true},
	{"POST /auth/action/init refuses an archived token with 401", refusesArchived, true},
	{"An archived token cannot be activated", staysArchived, false},
	{"Does an archived token stay in the list?", subjectListed, false},
	{"How is a second archive of a token answered?", secondArchive, false},
	{"How is an archive of a deactivated token answered?", archiveOfDeactivated, false},
	{"Is an archived token's name free again?", archivedNameFree, false},
	{"Does externalId make a create idempotent?", externalIDIdempotent, false},
	{"The longest name that patrol uses is kept whole", keepsLongName, false},
	{"What is the longest name?", longestName, false},
	{"Is the list of tokens paged?", paged(tokensPath), false},
	{"Is the list of service accounts paged?", paged("/auth/service-accounts"), false},
	{"May a token list its user's tokens?", tokenMayList, false},
	{"May a token rename, deactivate and archive another token of its user?", tokenMayChangeSibling, false},
	{"How is a token with no permissionId listed?", unscopedListing, false},
	{"A token cannot create a token", tokenCannotCreate, false},
	{"Is a role that grants more than the user holds accepted?", widerRoleAccepted, false},
	{"POST /auth/action/init refuses an expired token with 401", refusesExpired, true},
	{"Does an expired token stay in the list?", expiredListed, false},
	{"Does isActive turn false at expiry?", inactiveAtExpiry, false},
	{"Do a role's assignments show the user's own live token?", ownTokenAssigned, false},
	{"Do a role's assignments keep an archived token?", archivedAssigned, false},
	{"Do a role's assignments keep an expired token?", expiredAssigned, false},
	{"Do a role's assignments show another user's token?", othersAssigned, false},
	{"Is a user action logged if it is signed but never spent?", unspentLogged, false},
	{"Does an ordinary reply state the quota?", ordinaryStatesQuota, false},
	{"Does a 429 state the quota?", ofA429(statesQuota), false},
	{"Does a 429 have Retry-After?", ofA429(hasRetryAfter), false},
	{"Is the quota's minute fixed or sliding?", unsafe(needsExhaustedQuota), false},
	{"Do refused requests count against the quota?", unsafe(needsExhaustedQuota), false},
	{"Can a token add a credential to its user?", unsafe("it could leave a way to log in that archiving tokens does not remove"), false},
	{"What can a token do once its last role is revoked?", unsafe("it takes Permissions:Revoke, with which patrol's user could take anyone's roles"), false},
	{"Do a user's tokens work again when the user is reactivated?", unsafe("deactivating the user would stop every token that patrol manages"), false},
}

// closing runs after the others, however they ended.
var closing = []check{
	{text: "Every token that this run made is archived", try: archiveAll},
	{text: "Logging out ends the login", try: logoutEndsLogin},
}

// Run logs in and tries every check, on tokens with the first allowed role. It has a budget
// of its own, which fits a small plan. An error means that nothing was made. When ctx ends,
// Run still archives its tokens and logs out before it returns.
func Run(ctx context.Context, env settings.Env, given Given) (Report, error) {
	if err := env.Require(Needs...); err != nil {
		return Report{}, err
	}
	t, err := startTrial(ctx, env, given)
	if err != nil {
		return Report{}, err
	}
	return t.run(ctx), nil
}

func (t *trial) run(ctx context.Context) Report {
	report := Report{Target: t.dfns.BaseURL, Started: t.started}
	var stopped string
	for _, c := range checks {
		if ctx.Err() != nil {
			report.Interrupted, stopped = true, "the run was interrupted"
		}
		if stopped != "" {
			report.Rows = append(report.Rows, Row{c.text, notTried(stopped)})
			continue
		}
		var finding Finding
		err := t.renewLogin(ctx)
		if err == nil {
			finding, err = c.try(ctx, t)
		}
		row := c.row(finding, err)
		if _, gaveUp := errors.AsType[*timeout.Error](err); gaveUp {
			stopped = "a service stopped answering"
			// The command's watch has given up for good. Dfns may be back, so the archiving gets a wait of its own.
			t.traffic.next = new(timeout.Watch).Transport(settings.DfnsService, pat.NewTransport())
		} else if c.vital && row.failed() {
			stopped = "an earlier check that it rests on failed"
		}
		report.Rows = append(report.Rows, row)
	}
	for _, c := range closing {
		report.Rows = append(report.Rows, c.row(c.try(context.WithoutCancel(ctx), t)))
	}
	report.Requests = t.traffic.requests
	return report
}

func (c check) row(finding Finding, err error) Row {
	if err != nil {
		finding = Finding{Failed, err.Error()}
	}
	return Row{c.text, finding}
}
