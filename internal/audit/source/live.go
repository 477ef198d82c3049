// Package source reads what an audit needs, from live Dfns (live*.go) or from saved
// files (saved_*.go), and gives it to package audit as plain values. It only reads.
package source

import (
	"context"
	"errors"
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
}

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
		inv = readDfns(ctx, live.Dfns, live.Now, live.Window)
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
	} {
		coverage = append(coverage, skipped(source, "there is no Dfns session"))
	}
	return coverage
}

// readDfns reads the token lists and the users together. The log follows the lists, and the roles follow both.
func readDfns(ctx context.Context, dfns *pat.Session, now time.Time, window time.Duration) audit.Inventory {
	var (
		personal     []pat.Token
		accounts     []pat.ServiceAccount
		employees    []pat.Account
		employeesErr error
		usage        *audit.Usage

		patsCoverage, accountsCoverage, logCoverage audit.Coverage
		readingLists, readingEmployees, readingLog  sync.WaitGroup
	)
	readingLists.Go(func() { personal, patsCoverage = readPersonalTokens(ctx, dfns) })
	readingLists.Go(func() { accounts, accountsCoverage = readServiceAccounts(ctx, dfns) })
	readingEmployees.Go(func() { employees, employeesErr = dfns.Employees(ctx) })

	readingLists.Wait()
	tokens, ownUserID := auditTokens(personal, accounts), dfns.Claims().UserID
	if ownUserID == "" && len(personal) > 0 {
		ownUserID = personal[0].UserID
	}
	readingLog.Go(func() { usage, logCoverage = readActionLog(ctx, dfns, tokens, now, window) })

	readingEmployees.Wait()
	roles, rolesCoverage := readRoles(ctx, dfns, tokens, employees)
	usersCoverage := otherTokenMakers(employees, roles, ownUserID)
	if employeesErr != nil {
		usersCoverage = deniedOrFailed(audit.SourceUsers, employeesErr, "Auth:Users:Read", "count the other users who can create personal tokens")
	}

	readingLog.Wait()
	inv := audit.Inventory{Tokens: tokens, Roles: roles, Usage: usage, Coverage: allSkipped()}
	for _, coverage := range []audit.Coverage{patsCoverage, accountsCoverage, rolesCoverage, logCoverage, usersCoverage} {
		inv.SetCoverage(coverage)
	}
	return inv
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

func readSecrets(ctx context.Context, list func(context.Context) ([]managed.Secret, error)) ([]audit.Secret, audit.Coverage) {
	if list == nil {
		return nil, skipped(audit.SourceSecrets, withoutSecrets)
	}
	listed, err := list(ctx)
	if refusal, ok := errors.AsType[smithy.APIError](err); ok && refusal.ErrorCode() == "AccessDeniedException" {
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
