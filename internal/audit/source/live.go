// Package source reads what an audit needs, from live Dfns (live*.go) or from saved
// files (saved_*.go), and gives it to package audit as plain values. It only reads.
package source

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/aws/smithy-go"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Live is where a live audit looks.
type Live struct {
	// Dfns is nil if there is no session, and DfnsErr then says why.
	Dfns    *pat.Session
	DfnsErr error
	// Secrets lists the managed secrets' metadata. nil skips them.
	Secrets func(context.Context) ([]managed.Secret, error)
	// The action log is read for the Window before Now. A zero Window skips it,
	// for a time that has not come yet or a log that is read from files.
	Now    time.Time
	Window time.Duration

	Watched Watched
	// LoginKeys says what can log in as patrol's user. nil skips that.
	LoginKeys func(context.Context) (audit.LoginKeys, error)
	// MostLookUps bounds the requests spent on learning the kinds of credential in the log.
	MostLookUps int
}

// LookUpsFor is the MostLookUps that suits a budget: what it allows in two minutes.
func LookUpsFor(requestsPerMinute int) int { return 2 * requestsPerMinute }

// Collect reads every source, each as soon as those it depends on are in.
// It does not fail: what could not be read is in the coverage.
func Collect(ctx context.Context, live Live) audit.Inventory {
	var inv audit.Inventory
	var secrets []audit.Secret
	var secretsCoverage audit.Coverage
	var reading sync.WaitGroup
	reading.Go(func() { secrets, secretsCoverage = readSecrets(ctx, live.Secrets) })
	if live.Dfns == nil {
		inv.Coverage = allSkipped()
		inv.SetCoverage(failed(audit.SourcePATs, live.DfnsErr))
	} else {
		inv = readDfns(ctx, live)
	}
	reading.Wait()
	inv.Secrets = secrets
	inv.SetCoverage(secretsCoverage)
	return inv
}

// allSkipped is the coverage before anything is read, in the order that reports show it.
func allSkipped() (coverage []audit.Coverage) {
	for _, source := range []string{
		audit.SourcePATs, audit.SourceServiceAccounts, audit.SourceRoles, audit.SourceSecrets, audit.SourceActionLog, audit.SourceUsers,
		audit.SourceWatched, audit.SourceKinds, audit.SourceLoginKeys,
	} {
		coverage = append(coverage, skipped(source, "there is no Dfns session"))
	}
	return coverage
}

// readDfns reads the token lists, the users and the login keys together. The log and
// the roles follow them, and the kinds of credential, which matter least, come last.
func readDfns(ctx context.Context, live Live) audit.Inventory {
	var (
		inv      audit.Inventory
		personal []pat.Token
		accounts []pat.ServiceAccount
		lenders  []audit.Token
		users    []pat.Account
		usersErr error
		reading  sync.WaitGroup

		patsCoverage, accountsCoverage, watchedCoverage, keysCoverage, logCoverage, rolesCoverage, usersCoverage audit.Coverage
	)
	reading.Go(func() { personal, patsCoverage = readPersonalTokens(ctx, live.Dfns) })
	reading.Go(func() { accounts, accountsCoverage = readServiceAccounts(ctx, live.Dfns) })
	reading.Go(func() { users, usersErr = live.Dfns.Employees(ctx) })
	reading.Go(func() { inv.LoginKeys, keysCoverage = readLoginKeys(ctx, live.LoginKeys) })
	reading.Go(func() { inv.Loans, lenders, watchedCoverage = readWatched(ctx, live.Watched) })
	reading.Wait()

	if inv.OwnUserID = live.Dfns.Claims().UserID; inv.OwnUserID == "" && len(personal) > 0 {
		inv.OwnUserID = personal[0].UserID
	}
	lenders = slices.DeleteFunc(lenders, func(token audit.Token) bool { return token.UserID == inv.OwnUserID })
	inv.Tokens = append(auditTokens(personal, accounts), lenders...)
	people := activePeople(users)
	unseen := unseenSigners(people, inv.OwnUserID, inv.Loans)
	reading.Go(func() {
		inv.Usage, logCoverage = readActionLog(ctx, live.Dfns, inv.Tokens, unseen, live.Now, live.Window)
	})
	reading.Go(func() { inv.Roles, rolesCoverage = readRoles(ctx, live.Dfns, inv.Tokens, users) })
	reading.Wait()

	if inv.Employees, usersCoverage = tokenMakers(people, inv.Roles, inv.OwnUserID); usersErr != nil {
		usersCoverage = deniedOrFailed(audit.SourceUsers, usersErr, "Auth:Users:Read", "count the other users who can create personal tokens")
	}
	kindsCoverage := skipped(audit.SourceKinds, "unseen tokens are found only with the users and the live action log")
	if usersErr == nil && inv.Usage != nil {
		inv.KeyUses, inv.KindsUnknown, kindsCoverage = readKinds(ctx, live.Dfns, unseen, live.MostLookUps)
	}
	inv.Coverage = allSkipped()
	for _, coverage := range []audit.Coverage{patsCoverage, accountsCoverage, rolesCoverage, logCoverage, usersCoverage, watchedCoverage, kindsCoverage, keysCoverage} {
		inv.SetCoverage(coverage)
	}
	return inv
}

