// Package trace follows a bearer, a token id or a credential id to its secret, its state and what it signed.
// It only reads. A bearer goes nowhere but to the configured Dfns API, and only if it names this organisation.
package trace

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Options is what a trace has beside its settings.
type Options struct {
	// AuthToken is DFNS_AUTH_TOKEN, if that is set.
	AuthToken redact.String
	// WithoutAWS leaves only AuthToken to read with.
	WithoutAWS bool
	// Since is where to start in the action log. By default that is the token's issue, but at most DefaultWeeks back from its end.
	Since time.Time
	// Command returns a patrol command that is safe to paste.
	Command func(verb string, args ...string) string
}

// Run traces one token in the organisation of env. What could not be read is in the result's NotSeen, and is no error.
func Run(ctx context.Context, env settings.Env, q Query, options Options) (Result, error) {
	result := Result{Match: None, Token: q.claimed(), Notes: []string{}, NotSeen: []string{}}
	if !q.Bearer.IsZero() && !strings.EqualFold(result.Token.OrgID, env.User.OrgID) {
		return foreign(result, env.User.OrgID), nil
	}
	client, err := env.Dfns()
	if err != nil {
		return result, err
	}
	aws := &records{}
	if !options.WithoutAWS {
		aws = openRecords(ctx, env)
	}
	dfns := newReaders(ctx, env, client, aws, options.AuthToken)
	search := &search{env: env, aws: aws, dfns: dfns, answers: map[string]answer{}}

	search.identify(ctx, q, &result)
	result.State, result.StateDetail = stateOf(ctx, search, &result.Token)
	readSigned(ctx, dfns, aws.patrolUser(), options.Since, &result)
	search.describe(ctx, &result)
	if result.State == Expired && !result.Token.expired(client.Now()) { // Dfns's replies have shown that this machine's clock is ahead
		result.State, result.StateDetail = stateOf(ctx, search, &result.Token)
	}
	result.doubtProbable(q, search)
	if err := dfns.close(ctx); err != nil {
		result.note("The login that this trace used is left to end by itself: %v.", err)
	}

	result.explain(q, search)
	result.Next = nextSteps(result, search.loginCredential, search.loginBearer, options.Command)
	result.Complete = len(result.NotSeen) == 0 && (result.Match == Exact || result.Match == Probable)
	return result, ctx.Err()
}

// claimed is what the query says of its token, which nothing has verified.
func (q Query) claimed() Token {
	claims := pat.ClaimsOf(q.Bearer)
	short := func(claim string) string { return text.Clip(redact.Text(claim), 100) }
	return Token{ID: q.TokenID, CredID: q.CredID, OrgID: short(claims.OrgID), UserID: short(claims.UserID), IssuedAt: claims.IssuedAt, ExpiresAt: claims.ExpiresAt, bearer: q.Bearer}
}

func foreign(result Result, orgID string) Result {
	result.Match, result.State, result.StateDetail = Foreign, Unknown, "the bearer was sent nowhere"
	if result.Token.OrgID == "" {
		result.note("The bearer names no Dfns organisation: it is not from Dfns, or was changed in copying.")
		result.Next = []Step{{Text: "Copy it again, whole, or find out which service issued it."}}
		return result
	}
	result.note("The bearer is from another organisation: it names %s, and this is %s.", result.Token.OrgID, orgID)
	result.Next = []Step{{Text: "Trace it with that organisation's stack or settings. If that is not yours, tell its owner or Dfns."}}
	return result
}

// explain says how far the answer can be trusted.
func (r *Result) explain(q Query, s *search) {
	token, patrolUser := r.Token, s.aws.patrolUser()
	_, namedLikeOurs := tokenname.Parse(token.Name)
	othersToken := token.ServiceAccount || s.loginCredential || token.UserID != "" && patrolUser != "" && token.UserID != patrolUser
	if token.Secrets == nil && r.Candidates == nil && !othersToken {
		r.NotSeen = append(r.NotSeen, s.aws.unsearched...)
		if s.aws.store == nil && (namedLikeOurs || !token.listed) {
			r.miss("Secrets Manager and the function's log: pass --stack NAME, to learn whether it is patrol's.")
		}
	}
	if r.Match == None || r.Match == Exact && token.UserID == "" && token.Secrets == nil {
		r.NotSeen = append(r.NotSeen, s.unsearched...)
		r.miss("Other people's tokens, and archived ones: Dfns shows a token only to its owner, unless they lend one (`patrol watch`).")
	}
	if r.Match == None && q.CredID != "" && token.UserID != "" {
		r.note("Only the action log shows this credential. It is a token's, or a passkey or key of its user's.")
	}
	if r.State == Unknown && (r.Match == Exact || r.Match == Probable) && !s.loginCredential {
		r.miss("Whether it still works. Its owner can see that in the dashboard, under %s.", audit.TokensPage)
	}
	if q.WithKey {
		r.note("The input also held a private key. With the token's own key, the bearer can sign.")
	}
	for _, secret := range s.aws.secrets {
		if secret.Paused() && slices.Contains(token.Secrets, secret.Name) {
			r.note("%s is paused, so it gets no new token until it is resumed.", secret.Name)
		}
	}
	for _, name := range token.Secrets {
		if s.aws.listErr == nil && !s.aws.has(name) {
			r.note("%s is no longer listed. If it was deleted, see \"Revoke a leaked token\" in the runbook.", name)
		}
	}
	r.note("Reads leave no trace: Dfns logs only what is signed. Assume that all that the role can read was read.")
	r.NotSeen = slices.Compact(r.NotSeen)
}

func (r *Result) note(format string, args ...any) {
	r.Notes = append(r.Notes, redact.Text(fmt.Sprintf(format, args...)))
}

func (r *Result) miss(format string, args ...any) {
	r.NotSeen = append(r.NotSeen, redact.Text(fmt.Sprintf(format, args...)))
}

// sentence says what could not be read, and why.
func sentence(what string, why error) string {
	return redact.Text(what + ": " + strings.Join(strings.Fields(why.Error()), " ") + ".")
}

// owner names a token's user.
func (t Token) owner() string { return cmp.Or(t.Username, t.UserID) }
