package trace

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

const (
	// mintedWithin is the furthest that a token's log line or version is from its issue: the longest run, and some skew.
	mintedWithin = 20 * time.Minute
	// recently is the part of the log that is searched first. CloudWatch scans all that it is asked for, and someone is waiting.
	recently = 36 * time.Hour
	// mostVersions bounds the older versions that one search reads.
	mostVersions = 1000
)

// records is what AWS keeps of patrol's tokens: the secrets' versions, and the function's log.
// The zero value is for a trace without AWS, and knows nothing.
type records struct {
	env     settings.Env
	store   *managed.Store
	secrets []managed.Secret
	listErr error
	current []Token
	seen    []Token // every sighting so far
	// unsearched says what could not be searched. It matters only while a token's secret is not known.
	unsearched []string
}

// openRecords reads every secret's current version.
func openRecords(ctx context.Context, env settings.Env) *records {
	r := &records{env: env, store: managed.NewStore(env.AWS, env.SecretPrefix)}
	r.secrets, r.listErr = r.store.List(ctx)
	r.missed("Secrets Manager", r.listErr)
	readings := r.store.Currents(ctx, r.secrets)
	var unread []string
	var err error
	for _, secret := range r.secrets {
		if reading := readings[secret.ARN]; reading.Err != nil {
			unread, err = append(unread, secret.Name), reading.Err
		} else if held := heldBy(secret, reading.Version); held != nil {
			r.current, r.seen = append(r.current, held[0]), append(r.seen, held...)
		}
	}
	r.missed("The value of "+text.Some(unread, 3), err)
	return r
}

func (r *records) missed(what string, err error) {
	if err != nil {
		r.unsearched = append(r.unsearched, sentence(what, err))
	}
}

// heldBy returns a version's token, and the one that it replaced.
func heldBy(secret managed.Secret, version managed.Version) []Token {
	s, err := dfnscreds.Parse(version.Value.Reveal())
	if err != nil {
		return nil
	}
	return withPrevious(Token{
		ID: s.TokenID, CredID: s.CredID, Secrets: []string{secret.Name}, Roles: onlyRole(s.PermissionID), OrgID: s.OrgID, UserID: s.UserID,
		IssuedAt: s.IssuedAt, ExpiresAt: s.ExpiresAt, fingerprint: pat.Fingerprint(s.AuthToken), bearer: s.AuthToken, baseURL: s.BaseURL,
	}, s.PreviousTokenID, time.Time{})
}

func loggedBy(line history.Line) []Token {
	switch {
	case line.TokenID == "":
		return nil
	case line.Msg == history.Archived:
		return []Token{{ID: line.TokenID, ArchivedAt: line.At}}
	case line.Secret == "":
		return nil
	}
	var rotatedAt time.Time
	if line.Outcome == string(rotation.Rotated) {
		rotatedAt = line.At
	}
	return withPrevious(Token{
		ID: line.TokenID, CredID: line.CredID, Secrets: []string{line.Secret}, Roles: onlyRole(line.PermissionID), OrgID: line.OrgID, UserID: line.UserID,
		IssuedAt: line.IssuedAt, ExpiresAt: line.ExpiresAt, fingerprint: line.BearerSHA256, loggedAt: rotatedAt,
	}, line.PreviousTokenID, line.PreviousExpiresAt)
}

func withPrevious(token Token, id string, expiresAt time.Time) []Token {
	if id == "" {
		return []Token{token}
	}
	return []Token{token, {ID: id, Secrets: token.Secrets, ExpiresAt: expiresAt, hearsay: true}}
}

func onlyRole(id string) []Role {
	if id == "" {
		return nil
	}
	return []Role{{ID: id}}
}

// patrolUser returns the id of patrol's user, or "".
func (r *records) patrolUser() (id string) {
	var newest time.Time
	for _, token := range r.current {
		if token.IssuedAt.After(newest) {
			id, newest = token.UserID, token.IssuedAt
		}
	}
	return id
}

func (r *records) has(name string) bool {
	return slices.ContainsFunc(r.secrets, func(secret managed.Secret) bool { return secret.Name == name })
}

// find returns the token asked for, or one with no ID. It stops at the first source that tells all.
func (r *records) find(ctx context.Context, q Query) Token {
	token := r.best(q)
	if r.store != nil && token.fingerprint == "" {
		r.searchLog(ctx, q)
		if token = r.best(q); token.fingerprint == "" {
			r.searchVersions(ctx, q, token)
		}
	}
	return r.best(q)
}

func (r *records) best(q Query) Token { return append(merged(r.seen, q.is), Token{})[0] }

