package trace

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

const (
	// DefaultWeeks is how much of a long life is read unless more is asked for. A week costs a request.
	DefaultWeeks = 13
	mostActions  = 100_000
)

// Signed is what Dfns's action log has for a period.
type Signed struct {
	From time.Time `json:"from"`
	To   time.Time `json:"to"`
	// By is "token", or "user" where the log cannot tell the token from its user's other credentials.
	By      string   `json:"by"`
	Actions []Action `json:"actions"` // oldest first
}

// Action is one signed request. The log gives no method.
type Action struct {
	At     time.Time `json:"at,omitzero"`
	Path   string    `json:"path"`
	CredID string    `json:"credId"`
	UserID string    `json:"userId"`
	LogID  string    `json:"logId"`
}

// readSigned reads the action log for the token's life.
func readSigned(ctx context.Context, dfns *readers, patrolUser string, since time.Time, result *Result) {
	token := &result.Token
	user := token.UserID
	if user == "" && token.Secrets != nil { // older lines do not name it
		user = patrolUser
	}
	if token.CredID == "" && user == "" {
		if result.Match != None {
			result.miss("What it signed: the action log goes by credential or user, and neither is known. Trace its bearer, if you have it.")
		}
		return
	}
	// A logged archive may not have happened, so it ends the search only of a life that is too long to read whole.
	to := clock.Earliest(dfns.dfns.Now(), token.ExpiresAt).Add(sameMoment)
	if !token.ArchivedAt.IsZero() && to.AddDate(0, 0, -7*DefaultWeeks).After(token.IssuedAt) {
		to = clock.Earliest(to, token.ArchivedAt.Add(sameMoment))
	}
	from := cmp.Or(since, to.AddDate(0, 0, -7*DefaultWeeks))
	whole := !token.IssuedAt.IsZero() && !from.After(token.IssuedAt)
	if whole {
		from = token.IssuedAt.Add(-sameMoment)
	}
	if !from.Before(to) {
		result.miss("What it signed: its life is not between %s and now. Give an earlier --since.", moment(from))
		return
	}

	// The log names credentials as cr-…, so its silence about any other would mean nothing.
	wouldBeNamed := strings.HasPrefix(token.CredID, "cr-")
	own, users := map[Action]bool{}, map[Action]bool{} // sets, since a row can come twice
	unnamed := false
	err := dfns.any(ctx, func(session *pat.Session) error {
		return source.Signatures(ctx, session, from, to, func(row source.Signature) {
			isUsers := user != "" && strings.EqualFold(row.UserID, user)
			switch {
			case token.CredID != "" && strings.EqualFold(row.CredID, token.CredID):
				keep(own, row)
			case isUsers && !wouldBeNamed:
				keep(users, row)
			case isUsers && row.CredID == "":
				unnamed = true
			}
		})
	})
	if err != nil {
		result.NotSeen = append(result.NotSeen, sentence("What it signed", err))
		result.miss("To see that, set DFNS_AUTH_TOKEN to a bearer whose role has Auth:Logs:Read, and run this again. Or search an export of Dfns's action log for %s, from %s to %s.",
			cmp.Or(token.CredID, user), moment(from), moment(to))
		return
	}

	if len(own) == 0 && !wouldBeNamed && user == "" {
		result.miss("What it signed: the action log goes by a credential id (cr-…) or a user, and neither is known. Trace its bearer, if you have it.")
		return
	}
	signed := &Signed{From: from.UTC(), To: to.UTC(), By: "token"}
	if len(own) == 0 && !wouldBeNamed {
		signed.By, own = "user", users
		result.miss("Which of its user's actions it signed: the action log goes by a credential id (cr-…), and the token's is not known.")
	}
	signed.Actions = slices.AppendSeq([]Action{}, maps.Keys(own))
	slices.SortFunc(signed.Actions, func(a, b Action) int { return cmp.Or(a.At.Compare(b.At), strings.Compare(a.LogID, b.LogID)) })
	result.Signed = signed
	if len(own) > 0 && token.UserID == "" {
		token.UserID = signed.Actions[0].UserID
	}
	if !whole {
		result.miss("What it signed before %s: give an earlier --since. Each week costs a request.", moment(from))
	}
	if unnamed {
		result.miss("Who signed some of its user's actions: the action log names no credential for them.")
	}
	if len(own) == mostActions {
		result.miss("More than %d actions: give a later --since, or export the action log.", mostActions)
	}
}

func keep(actions map[Action]bool, row source.Signature) {
	if len(actions) < mostActions {
		actions[Action{row.At.UTC(), strings.Clone(redact.Text(row.Path)), strings.Clone(row.CredID), strings.Clone(row.UserID), strings.Clone(row.LogID)}] = true
	}
}
