package trace

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

func (t Token) expired(now time.Time) bool { return !t.ExpiresAt.IsZero() && !now.Before(t.ExpiresAt) }

// stateOf says whether a token works and how that is known, and adds to it what it learns on the way.
// A refusal alone never shows that a token is gone for good.
func stateOf(ctx context.Context, s *search, token *Token) (State, string) {
	answer := s.present(ctx, *token)
	if answer.accepted {
		for _, listed := range merged(answer.tokens, Query{TokenID: token.ID}.is) {
			token.learn(listed)
		}
		token.ArchivedAt = time.Time{}
		return Works, "Dfns accepts its bearer"
	}
	token.ArchivedAt = cmp.Or(token.ArchivedAt, s.aws.archivedAt(ctx, *token))
	refused, expired := pat.TurnedAway(answer.err), token.expired(s.dfns.dfns.Now())
	elsewhere := token.baseURL != "" && token.baseURL != s.env.APIURL
	// Earlier releases logged an archive for a gateway's 404 too, so the log alone settles it only if Dfns can say no more.
	settled := expired || elsewhere || token.active || refused && !token.ArchivedAt.IsZero()
	absent := !settled && gone(ctx, s, token)
	if token.active && !expired {
		token.ArchivedAt = time.Time{}
	}
	switch {
	case !token.ArchivedAt.IsZero() && !token.expired(token.ArchivedAt):
		return Archived, "patrol archived it, for good"
	case expired:
		return Expired, "it can never work again"
	case elsewhere:
		return Unknown, "it is for " + token.baseURL + ", which is not the configured Dfns API"
	case absent:
		return Archived, "Dfns no longer has it"
	}

	if token.listed && !token.active {
		return Deactivated, "Dfns lists it as inactive, and it may be switched back on"
	} else if refused {
		account := s.account(ctx, token.UserID)
		token.Username = cmp.Or(token.Username, redact.Text(account.Username))
		if account.ID != "" && !account.Active {
			return Deactivated, "its user is deactivated, and it may work again if they are reactivated"
		}
	}
	switch {
	case token.active && refused:
		return Unknown, "Dfns lists it as active, and yet refuses its bearer"
	case token.active && token.ExpiresAt.IsZero():
		return Works, "Dfns lists it as active, but does not say whether it has expired"
	case token.active:
		return Works, "Dfns lists it as active"
	case refused:
		return Unknown, "Dfns refuses the bearer now. The token is archived, or only deactivated, or the bearer was changed in copying"
	case answer.err != nil:
		return Unknown, redact.Text(fmt.Sprint("assume that it works: ", answer.err))
	}
	return Unknown, "assume that it works"
}

// doubtProbable keeps a bearer from passing for dead because a token that it only resembles is.
func (r *Result) doubtProbable(q Query, s *search) {
	if r.Match != Probable || r.State != Archived && r.State != Deactivated {
		return
	}
	if !q.claimed().expired(s.dfns.dfns.Now()) && !pat.TurnedAway(s.answers[pat.Fingerprint(q.Bearer)].err) {
		r.State, r.StateDetail = Unknown, fmt.Sprintf("assume that it works: its probable token is %s, but Dfns gave no answer about the bearer itself", r.State)
	}
}

// gone asks for the token as its owner, since Dfns tells anyone else that there is none.
func gone(ctx context.Context, s *search, token *Token) bool {
	if token.ID == "" || token.UserID == "" || token.ServiceAccount {
		return false
	}
	for _, successor := range s.aws.current {
		if successor.ID != token.ID && slices.Contains(token.Secrets, successor.Secrets[0]) {
			s.dfns.add(successor.Secrets[0], successor.bearer, successor.baseURL).ownOnly = true
		}
	}
	return pat.Absent(s.dfns.as(ctx, token.UserID, func(session *pat.Session) error {
		listed, err := session.Get(ctx, token.ID)
		if err == nil {
			token.learn(listedToken(listed))
		}
		return err
	}))
}
