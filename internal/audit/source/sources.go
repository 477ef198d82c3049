package source

import (
	"context"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// source is one thing that the audit reads, and one line of the report's coverage.
type source struct {
	name string
	// needs is what must be granted. A source without it is never denied: a refusal fails it.
	needs need
	// after names the sources and steps that must have ended first, however they ended. It may not lead in a circle.
	after []string
	// behind is like after, but only for a budget below the default, where the others' requests must go first.
	behind []string
	// read puts what it finds into the reading, and returns the coverage's detail, or an error, which may be a skip.
	// Nothing is locked, so of the other sources' results it may touch only those that it comes after.
	read func(context.Context, *reading) (detail string, err error)

	// optional means that running out of requests or time skips the rest of it, and does not fail the audit.
	// The reader then keeps what it got, and its detail says how far that goes.
	optional    bool
	withoutDfns bool   // it is read even when there is no Dfns session
	offline     string // why an audit of saved files lacks it; with none, that audit does not mention it
}

const withoutSecrets = "without the managed secrets, a name in patrol's form is taken at its word, and long lives and overdue rotations go unseen"

// sources is in the order that reports show them.
var sources = []source{
	{
		name: audit.SourcePATs, read: readPersonalTokens,
		offline: "add a saved reply of GET /auth/pats to --from",
	},
	{
		name: audit.SourceServiceAccounts, read: readServiceAccounts,
		needs:   dfnsOperation("Auth:ServiceAccounts:Read", "audit the service accounts' tokens"),
		offline: "add a saved reply of GET /auth/service-accounts to --from",
	},
	{
		name: audit.SourceRoles, read: readRoles, after: []string{allTokens, userList},
		needs:   dfnsOperation("Permissions:Read", "learn the operations of %s"),
		offline: "only the operations in the files are known",
	},
	{
		name: audit.SourceSecrets, read: readSecrets, withoutDfns: true,
		needs:   awsAccess("grant secretsmanager:ListSecrets; " + withoutSecrets),
		offline: withoutSecrets,
	},
	{
		name: audit.SourceActionLog, read: readActionLog, after: []string{allTokens, userList},
		needs:   dfnsOperation("Auth:Logs:Read", "find unused write operations"),
		offline: "pass --logs to look for unused writes",
	},
	{
		name: audit.SourceUsers, read: readTokenMakers, after: []string{userList, audit.SourceRoles},
		needs:   dfnsOperation("Auth:Users:Read", "count the other users who can create personal tokens"),
		offline: "other users may have personal tokens that are not in these files",
	},
	{
		name: audit.SourcePolicies, read: readPolicies, optional: true, after: []string{audit.SourceUsers}, behind: []string{audit.SourceActionLog},
		needs:   dfnsOperation("Policies:Read", "find the wallets that no policy guards"),
		offline: "add a saved reply of GET /v2/policies to --from",
	},
	{
		name: audit.SourceWallets, read: readWallets, optional: true, after: []string{audit.SourcePolicies, riskyAssignments},
		needs:   dfnsOperation("Wallets:Read", "find the wallets that no policy guards"),
		offline: "add a saved reply of GET /wallets to --from",
	},
	{
		name: audit.SourceWatched, read: readWatched,
		needs: awsAccess("grant secretsmanager:ListSecrets, and GetSecretValue under the watch prefix, to use the lent tokens"),
	},
	{
		name: audit.SourceAssignments, read: readAssignments, optional: true, after: []string{riskyAssignments}, behind: []string{audit.SourceWallets},
		needs:   dfnsOperation("Permissions:Read and Permissions:Assignments:Read", "find other users' tokens by their roles"),
		offline: "add saved replies of GET /permissions and GET /permissions/{id}/assignments to --from",
	},
	{
		// It matters least, so it comes last.
		name: audit.SourceKinds, read: readKinds, optional: true, after: []string{audit.SourceActionLog, audit.SourceWallets, audit.SourceAssignments},
		needs: dfnsOperation("Auth:Logs:Read", "tell keys from passkeys in the action log"),
	},
	{name: audit.SourceLoginKeys, read: readLoginKeys, needs: knownUser},
}

// The names of the steps.
const (
	userList         = "user-list"
	allTokens        = "all-tokens"
	riskyAssignments = "risky-assignments"
	lastAudit        = "last-audit"
)

// steps is the work that several sources share. It runs as they do, and has no line in the coverage.
var steps = []source{
	{name: userList, read: listUsers},
	{name: lastAudit, read: readLastReport, withoutDfns: true},
	{name: "departed-users", read: findDeparted, after: []string{userList, allTokens, lastAudit}, behind: []string{audit.SourceActionLog}},
	{name: riskyAssignments, read: readRiskyAssignments, after: []string{audit.SourceUsers, audit.SourceSecrets, lastAudit}, behind: []string{audit.SourceActionLog}},
	// Waiting for the login keys puts their requests ahead of the log's and the roles', which may use up the budget.
	{name: allTokens, read: joinTokens, after: []string{audit.SourcePATs, audit.SourceServiceAccounts, audit.SourceWatched, audit.SourceLoginKeys}},
}
