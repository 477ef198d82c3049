package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
)

// ReportVersion is the version of the report's JSON.
const ReportVersion = 1

// Report is the outcome of one audit.
type Report struct {
	Version     int        `json:"version"`
	GeneratedAt time.Time  `json:"generatedAt"`
	OrgID       string     `json:"orgId,omitempty"`     // empty if nothing that was read names one organisation
	Backdated   bool       `json:"backdated,omitempty"` // GeneratedAt is before the lists were read
	Complete    bool       `json:"complete"`
	Reach       *Reach     `json:"reach,omitempty"` // nil in the reports of earlier releases
	Past        Past       `json:"patrolTokens,omitzero"`
	Policy      PolicyUsed `json:"policy,omitzero"` // zero in the reports of earlier releases
	MaxAgeDays  float64    `json:"maxAgeDays"`
	Coverage    []Coverage `json:"coverage"`
	Tokens      []TokenRow `json:"tokens"` // by id
	Roles       []RoleRow  `json:"roles"`
	Findings    []Finding  `json:"findings"`       // worst first
	Fixes       []Fix      `json:"fixes,omitzero"` // ranked by what each clears; nil in the reports of earlier releases
	Allowed     []Excuse   `json:"allowed,omitempty"`
	Warnings    []string   `json:"warnings,omitempty"`
	Notices     []Notice   `json:"notices,omitempty"`

	Revocations []Revocation `json:"revocations,omitempty"` // by secret
	// Unknown says why some rules could not be decided. It is nil in the reports of earlier releases.
	Unknown []MissingFact `json:"unknown,omitzero"`
	// OpenWallets is what any token with an unguarded-funds finding could empty. It is nil in the reports of earlier releases.
	OpenWallets []OpenWallet `json:"openWallets,omitzero"`
	RoleMutes   []RoleMute   `json:"roleMutes,omitempty"`
	// OutOfSight is for the next audit: the tokens that an earlier one listed, and whose list this one did not read.
	OutOfSight []ListedToken `json:"outOfSight,omitempty"`

	// Compare sets these.
	PolicyChanged bool      `json:"policyChanged,omitempty"`
	PreviousAt    time.Time `json:"previousAt,omitzero"`
	Resolved      []Finding `json:"resolved,omitempty"`
	Unchecked     []Finding `json:"unchecked,omitempty"` // earlier findings that this audit could neither confirm nor rule out

	// Unnotified holds the ids of findings and notices whose notification is still owed.
	Unnotified []string `json:"unnotified,omitempty"`

	sight sight         // from Evaluate, for Compare
	mutes *presentMutes // likewise
}

// PolicyUsed identifies the policy that an audit judged by.
type PolicyUsed struct {
	Source string `json:"source"` // a file's name, an s3:// URL, or "default"
	SHA256 string `json:"sha256"` // of what it says, so that comments and layout do not count
}

// MissingFact is something that the audit could not learn, and the rules that are unknown without it.
type MissingFact struct {
	ID     string   `json:"id"` // a source's name, if that source was not read
	Rules  []string `json:"rules"`
	Reason string   `json:"reason"` // a sentence
	Remedy string   `json:"remedy"` // what to grant or supply, in a sentence
	// Tokens is how many of the report's tokens have a rule unknown for this reason.
	// The fact may also bear on tokens, people or keys that the report lacks, so this can be zero.
	Tokens int `json:"tokens"`
}

// OpenWallet is a mainnet wallet that no policy guards, and that hotWallets does not accept.
type OpenWallet struct {
	ID     string `json:"id"`
	Name   string `json:"name,omitempty"`
	Reason string `json:"reason"` // why no policy stops a transfer from it, in sentences
	// Unchecked means that an earlier audit found it open, and this one could not tell.
	Unchecked bool `json:"unchecked,omitempty"`
	New       bool `json:"new,omitempty"` // the last report did not have it
}

