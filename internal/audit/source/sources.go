package source

import (
	"context"

	"github.com/patrol-rotator/patrol/internal/audit"
)

// source is one thing that the audit reads, and one line of the report's coverage.
type source struct {
	name string
	// permission is what must be granted. A source without one is never denied: a refusal fails it.
	permission permission

	// read is the live reader. It puts what it finds into the reading, and returns the coverage's detail, or an error, which
	// may be a skip or a cutShort. Nothing is locked, so of the other sources' results it may touch only those that it comes after.
	read func(context.Context, *reading) (detail string, err error)
	// after names the sources and steps that must have ended first, however they ended. It may not lead in a circle.
	after []string
	// behind is like after, but only for a budget below the default, where the others' requests must go first.
	behind []string
	// optional means that running out of requests or time skips the rest of it, and does not fail the audit.
	// The reader then keeps what it got, and its detail says how far that goes.
	optional    bool
	withoutDfns bool // it is read even when there is no Dfns session

	saved savedReader
}

// savedReader reads a source from saved JSON. A source that cannot be saved has at most missing.
type savedReader struct {
	// field is one that only this source's items have. A file is of the source that its first item is of,
	// or else of the one whose name it has, as an empty wallets.json has.
	field string
	// add keeps one item, and says which list it is of.
	add func(*SavedLists, decodeItem) (listID, error)
	// cover puts what was kept into the inventory, after the sources above it. It returns what read does, or errNotGiven.
	cover func(*SavedLists, *audit.Inventory) (detail string, err error)
	// missing says what to supply when no file holds the source. With none, an audit of files does not mention the source.
	missing string
}

const (
	withoutSecrets = "without the managed secrets, a name in patrol's form is taken at its word, and long lives and overdue rotations go unseen"
	auditWithAWS   = "audit a stack, with --stack or its settings; " + withoutSecrets
)

// sources is in the order that reports show them. Each one's comment names the facts that it gives.
var sources = []source{
	{ // The tokens of the audit's own user, with each one's name, key, state, age and roles.
		name: audit.SourcePATs,
		read: readPersonalTokens,
		saved: savedReader{
			field: "tokenId", add: addSavedToken, cover: coverSavedPersonalTokens,
			missing: "add a saved reply of GET /auth/pats to --from, and name it pats.json if its list is empty",
		},
	},
	{ // The same of the service accounts' tokens.
		name:       audit.SourceServiceAccounts,
		permission: dfnsOperation("Auth:ServiceAccounts:Read", "audit the service accounts' tokens"),
		read:       readServiceAccounts,
		saved: savedReader{
			field: "userInfo", add: addSavedToken, cover: coverSavedServiceAccounts,
			missing: "add a saved reply of GET /auth/service-accounts to --from, and name it service-accounts.json if its list is empty",
		},
	},
	{ // The operations of the roles that a token or a user only names.
		name:       audit.SourceRoles,
		permission: dfnsOperation("Permissions:Read", "learn the operations of %s"),
		read:       readRoles, after: []string{allTokens, userList},
		saved: savedReader{
			field: "operations", add: addSavedRole, cover: coverSavedRoles,
			missing: "add a saved reply of GET /permissions to --from; only the operations in the files are known",
		},
	},
	{ // Which tokens patrol manages, and each secret's life, pause and revocation.
		name:       audit.SourceSecrets,
		permission: awsAccess("grant secretsmanager:ListSecrets; " + withoutSecrets),
		read:       readSecrets, withoutDfns: true,
		saved: savedReader{missing: auditWithAWS},
	},
	{ // Where each token wrote, and which credentials other users signed with. A saved log is CSV, which SavedLog reads.
		name:       audit.SourceActionLog,
		permission: dfnsOperation("Auth:Logs:Read", "find unused write operations"),
		read:       readActionLog, after: []string{allTokens, userList},
		saved: savedReader{missing: "pass --logs to look for unused writes"},
	},
	{ // The employees: their names, their rights, and who can create tokens.
		name:       audit.SourceUsers,
		permission: dfnsOperation("Auth:Users:Read", "count the other users who can create personal tokens"),
		read:       readTokenMakers, after: []string{userList, audit.SourceRoles},
		saved: savedReader{missing: "audit live, with Auth:Users:Read, to learn the users and their rights; other users may have personal tokens that are not in these files"},
	},
	{ // The Dfns policies that can block a signature or hold it for approval.
		name:       audit.SourcePolicies,
		permission: dfnsOperation("Policies:Read", "find the wallets that no policy guards"),
		read:       readPolicies, optional: true, after: []string{audit.SourceUsers}, behind: []string{audit.SourceActionLog},
		saved: savedReader{
			field: "activityKind", add: addSavedPolicy, cover: coverSavedPolicies,
			missing: "add a saved reply of GET /v2/policies to --from",
		},
	},
	{ // The wallets that the organisation can sign with, and their tags and keys.
		name:       audit.SourceWallets,
		permission: dfnsOperation("Wallets:Read", "find the wallets that no policy guards"),
		read:       readWallets, optional: true, after: []string{audit.SourcePolicies, riskyAssignments},
		saved: savedReader{
			field: "custodial", add: addSavedWallet, cover: coverSavedWallets,
			missing: "add a saved reply of GET /wallets to --from",
		},
	},
	{ // The tokens of the users who lent the audit a read-only token, and whether each lent token works.
		name:       audit.SourceWatched,
		permission: awsAccess("grant secretsmanager:ListSecrets, and GetSecretValue under the watch prefix, to use the lent tokens"),
		read:       readWatched,
	},
	{ // The tokens that no list shows, with their roles and when they got them.
		name:       audit.SourceAssignments,
		permission: dfnsOperation("Permissions:Read and Permissions:Assignments:Read", "find other users' tokens by their roles"),
		read:       readAssignments, optional: true, after: []string{riskyAssignments}, behind: []string{audit.SourceWallets},
		saved: savedReader{
			field: "identityId", add: addSavedAssignment, cover: coverSavedAssignments,
			missing: "add saved replies of GET /permissions and GET /permissions/{id}/assignments to --from",
		},
	},
	{ // Which other users sign with a key, and so may have a token. It matters least, so it comes last.
		name:       audit.SourceKinds,
		permission: dfnsOperation("Auth:Logs:Read", "tell keys from passkeys in the action log"),
		read:       readKinds, optional: true, after: []string{audit.SourceActionLog, audit.SourceWallets, audit.SourceAssignments},
	},
	{ // The keys that can log in as patrol's user.
		name:       audit.SourceLoginKeys,
		permission: knownUser,
		read:       readLoginKeys,
	},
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
