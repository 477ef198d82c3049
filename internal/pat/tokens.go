package pat

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"
	"time"
)

// Token is a token as Dfns lists it: with no expiry, no last use and no bearer.
// Older replies leave CredID and Fingerprint empty.
type Token struct {
	ID          string    `json:"tokenId"`
	Name        string    `json:"name"`
	Kind        string    `json:"kind"`
	Active      bool      `json:"isActive"`
	Created     time.Time `json:"dateCreated"`
	OrgID       string    `json:"orgId"`
	UserID      string    `json:"linkedUserId"`
	CredID      string    `json:"credId"`
	Fingerprint string    `json:"publicKey"`
	Roles       []Role    `json:"permissionAssignments"`
}

// Role is what the API calls a permission. Operations is nil when the reply left it out.
type Role struct {
	ID         string   `json:"permissionId"`
	Name       string   `json:"permissionName"`
	Operations []string `json:"operations"`
}

const tokensPath = "/auth/pats"

func tokenPath(id string) string { return tokensPath + "/" + url.PathEscape(id) }

// What older Dfns deployments want of a user. Today's want nothing to list or archive.
const (
	OlderList    = "Auth:Users:Read"
	OlderArchive = "Auth:Users:Update"
	OlderCreate  = "Auth:Apps:Create and Auth:Types:Pat"
)

// needing gives the two causes, if Dfns forbade call itself.
func needing(operation, call string, err error) error {
	if refusal := refusalOf(err, call); refusal != nil && refusal.Status == http.StatusForbidden {
		return fmt.Errorf("%w; older Dfns deployments want %s for this: add it to the caller's role; or, %s", err, operation, AddressFix)
	}
	return err
}

// Change sends an idempotent write to a token, with a new user action for each attempt.
func (s *Session) Change(ctx context.Context, w Write) error {
	return needing(OlderArchive, w.String(), s.client.retry(ctx, transient, func() error {
		action, err := s.Sign(ctx, w)
		if err != nil {
			return err
		}
		return s.client.send(ctx, request{method: w.Method, path: w.Path, body: w.Body, bearer: s.bearer, action: action}, intoToken(&Token{}))
	}))
}

// intoToken reads a reply that must be a token. Any other is not Dfns's, whatever its status.
func intoToken(token *Token) reader {
	return func(body io.Reader) error {
		err := into(token)(body)
		if err == nil && token.ID == "" {
			err = errors.New("it is not a token")
		}
		return err
	}
}

// List returns the caller's own tokens.
func (s *Session) List(ctx context.Context) ([]Token, error) {
	list, err := s.list(ctx, tokensPath)
	return list.Tokens, needing(OlderList, http.MethodGet+" "+tokensPath, err)
}

// Get returns one token.
func (s *Session) Get(ctx context.Context, id string) (Token, error) {
	var token Token
	err := s.call(ctx, request{method: http.MethodGet, path: tokenPath(id)}, intoToken(&token))
	return token, needing(OlderList, http.MethodGet+" "+tokenPath(id), err)
}

// ErrWrongState means that Dfns would not archive a token, as it may not one that
// is archived already. But it says the same of one that is only deactivated.
var ErrWrongState = errors.New("it is archived already, or only deactivated, and Dfns does not say which: look in the dashboard as its owner, and archive it there")

var (
	saysArchived = regexp.MustCompile(`(?i)\b(is|was|been|already) archived\b`)
	hedges       = regexp.MustCompile(`(?i)deactiv|inactive|\b(or|not)\b`)
)

// Archive ends a token for good. It returns nil only on Dfns's own word: that it has archived the token, had before, or has no such token.
func (s *Session) Archive(ctx context.Context, id string) error {
	if err := s.ArchiveExisting(ctx, id); !errors.Is(err, ErrNoSuchToken) {
		return err
	}
	return nil
}

// ErrNoSuchToken means that the caller's user has no such token. It may be archived already, or be another user's.
var ErrNoSuchToken = errors.New("Dfns has no such token for this user") //nolint:staticcheck // a name

// ArchiveExisting is Archive, but for a token that Dfns does not know it returns ErrNoSuchToken.
func (s *Session) ArchiveExisting(ctx context.Context, id string) error {
	w := Write{http.MethodDelete, tokenPath(id), noFields}
	err := s.Change(ctx, w)
	refusal := refusalOf(err, w.String())
	if refusal == nil || !refusal.fromDfns {
		return err
	}
	switch refusal.Status {
	case http.StatusNotFound, http.StatusGone:
		return ErrNoSuchToken
	case http.StatusBadRequest, http.StatusConflict, http.StatusPreconditionFailed, http.StatusUnprocessableEntity:
		if saysArchived.MatchString(refusal.Message) && !hedges.MatchString(refusal.Message) {
			return nil
		}
		return fmt.Errorf("%w; %w", err, ErrWrongState)
	}
	return err
}

// ArchiveNamed archives the token called name, if Dfns lists one.
func (s *Session) ArchiveNamed(ctx context.Context, name string) error {
	tokens, err := s.List(ctx)
	for _, token := range tokens {
		if token.Name == name {
			return s.Archive(ctx, token.ID)
		}
	}
	return err
}