// RoleMute is a mute that names a role.
type RoleMute struct {
	RoleID     string `json:"roleId"`
	Rule       string `json:"rule"`
	PolicyLine int    `json:"policyLine"`
	Tokens     int    `json:"tokens"` // how many have a finding that it mutes
}

// The sources of an audit.
const (
	SourcePATs            = "pats"
	SourceServiceAccounts = "service-accounts"
	SourceRoles           = "roles"
	SourceSecrets         = "secrets"
	SourceActionLog       = "action-log"
	SourceUsers           = "users"
	SourceWatched         = "watched-users"
	SourceKinds           = "credential-kinds"
	SourceLoginKeys       = "login-keys"
	SourceAssignments     = "assignments"
	SourcePolicies        = "policies"
	SourceWallets         = "wallets"
)

// Status is what became of a source.
type Status string

// The statuses.
const (
	Read    Status = "read"
	Denied  Status = "denied"
	Failed  Status = "failed"
	Skipped Status = "skipped"
)

// Coverage says what the audit saw of one source.
type Coverage struct {
	Source string `json:"source"`
	Status Status `json:"status"`
	Detail string `json:"detail"`
	// CutShort means that the source was asked for, and that a limit, the budget or the time stopped it before its end.
	CutShort bool `json:"cutShort,omitempty"`
}

// TokenRow is one token of the inventory.
type TokenRow struct {
	ID             string    `json:"tokenId"`
	Name           string    `json:"name"`
	Source         string    `json:"source"`
	UserID         string    `json:"userId,omitempty"`
	ServiceAccount string    `json:"serviceAccount,omitempty"`
	Owner          string    `json:"owner,omitempty"`     // a watched user's name
	OwnerName      string    `json:"ownerName,omitempty"` // of any personal token's user, if it is known
	Lent           bool      `json:"lent,omitempty"`      // its owner lent it to the audit
	Secret         string    `json:"secret,omitempty"`
	Active         bool      `json:"active"`
	CreatedAt      time.Time `json:"createdAt"`
	ExpiresAt      time.Time `json:"expiresAt,omitzero"` // known only for patrol's tokens, from their names
	Roles          []string  `json:"roles"`              // ids
	Privilege      Privilege `json:"privilege"`
	// WroteTo is the paths of its writes in the usage window. It is nil if the log does not speak for the token.
	WroteTo []string `json:"wroteTo,omitzero"`

	// FailedRules is the rules that it breaks, muted or not. A secret's tokens share one finding, which names only one of them.
	FailedRules []string `json:"failedRules,omitempty"`
	// UnknownRules is the rules that could not be decided for it. In the reports of earlier releases it is nil, which is not empty.
	UnknownRules []string `json:"unknownRules,omitzero"`
	MissingFacts []string `json:"missingFacts,omitempty"` // the ids of the entries of Report.Unknown that say why
	// WasInactive means that only its roles show it now, and that it was deactivated when a list last showed it.
	WasInactive bool `json:"wasInactive,omitempty"`
	// StandsFor is set on a row for so many tokens that only their role's assignments show. Its ID is the role's.
	StandsFor int `json:"standsFor,omitempty"`
}

// RoleRow is a role that some token has. Operations is null if they could not be learnt.
type RoleRow struct {
	ID         string   `json:"id"`
	Name       string   `json:"name"`
	Operations []string `json:"operations"`
}

// Privilege is the most that a token can do.
type Privilege string

// The privileges.
const (
	Reads       Privilege = "read"
	Writes      Privilege = "write"
	MovesFunds  Privilege = "funds"
	Administers Privilege = "admin"
	Unknown     Privilege = "unknown"
)