// searchLog finds a bearer by its expiry, which the lines of every release have. Nothing else of it goes to AWS.
func (r *records) searchLog(ctx context.Context, q Query) {
	if r.env.RotateLogGroup == "" {
		r.missed("The function's log", fmt.Errorf("deploy this version and pass --stack, or set %s", settings.RotateLogGroup.Env))
		return
	}
	claims := pat.ClaimsOf(q.Bearer)
	term, until := cmp.Or(q.TokenID, q.CredID, pat.Fingerprint(q.Bearer)), r.env.Clock.Now().Add(mintedWithin)
	since := until.Add(-recently)
	if !claims.ExpiresAt.IsZero() {
		term = claims.ExpiresAt.Format(time.RFC3339)
	}
	if !claims.IssuedAt.IsZero() {
		since, until = claims.IssuedAt.Add(-mintedWithin), claims.IssuedAt.Add(mintedWithin)
	}
	err := r.readLog(ctx, term, since, until)
	if err == nil && claims.IssuedAt.IsZero() && r.best(q).fingerprint == "" {
		err = r.readLog(ctx, term, time.Time{}, since)
	}
	if err == nil && r.best(q).Secrets == nil {
		var reach history.Reach
		if reach, err = history.Open(r.env.AWS, r.env.RotateLogGroup).Reach(ctx, r.env.Clock.Now()); err == nil && !claims.IssuedAt.After(reach.Start) {
			r.missed("The function's log before "+text.Minute(reach.Start), errors.New(reach.Why))
		}
	}
	r.missed("The function's log", err)
}

func (r *records) readLog(ctx context.Context, term string, since, until time.Time) error {
	lines, err := history.Open(r.env.AWS, r.env.RotateLogGroup).Search(ctx, term, since, until)
	for _, line := range lines {
		// A later line can take an archive back, and after an error that line may be unread.
		if line.Msg != history.Archived || err == nil && !line.Retracted(lines) {
			r.seen = append(r.seen, loggedBy(line)...)
		}
	}
	return err
}

// archivedAt returns when the function archived a token that had not expired, if its log says so.
func (r *records) archivedAt(ctx context.Context, token Token) time.Time {
	if r.store == nil || r.env.RotateLogGroup == "" || token.Secrets == nil {
		return time.Time{}
	}
	now := r.env.Clock.Now()
	_ = r.readLog(ctx, token.ID, token.IssuedAt, clock.Earliest(now.Add(mintedWithin), token.ExpiresAt)) // Dfns is asked too
	return r.best(Query{TokenID: token.ID}).ArchivedAt
}

// searchVersions reads the older versions that could hold the token, newest first. They have what a run from the CLI minted.
func (r *records) searchVersions(ctx context.Context, q Query, known Token) {
	type secretVersion struct {
		secret managed.Secret
		managed.Version
	}
	claims := pat.ClaimsOf(q.Bearer)
	expiry := cmp.Or(claims.ExpiresAt, known.ExpiresAt)
	var versions []secretVersion
	var mu sync.Mutex
	var group errgroup.Group
	group.SetLimit(8)
	for _, secret := range r.secrets {
		if known.Secrets != nil && !slices.Contains(known.Secrets, secret.Name) {
			continue
		}
		group.Go(func() error {
			all, err := r.store.History(ctx, secret.ARN)
			mu.Lock()
			defer mu.Unlock()
			for _, version := range all {
				inTime := (expiry.IsZero() || version.Created.Before(expiry)) && (claims.IssuedAt.IsZero() || version.Created.Sub(claims.IssuedAt).Abs() <= mintedWithin)
				if inTime && !version.Has(managed.Current) {
					versions = append(versions, secretVersion{secret, version})
				}
			}
			return err
		})
	}
	err := group.Wait()
	slices.SortFunc(versions, func(a, b secretVersion) int { return b.Created.Compare(a.Created) })
	for some := range slices.Chunk(versions[:min(len(versions), mostVersions)], 8) {
		for _, v := range some {
			group.Go(func() error {
				version, err := r.store.Version(ctx, v.secret.ARN, v.ID)
				mu.Lock()
				defer mu.Unlock()
				r.seen = append(r.seen, heldBy(v.secret, version)...)
				return err
			})
		}
		if err = group.Wait(); r.best(q).fingerprint != "" {
			return
		}
	}
	if err == nil && len(versions) > mostVersions {
		err = fmt.Errorf("only the newest %d of %d were read: a bearer narrows the search", mostVersions, len(versions))
	}
	r.missed("The secrets' older versions", err)
}

// SecretsOf returns the secrets that a token was minted for or stored in, from AWS alone.
// If there are none, unsearched says where it could not look.
func SecretsOf(ctx context.Context, env settings.Env, tokenID string) (secrets, unsearched []string) {
	r := openRecords(ctx, env)
	return r.find(ctx, Query{TokenID: tokenID}).Secrets, r.unsearched
}
