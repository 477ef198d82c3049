package dfnscreds

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
)

// FormatVersion is the version of the secret format that this package reads and writes.
const FormatVersion = 1

// Sensitive is a bearer or a private key. It prints as [redacted] under fmt,
// slog and encoding/json. Its Reveal method returns the text.
type Sensitive = redact.String

// Secret is the value of a managed secret. It holds PrivateKey, or else KMSKeyID and KMSAlgorithm.
type Secret struct {
	Version      int       `json:"version"`
	BaseURL      string    `json:"baseUrl"`
	AppID        string    `json:"appId,omitempty"` // only for older Dfns deployments
	OrgID        string    `json:"orgId"`
	UserID       string    `json:"userId"`
	TokenID      string    `json:"tokenId"`
	PermissionID string    `json:"permissionId"`
	AuthToken    Sensitive `json:"authToken"`
	CredID       string    `json:"credId"`
	PrivateKey   Sensitive `json:"privateKey,omitzero"` // PKCS#8 PEM
	KMSKeyID     string    `json:"kmsKeyId,omitempty"`
	KMSAlgorithm string    `json:"kmsAlgorithm,omitempty"`
	IssuedAt     time.Time `json:"issuedAt"`
	ExpiresAt    time.Time `json:"expiresAt"`

	// SecondsValid and SigningKey are the tags that the token was minted for,
	// and PreviousTokenID is the token that it replaced. Rotation keeps them to
	// save itself calls. Consumers need none of them.
	SecondsValid    int    `json:"secondsValid,omitempty"`
	SigningKey      string `json:"signingKey,omitempty"`
	PreviousTokenID string `json:"previousTokenId,omitempty"`
}

// The reasons why a value is not a Secret.
var (
	ErrEmpty   = errors.New("the secret holds no token yet")
	ErrDamaged = errors.New("the secret's token is incomplete")
	ErrForeign = errors.New("the secret holds data that patrol did not write")
	ErrNewer   = errors.New("the secret was written by a newer patrol")
)

// Parse reads a secret's value. Its error wraps ErrEmpty, ErrDamaged,
// ErrForeign or ErrNewer, and never quotes the value.
func Parse(value string) (Secret, error) {
	data := []byte(strings.TrimSpace(strings.TrimPrefix(value, "\ufeff")))
	if len(data) == 0 {
		return Secret{}, ErrEmpty
	}
	var fields map[string]json.RawMessage
	if json.Unmarshal(data, &fields) != nil || fields == nil {
		return Secret{}, ErrForeign
	}
	// The console's key/value editor saves every number as a string.
	var number json.Number
	_ = json.Unmarshal(fields["version"], &number)
	version, _ := number.Float64()
	switch {
	case len(fields) == 0:
		return Secret{}, ErrEmpty
	case version > FormatVersion:
		return Secret{}, fmt.Errorf("%w (format %g, and this one reads %d): upgrade", ErrNewer, version, FormatVersion)
	case version != FormatVersion || fields["tokenId"] == nil || fields["authToken"] == nil:
		return Secret{}, ErrForeign
	}
	var s Secret
	if json.Unmarshal(data, &s) != nil {
		return Secret{}, fmt.Errorf("%w: a field has the wrong type", ErrDamaged)
	}
	if field := s.badField(); field != "" {
		return Secret{}, fmt.Errorf("%w: %s is missing or wrong", ErrDamaged, field)
	}
	return s, nil
}

func (s Secret) badField() string {
	_, urlErr := pat.CleanBaseURL(s.BaseURL)
	switch {
	case urlErr != nil:
		return "baseUrl"
	case s.TokenID == "":
		return "tokenId"
	case s.AuthToken.IsZero():
		return "authToken"
	case s.PrivateKey.IsZero() == (s.KMSKeyID == ""):
		return "privateKey or kmsKeyId"
	case s.KMSKeyID != "" && s.KMSAlgorithm == "":
		return "kmsAlgorithm"
	case s.IssuedAt.IsZero() || !s.ExpiresAt.After(s.IssuedAt):
		return "issuedAt or expiresAt"
	}
	return ""
}

// Encode returns the value to store, with the bearer and the private key in
// the clear. json.Marshal redacts them.
func (s Secret) Encode() ([]byte, error) {
	return json.Marshal(struct { //nolint:gosec // this is the one place that means to
		Secret
		AuthToken  string `json:"authToken"`
		PrivateKey string `json:"privateKey,omitempty"`
	}{s, s.AuthToken.Reveal(), s.PrivateKey.Reveal()})
}

// RotatesAt is the middle of the token's life, from which patrol replaces it.
func (s Secret) RotatesAt() time.Time { return s.IssuedAt.Add(s.ExpiresAt.Sub(s.IssuedAt) / 2) }

// Expired reports whether the token's life is over at now.
func (s Secret) Expired(now time.Time) bool { return !now.Before(s.ExpiresAt) }
