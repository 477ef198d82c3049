// Package watch keeps the read-only tokens that colleagues lend to the audit, and checks that they are fit for it.
package watch

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager"
	"github.com/aws/aws-sdk-go-v2/service/secretsmanager/types"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

// RecoveryDays is how long a removed secret can be restored. It is the least that Secrets Manager allows.
const RecoveryDays = 7

// Store keeps one secret for each user, named by the prefix and the user's id.
type Store struct {
	// EncryptionKey is the customer's KMS key for what Put stores. If it is empty,
	// a new secret gets the account's default key, and an existing one keeps its own.
	EncryptionKey string

	api    *secretsmanager.Client
	reader *managed.Store
	prefix string
}

// NewStore returns the store under prefix. With no prefix, nothing is watched.
func NewStore(cfg aws.Config, prefix string) *Store {
	return &Store{api: secretsmanager.NewFromConfig(cfg), reader: managed.NewStore(cfg, prefix), prefix: prefix}
}

// SecretName is the name of a user's secret.
func (s *Store) SecretName(userID string) string { return s.prefix + userID }

// List returns every lent token, in the order of their secrets' names. A secret
// that cannot be read is returned with Err, and spoils no other. The list can
// lag behind Put and Remove by minutes.
func (s *Store) List(ctx context.Context) ([]Lent, error) {
	if s.prefix == "" {
		return nil, nil
	}
	secrets, err := s.reader.List(ctx)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(secrets, func(a, b managed.Secret) int { return strings.Compare(a.Name, b.Name) })
	readings := s.reader.Currents(ctx, secrets)
	all := make([]Lent, len(secrets))
	for i, secret := range secrets {
		lent, err := Lent{}, readings[secret.ARN].Err
		if err == nil {
			lent, err = decode(secret.ShortName, readings[secret.ARN].Version.Value)
		}
		lent.UserID, lent.SecretName, lent.Err = secret.ShortName, secret.Name, err
		all[i] = lent
	}
	return all, nil
}

// Put stores a user's token in place of any earlier one, even one that was removed.
func (s *Store) Put(ctx context.Context, lent Lent) error {
	if s.prefix == "" || lent.UserID == "" || lent.Bearer.IsZero() {
		return errors.New("a lent token needs a watch prefix, a user and a bearer")
	}
	name := s.SecretName(lent.UserID)
	value, err := lent.encode()
	if err == nil {
		err = s.write(ctx, name, value)
	}
	if err != nil {
		return fmt.Errorf("store %s: %w", name, redact.Error(err, lent.Bearer))
	}
	return nil
}

func (s *Store) write(ctx context.Context, name, value string) error {
	var key *string
	if s.EncryptionKey != "" {
		key = &s.EncryptionKey
	}
	_, err := s.api.CreateSecret(ctx, &secretsmanager.CreateSecretInput{
		Name: &name, SecretString: &value, KmsKeyId: key, Description: aws.String("A read-only Dfns bearer, lent to patrol's audit"),
	})
	if is[*types.InvalidRequestException](err) { // a removed secret keeps its name until its recovery window ends
		if _, restoreErr := s.api.RestoreSecret(ctx, &secretsmanager.RestoreSecretInput{SecretId: &name}); restoreErr != nil {
			return errors.Join(err, restoreErr)
		}
	} else if !is[*types.ResourceExistsException](err) {
		return err
	}
	// Unlike PutSecretValue, this also moves a secret that is older than the stack's key to that key.
	_, err = s.api.UpdateSecret(ctx, &secretsmanager.UpdateSecretInput{SecretId: &name, SecretString: &value, KmsKeyId: key})
	return err
}

// ErrNotWatched means that no token is stored for the user.
var ErrNotWatched = errors.New("no token is lent by that user")