// Finding is one rule firing for one token, managed secret, user or credential.
type Finding struct {
	ID         string   `json:"id"`
	Rule       string   `json:"rule"`
	Severity   Severity `json:"severity"`
	TokenID    string   `json:"tokenId"`
	TokenName  string   `json:"tokenName"`
	Secret     string   `json:"secret,omitempty"`
	Source     string   `json:"source"`
	Message    string   `json:"message"`
	Fix        string   `json:"fix"`
	Muted      bool     `json:"muted"`
	MuteReason string   `json:"muteReason,omitempty"`
	MuteUntil  string   `json:"muteUntil,omitempty"`
	New        bool     `json:"new,omitempty"`
	// Provisional means that a missing fact could disprove it, so its rule is also among its token's unknown ones. It is never New.
	Provisional bool `json:"provisional,omitempty"`

	// Compare sets these three.
	FirstSeenAt time.Time `json:"firstSeenAt,omitzero"`
	// SeenEarlier means that FirstSeenAt is only the date of a report of an earlier release, and that the finding is older.
	SeenEarlier bool   `json:"seenEarlier,omitempty"`
	Worse       string `json:"worse,omitempty"` // for a finding that is new because it got worse, a sentence that says how

	StandsFor int `json:"standsFor,omitempty"` // as its token's row has it

	// The next audit needs these to tell what changed, or to apply a mute.
	RoleID     string   `json:"roleId,omitempty"`     // the token's only role, unless the token is a managed secret's
	Operations []string `json:"operations,omitempty"` // for over-permissioned, those that the policy forbids
	SharedWith []string `json:"sharedWith,omitempty"` // for shared-key, the users whose personal tokens have the key
	// WorstSeverity is set while the finding rests on part of the facts, and was more severe when it had more of them.
	WorstSeverity Severity `json:"worstSeverity,omitempty"`

	// OwnerName is set for any hand-made personal token whose user's name is known.
	OwnerName string `json:"ownerName,omitempty"`

	UserID string `json:"userId,omitempty"` // of a personal token, and for the rules about credentials
	Owner  string `json:"owner,omitempty"`  // for a watched user's token, and for the rules about credentials
	CredID string `json:"credId,omitempty"` // only for the rules about credentials
}

// Subject is what to call the thing that the finding is about.
func (f Finding) Subject() string {
	return cmp.Or(f.Secret, f.TokenName, f.Owner, f.TokenID)
}

// Severity is how urgent a finding is.
type Severity string

// The severities.
const (
	Critical Severity = "critical"
	High     Severity = "high"
	Medium   Severity = "medium"
	Low      Severity = "low"
)

// Severities lists them, worst first.
var Severities = []Severity{Critical, High, Medium, Low}

func (s Severity) rank() int { return slices.Index(Severities, s) }

// AtLeast reports whether s is as bad as other, or worse.
func (s Severity) AtLeast(other Severity) bool { return s.rank() <= other.rank() }

// Totals counts findings. A muted one counts only as muted.
type Totals struct {
	Counts
	Muted    int `json:"muted"`
	New      int `json:"new"`
	Resolved int `json:"resolved"`
}

// Totals counts the report's findings.
func (r Report) Totals() Totals {
	t := Totals{Resolved: len(r.Resolved)}
	for _, f := range r.Findings {
		if f.Muted {
			t.Muted++
			continue
		}
		t.add(f.Severity)
		if f.New {
			t.New++
		}
	}
	return t
}

func (t Totals) String() string {
	s := fmt.Sprintf("%d critical, %d high, %d medium, %d low", t.Critical, t.High, t.Medium, t.Low)
	if t.Muted > 0 {
		s += fmt.Sprintf(", %d muted", t.Muted)
	}
	return s
}

// Err says which sources failed, or returns nil if the report is complete.
func (r Report) Err() error {
	var failures []string
	for _, c := range r.Coverage {
		if c.Status == Failed {
			failures = append(failures, c.Source+": "+c.Detail)
		}
	}
	if failures == nil {
		return nil
	}
	return fmt.Errorf("the audit is incomplete: %s", strings.Join(failures, "; "))
}
