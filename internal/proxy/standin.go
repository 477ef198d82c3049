package proxy

import (
	"crypto/rand"
	"errors"
	"regexp"

	"github.com/golang-jwt/jwt/v5"

	"github.com/patrol-rotator/patrol/internal/redact"
)

// CredID is the credential id that the proxy's challenges offer. A signer may answer with any key.
const CredID = "patrol-stand-in"

// NewBearer returns a random stand-in bearer. It is a JWT with the
// organisation's claim, because Dfns's TypeScript SDK looks for that.
func NewBearer(orgID string) redact.String {
	type metadata struct {
		OrgID string `json:"orgId"`
	}
	token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, struct { // HMAC signing cannot fail
		jwt.RegisteredClaims
		Metadata metadata `json:"https://custom/app_metadata"`
	}{jwt.RegisteredClaims{Issuer: "patrol-proxy", ID: rand.Text()}, metadata{orgID}}).SignedString([]byte(rand.Text()))
	return redact.New(token)
}

var bearerForm = regexp.MustCompile(`^[\w.~+/=-]{32,}$`)

// ParseBearer accepts a stand-in bearer of the operator's choosing. Its error never quotes it.
func ParseBearer(value string) (redact.String, error) {
	if !bearerForm.MatchString(value) {
		return redact.String{}, errors.New("a stand-in token is 32 or more letters, digits or . _ ~ + / = -: make one with `openssl rand -hex 32`")
	}
	return redact.New(value), nil
}