// Resolve returns the user id for what a person typed: an id, a username or a secret's name.
func (s *Store) Resolve(ctx context.Context, user string) (string, error) {
	user = strings.TrimPrefix(user, s.prefix)
	all, err := s.List(ctx)
	var ids, unread []string
	for _, lent := range all {
		if lent.Err != nil {
			unread = append(unread, lent.UserID)
		}
		if user != "" && (strings.EqualFold(lent.UserID, user) || strings.EqualFold(lent.Username, user)) {
			ids = append(ids, lent.UserID)
		}
	}
	switch id := strings.ToLower(user); {
	case len(ids) == 1:
		return ids[0], nil
	case len(ids) > 1:
		return "", fmt.Errorf("%q names more than one user: give one of %s", user, strings.Join(ids, ", "))
	case UserID.MatchString(id): // the list lags, and an id needs none
		return id, nil
	case unread != nil:
		return "", fmt.Errorf("%q may be one of the users whose secrets could not be read (%s): give the user's id", user, text.Some(unread, 5))
	}
	return "", cmp.Or(err, ErrNotWatched)
}

// Remove deletes a user's secret, with a recovery window. It does not need to read it.
func (s *Store) Remove(ctx context.Context, userID string) error {
	if s.prefix == "" {
		return ErrNotWatched
	}
	name := s.SecretName(userID)
	described, err := s.api.DescribeSecret(ctx, &secretsmanager.DescribeSecretInput{SecretId: &name})
	if is[*types.ResourceNotFoundException](err) || err == nil && described.DeletedDate != nil {
		return ErrNotWatched
	}
	if err == nil {
		_, err = s.api.DeleteSecret(ctx, &secretsmanager.DeleteSecretInput{SecretId: described.ARN, RecoveryWindowInDays: aws.Int64(RecoveryDays)})
	}
	if err != nil {
		return fmt.Errorf("delete %s: %w", name, err)
	}
	return nil
}

func is[E error](err error) bool {
	_, ok := errors.AsType[E](err)
	return ok
}

// Lent is one user's lent token.
type Lent struct {
	UserID   string
	Username string // empty if it could not be learnt
	TokenID  string
	OrgID    string
	BaseURL  string // the only place that the bearer may be sent
	Bearer   redact.String
	// ExpiresAt is zero if the bearer does not say.
	ExpiresAt  time.Time
	SecretName string
	// Rotated means that the token's name is in patrol's form. Only Identify sets it.
	Rotated bool
	// Err says why this one secret could not be read or parsed. Only SecretName,
	// and the UserID that the name gives, are set with it.
	Err error
}

func (l Lent) expiredAt(t time.Time) bool { return !l.ExpiresAt.IsZero() && !t.Before(l.ExpiresAt) }

// formatVersion changes only when an earlier release would misread the value. New fields do not change it.
const formatVersion = 1

// stored is a secret's value.
type stored struct {
	Version   int       `json:"version"`
	UserID    string    `json:"userId"`
	Username  string    `json:"username,omitempty"`
	TokenID   string    `json:"tokenId"`
	OrgID     string    `json:"orgId"`
	BaseURL   string    `json:"baseUrl"`
	Bearer    string    `json:"bearer"`
	ExpiresAt time.Time `json:"expiresAt,omitzero"`
}

func (l Lent) encode() (string, error) {
	value, err := json.Marshal(stored{formatVersion, l.UserID, l.Username, l.TokenID, l.OrgID, l.BaseURL, l.Bearer.Reveal(), l.ExpiresAt.UTC()})
	return string(value), err
}

var errNotLent = errors.New("the secret does not hold a lent token: replace it with `patrol watch add`, or delete it with `patrol watch remove`")

// decode reads the value of userID's secret. Its errors quote nothing from the value.
func decode(userID string, value redact.String) (Lent, error) {
	var s stored
	err := json.Unmarshal([]byte(value.Reveal()), &s)
	switch {
	case s.Version > formatVersion:
		return Lent{}, fmt.Errorf("the secret is in format %d, which a later patrol wrote: upgrade this one", s.Version)
	case err != nil || s.Version != formatVersion || s.Bearer == "":
		return Lent{}, errNotLent
	case s.UserID != userID:
		return Lent{}, errors.New("the secret holds another user's token than its name says: delete it with `patrol watch remove`, and lend the token with `patrol watch add`")
	}
	return Lent{UserID: s.UserID, Username: s.Username, TokenID: s.TokenID, OrgID: s.OrgID, BaseURL: s.BaseURL, Bearer: redact.New(s.Bearer), ExpiresAt: s.ExpiresAt}, nil
}
