package sandbox

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"net/http"
	"slices"
	"time"
)

func (s *Sandbox) loginInit(x exchange) *refusal {
	var in struct {
		OrgID    string `json:"orgId"`
		Username string `json:"username"`
	}
	if err := strictJSON(x.body, &in); err != nil {
		return err
	}
	i := slices.IndexFunc(s.users, func(u *User) bool { return u.Username == in.Username && !u.ServiceAccount })
	if in.OrgID != OrgID || i < 0 {
		return refuse(http.StatusUnauthorized, "Not Authorized.")
	}
	return s.offer(x, &challenge{purpose: "login", user: s.users[i], keys: s.users[i].keys})
}

func (s *Sandbox) login(x exchange) *refusal {
	c, err := s.answered(x, "login")
	if err != nil {
		return err
	}
	if s.needsSecondFactor {
		return refuse(http.StatusUnauthorized, "Not Authorized.")
	}
	var reply struct {
		Token       string `json:"token,omitempty"`
		SSOClientID string `json:"ssoClientId,omitempty"`
	}
	if c.user.SSO {
		reply.SSOClientID = "sandbox"
	} else {
		reply.Token = s.newBearer(&principal{user: c.user, expires: s.clock.Now().Add(15 * time.Minute)})
	}
	return writeJSON(x.w, reply)
}

func (s *Sandbox) logout(x exchange) *refusal {
	if err := strictJSON(x.body, &struct{}{}); err != nil || x.who.token != nil {
		return refuse(http.StatusBadRequest, "only a login can log out, and only itself")
	}
	delete(s.bearers, bearerOf(x.r))
	return writeJSON(x.w, struct {
		Message string `json:"message"`
	}{"success"})
}

func (s *Sandbox) enrolInit(x exchange) *refusal {
	var in struct {
		Kind string `json:"credentialKind"`
		Code string `json:"code"`
	}
	if err := strictJSON(x.body, &in); err != nil {
		return err
	}
	code := s.codes[in.Code]
	delete(s.codes, in.Code)
	if in.Kind != "Key" || !s.clock.Now().Before(code.expires) {
		return refuse(http.StatusUnauthorized, "the code is unknown, used or expired")
	}
	type user struct {
		ID          string `json:"id"`
		Name        string `json:"name"`
		DisplayName string `json:"displayName"`
	}
	reply := s.open(&challenge{purpose: "enrol", user: s.user(code.userID)})
	return writeJSON(x.w, struct {
		challengeReply
		Kind      string     `json:"kind"`
		Params    []struct{} `json:"pubKeyCredParams"`
		Temporary string     `json:"temporaryAuthenticationToken"`
		User      user       `json:"user"`
	}{reply, "Key", []struct{}{}, reply.Identifier, user{code.userID, s.user(code.userID).Username, s.user(code.userID).Username}})
}

func (s *Sandbox) enrol(x exchange) *refusal {
	var in struct {
		Identifier string `json:"challengeIdentifier"`
		Kind       string `json:"credentialKind"`
		Name       string `json:"credentialName"`
		Info       struct {
			CredID          string `json:"credId"`
			ClientData      string `json:"clientData"`
			AttestationData string `json:"attestationData"`
		} `json:"credentialInfo"`
	}
	if err := strictJSON(x.body, &in); err != nil {
		return err
	}
	c, clientData, err := s.take(in.Identifier, "enrol", in.Info.ClientData, "key.create")
	if err != nil {
		return err
	}
	var attestation struct {
		PublicKey string `json:"publicKey"`
		Signature string `json:"signature"`
	}
	raw, _ := base64.RawURLEncoding.DecodeString(in.Info.AttestationData)
	if err := strictJSON(raw, &attestation); err != nil {
		return err
	}
	key := parsePublicKey(attestation.PublicKey)
	signature, _ := hex.DecodeString(attestation.Signature)
	if !verify(key, fmt.Appendf(nil, `{"clientDataHash":"%x","publicKey":%q}`, sha256.Sum256(clientData), attestation.PublicKey), signature) {
		return refuse(http.StatusUnauthorized, "the attestation is not valid")
	}
	if c.user.keys[in.Info.CredID] != nil {
		return refuse(http.StatusConflict, "the credential exists")
	}
	c.user.keys[in.Info.CredID] = key
	return writeJSON(x.w, struct {
		ID           string `json:"credentialId"`
		UUID         string `json:"credentialUuid"`
		Created      string `json:"dateCreated"`
		Active       bool   `json:"isActive"`
		Kind         string `json:"kind"`
		Name         string `json:"name"`
		Origin       string `json:"origin"`
		PublicKey    string `json:"publicKey"`
		RelyingParty string `json:"relyingPartyId"`
	}{ID: in.Info.CredID, UUID: newID("cr"), Created: stamp(s.clock.Now()), Active: true, Kind: "Key", Name: in.Name, PublicKey: fingerprint(attestation.PublicKey)})
}

// RequireSecondFactor sets whether a login needs more than a key. Only the challenge says so: the refusal does not.
func (s *Sandbox) RequireSecondFactor(required bool) {
	defer s.lock()()
	s.needsSecondFactor = required
}

// Enroll registers a KMS key for patrol's user, as if it had been done earlier.
func (s *Sandbox) Enroll(keyID string) {
	defer s.lock()()
	key := s.key(keyID)
	sum := sha256.Sum256(key.der())
	s.user(UserID).keys[base64.RawURLEncoding.EncodeToString(sum[:])] = key.signer.Public()
}
