package audit

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
)

// Action is one signed write in the action log. Any field may be empty.
type Action struct{ UserID, CredID, Path string }

// Usage is where some tokens have written, by the action log. Its size follows
// the number of tokens, and not of rows. It is not safe for concurrent use.
type Usage struct {
	From, To time.Time
	// OnlyUser is set when a saved log names one user, and so may have been filtered to them.
	OnlyUser string

	// Both are keyed by id in lower case.
	credentials     map[string]*credentialUse
	hasUnattributed map[string]bool // for each token's user, whether an action of theirs names no credential
}

type credentialUse struct {
	seen        bool
	hasPathless bool     // an action of its gives no path
	userID      string   // as the log has it
	paths       []string // as catalog.PathOf gives them
}

// NewUsage starts an empty record of what these tokens did between two times.
func NewUsage(tokens []Token, from, to time.Time) *Usage {
	usage := &Usage{From: from, To: to, credentials: map[string]*credentialUse{}, hasUnattributed: map[string]bool{}}
	for _, token := range tokens {
		usage.credentials[strings.ToLower(token.CredID)] = &credentialUse{}
		usage.hasUnattributed[strings.ToLower(token.UserID)] = false
	}
	return usage
}

// Record notes an action, if it bears on one of the tokens. Recording one twice does no harm.
func (u *Usage) Record(action Action) {
	if action.CredID == "" {
		userID := strings.ToLower(action.UserID)
		if _, hasTokens := u.hasUnattributed[userID]; hasTokens && userID != "" {
			u.hasUnattributed[userID] = true
		}
		return
	}
	use := u.credentials[strings.ToLower(action.CredID)]
	if use == nil {
		return
	}
	if !use.seen {
		use.seen, use.userID = true, strings.Clone(action.UserID)
	}
	use.hasPathless = use.hasPathless || !strings.HasPrefix(action.Path, "/")
	if path := catalog.PathOf(action.Path); path != "" && !slices.Contains(use.paths, path) {
		use.paths = append(use.paths, path)
	}
}

// SpeaksFor reports whether the log's silence about one of the tokens would mean anything.
// The log names credentials as cr-…, and older tokens list theirs in another form.
func (u *Usage) SpeaksFor(token *Token) bool {
	if u == nil || token.CredID == "" {
		return false
	}
	use := u.credentials[strings.ToLower(token.CredID)]
	if use == nil {
		return false
	}
	coversUser := u.OnlyUser == "" || strings.EqualFold(u.OnlyUser, cmp.Or(use.userID, token.UserID))
	wouldBeNamed := use.seen || strings.HasPrefix(token.CredID, "cr-")
	return coversUser && wouldBeNamed && !use.hasPathless && !u.hasUnattributed[strings.ToLower(token.UserID)]
}

// pathsOf returns, sorted, where the log shows the token to have written. That is all, if the log speaks for it.
func (u *Usage) pathsOf(token *Token) []string {
	paths := []string{}
	if u != nil && token.CredID != "" {
		if use := u.credentials[strings.ToLower(token.CredID)]; use != nil {
			paths = append(paths, use.paths...)
		}
	}
	slices.Sort(paths)
	return paths
}
