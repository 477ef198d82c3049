package history

import (
	"encoding/json"
	"strings"
	"time"
)

// The kinds of line, by their msg.
const (
	Minted        = "token minted"
	Rotation      = "rotation"
	Archived      = "token archived"
	Checked       = "secrets checked"
	cleanupFailed = "cleanup failed"
	tickDropped   = "tick dropped"
	// RunFailed is what Lambda, and not patrol, writes of a run that failed as a whole.
	RunFailed = "run failed"
)

// Line is one line of the log. A field that its kind or its release lacks is empty.
type Line struct {
	At        time.Time `json:"-"` // by CloudWatch
	Msg       string    `json:"msg"`
	RequestID string    `json:"requestId"`
	Secret    string    `json:"secret"`

	// The token that was minted or archived, or that a Rotation leaves the secret with.
	TokenID      string    `json:"tokenId"`
	PermissionID string    `json:"permissionId"`
	OrgID        string    `json:"orgId"`
	IssuedAt     time.Time `json:"issuedAt"`
	ExpiresAt    time.Time `json:"expiresAt"`

	// Minted only.
	CredID       string `json:"credId"`
	UserID       string `json:"userId"`
	BearerSHA256 string `json:"bearerSha256"`

	// Rotation only, but that RunFailed has an Error too.
	Outcome           string    `json:"outcome"`
	Reason            string    `json:"reason"`
	Error             string    `json:"error"`
	Step              string    `json:"step"`
	PreviousTokenID   string    `json:"previousTokenId"`
	PreviousExpiresAt time.Time `json:"previousExpiresAt"`
	Revoked           []string  `json:"revoked"`
	Dead              bool      `json:"dead"` // an earlier tick found the token of no use
	// These two say that the run found no token in the secret. NoTokenSince is when its value was written, or else when it was made.
	NoTokenSince    time.Time `json:"noTokenSince"`
	SecretCreatedAt time.Time `json:"secretCreatedAt"`

	// Checked only. Each secret that the run listed is in one of three lists, by its name without Prefix.
	// Nearly every run has the same lists, so they are left undecoded.
	Prefix    string          `json:"prefix"`
	Working   json.RawMessage `json:"working"`
	Down      json.RawMessage `json:"down"`
	Unchecked json.RawMessage `json:"unchecked"`
	// ReplacedUnchecked is the ids of the tokens that the run replaced early or on time, and did not see to be active.
	ReplacedUnchecked []string `json:"replacedUnchecked"`

	// Archived only: "expired", "never stored" or "revoked".
	Why string `json:"why"`
}

// lambdaFailures are the words by which Lambda says that a run was cut short.
var lambdaFailures = []string{"Task timed out", "Status: timeout", "Status: error"}

// parse reads a message. It reports false for one that is neither patrol's nor a failure, such as Lambda's START.
func parse(at time.Time, message string) (Line, bool) {
	line := Line{At: at}
	if strings.HasPrefix(message, "{") && json.Unmarshal([]byte(message), &line) == nil && line.Msg != "" {
		return line, true
	}
	line = Line{At: at, Msg: RunFailed}
	if start := strings.Index(message, `{"errorMessage"`); start >= 0 { // after the runtime's own date
		var returned struct{ ErrorMessage string }
		err := json.Unmarshal([]byte(message[start:]), &returned)
		line.Error = returned.ErrorMessage
		return line, err == nil
	}
	for _, words := range lambdaFailures {
		if start := strings.Index(message, words); start >= 0 {
			line.Error = "Lambda stopped the function: " + strings.Join(strings.Fields(message[start:]), " ")
			return line, true
		}
	}
	return line, false
}
