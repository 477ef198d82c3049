package dfnscreds

import (
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// WithSDK suits the Transport to a client that signs for itself, as Dfns's SDKs
// do. credID is the credential id that the client's signer was given. That id
// and the signer's key can be anything, since neither reaches Dfns.
//
//   - The Transport answers the client's /auth/action/init and /auth/action itself,
//     and signs the write that follows. A write then costs Dfns 3 requests and not 9.
//   - It signs file uploads.
//   - If Dfns refuses a step of the signing, as with 429, that reply is the
//     response. Signing is not retried: the client decides.
func WithSDK(credID string) Option { return func(t *Transport) { t.sdk = &sdkSigner{credID} } }

// sdkSigner is the signer of a client that signs for itself.
type sdkSigner struct{ credID string }

// challengeForm takes the challenge, its identifier and a credential id as JSON.
const challengeForm = `{"challenge":%q,"challengeIdentifier":%q,` +
	`"allowCredentials":{"key":[{"type":"public-key","id":%s}],"passwordProtectedKey":[],"webauthn":[]},` +
	`"supportedCredentialKinds":[{"kind":"Key","factor":"first","requiresSecondFactor":false}],` +
	`"userVerification":"required","attestation":"none","externalAuthenticationUrl":""}`

// answer returns the reply to a step of the client's own signing, and nil for
// any other request. It keeps and checks nothing, because what it hands out opens nothing.
func (s sdkSigner) answer(req *http.Request) *http.Response {
	var body string
	switch req.Method + " " + req.URL.EscapedPath() {
	case "POST /auth/action/init":
		credID, _ := json.Marshal(s.credID) // a string always encodes
		body = fmt.Sprintf(challengeForm, rand.Text(), rand.Text(), credID)
	case "POST /auth/action":
		body = `{"userAction":"patrol-signs-the-write-itself"}`
	default:
		return nil
	}
	return &http.Response{
		Status: "200 OK", StatusCode: http.StatusOK, Proto: "HTTP/1.1", ProtoMajor: 1, ProtoMinor: 1,
		Header: http.Header{"Content-Type": {"application/json"}},
		Body:   io.NopCloser(strings.NewReader(body)), ContentLength: int64(len(body)),
	}
}