func readLoginKeys(ctx context.Context, read func(context.Context) (audit.LoginKeys, error)) (audit.LoginKeys, audit.Coverage) {
	if read == nil {
		return audit.LoginKeys{}, skipped(audit.SourceLoginKeys, "patrol's own user is known only from a stack's settings")
	}
	keys, err := read(ctx)
	switch status := pat.Status(err); {
	case status == http.StatusUnauthorized || status == http.StatusForbidden:
		return audit.LoginKeys{}, denied(audit.SourceLoginKeys, "check DFNS_ORG_ID and DFNS_USERNAME: "+err.Error())
	case err != nil:
		return audit.LoginKeys{}, failed(audit.SourceLoginKeys, err)
	}
	return keys, wasRead(audit.SourceLoginKeys, text.Count(len(keys.Offered), "key credential")+" can log in as patrol's user")
}

func readPersonalTokens(ctx context.Context, dfns *pat.Session) ([]pat.Token, audit.Coverage) {
	tokens, err := dfns.List(ctx)
	if err != nil {
		return nil, failed(audit.SourcePATs, err)
	}
	return tokens, wasRead(audit.SourcePATs, text.Count(len(tokens), "token")+" of this user; Dfns shows nobody another user's")
}

func readServiceAccounts(ctx context.Context, dfns *pat.Session) ([]pat.ServiceAccount, audit.Coverage) {
	accounts, err := dfns.ServiceAccounts(ctx)
	if err != nil {
		return nil, deniedOrFailed(audit.SourceServiceAccounts, err, "Auth:ServiceAccounts:Read", "audit the service accounts' tokens")
	}
	return accounts, wasRead(audit.SourceServiceAccounts, text.Count(len(accounts), "account"))
}

func deniedByAWS(err error) bool {
	refusal, ok := errors.AsType[smithy.APIError](err)
	return ok && refusal.ErrorCode() == "AccessDeniedException"
}

func readSecrets(ctx context.Context, list func(context.Context) ([]managed.Secret, error)) ([]audit.Secret, audit.Coverage) {
	if list == nil {
		return nil, skipped(audit.SourceSecrets, withoutSecrets)
	}
	listed, err := list(ctx)
	if deniedByAWS(err) {
		return nil, denied(audit.SourceSecrets, "grant secretsmanager:ListSecrets; "+withoutSecrets)
	} else if err != nil {
		return nil, failed(audit.SourceSecrets, err)
	}
	secrets := make([]audit.Secret, len(listed))
	for i, secret := range listed {
		secrets[i] = audit.Secret{ARN: secret.ARN, Name: secret.Name, ShortName: secret.ShortName, Paused: secret.Paused()}
		if secret.PrimaryRegion != "" {
			secrets[i].ReplicaOf = secret.PrimaryARN()
		}
	}
	return secrets, wasRead(audit.SourceSecrets, text.Count(len(secrets), "managed secret")+", metadata only")
}
