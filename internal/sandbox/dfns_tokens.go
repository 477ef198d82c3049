package sandbox

import (
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"slices"
	"time"
)

type assignment struct {
	ID           string   `json:"permissionId"`
	Name         string   `json:"permissionName"`
	AssignmentID string   `json:"assignmentId"`
	Operations   []string `json:"operations,omitempty"`
}

func (s *Sandbox) assignments(roles ...string) []assignment {
	list := []assignment{}
	for _, id := range roles {
		a := assignment{ID: id, Name: s.roles[id].Name}
		if !s.quirks.OmitsOperations {
			a.Operations = s.roles[id].Operations
		}
		list = append(list, a)
	}
	return list
}

type tokenReply struct {
	AccessToken string       `json:"accessToken,omitempty"`
	ID          string       `json:"tokenId"`
	Name        string       `json:"name"`
	Kind        string       `json:"kind"`
	Active      bool         `json:"isActive"`
	Created     string       `json:"dateCreated"`
	OrgID       string       `json:"orgId"`
	UserID      string       `json:"linkedUserId"`
	AppID       string       `json:"linkedAppId"`
	CredID      string       `json:"credId"`
	PublicKey   string       `json:"publicKey"`
	Roles       []assignment `json:"permissionAssignments"`
}

func (s *Sandbox) show(t *Token) tokenReply {
	user := s.user(t.UserID)
	reply := tokenReply{
		ID: t.ID, Name: t.Name, Kind: "Pat", Created: stamp(t.Created), OrgID: OrgID, UserID: t.UserID,
		CredID: t.CredID, PublicKey: t.Fingerprint, Roles: s.assignments(),
		Active: !t.Inactive && !t.Archived && (!s.quirks.InactiveAtExpiry || s.clock.Now().Before(t.Expires)),
	}
	if t.Role != "" {
		reply.Roles = s.assignments(t.Role)
	} else if s.quirks.UnscopedListsRoles {
		reply.Roles = s.assignments(user.Roles...)
	}
	if user.ServiceAccount {
		reply.Kind = "ServiceAccount"
	}
	if s.quirks.Legacy {
		reply.Kind, reply.CredID, reply.PublicKey = "CustomerEmployee", "", ""
	}
	return reply
}

func (s *Sandbox) listed(t *Token) bool {
	return (!t.Archived || s.quirks.ArchivedListed) && (!s.quirks.ExpiredUnlisted || s.clock.Now().Before(t.Expires))
}

func (s *Sandbox) tokensOf(user *User) []tokenReply {
	list := []tokenReply{}
	for _, t := range s.tokens {
		if t.UserID == user.ID && s.listed(t) {
			list = append(list, s.show(t))
		}
	}
	return list
}

func (s *Sandbox) listTokens(x exchange) *refusal {
	return writeJSON(x.w, items[tokenReply]{Items: s.tokensOf(x.who.user)})
}

func (s *Sandbox) onToken(change func(*Token)) func(exchange) *refusal {
	return func(x exchange) *refusal {
		t := s.byID[x.r.PathValue("id")]
		if t == nil || t.UserID != x.who.user.ID || t.Archived {
			return refuse(http.StatusNotFound, "no such token")
		}
		change(t)
		return writeJSON(x.w, s.show(t))
	}
}

// holdsName reports whether t keeps its user's other tokens from having name.
func (s *Sandbox) holdsName(t *Token, name string) bool {
	return t.Name == name && (!t.Archived || s.quirks.ArchivedKeepsName)
}

func (s *Sandbox) validName(name string) bool {
	return name != "" && (s.quirks.LongestName == 0 || len(name) <= s.quirks.LongestName)
}

func (s *Sandbox) updateToken(x exchange) *refusal {
	var in struct {
		Name       *string `json:"name"`
		ExternalID *string `json:"externalId"`
	}
	if err := strictJSON(x.body, &in); err != nil {
		return err
	}
	if in.Name != nil {
		if !s.validName(*in.Name) {
			return refuse(http.StatusBadRequest, "the name is not valid")
		}
		if slices.ContainsFunc(s.tokens, func(t *Token) bool {
			return t.UserID == x.who.user.ID && t.ID != x.r.PathValue("id") && s.holdsName(t, *in.Name)
		}) {
			return refuse(http.StatusConflict, "a token with this name exists")
		}
	}
	return s.onToken(func(t *Token) {
		t.Name, t.ExternalID = *cmp.Or(in.Name, &t.Name), *cmp.Or(in.ExternalID, &t.ExternalID)
	})(x)
}

func (s *Sandbox) createToken(x exchange) *refusal {
	var in struct {
		Name         string `json:"name"`
		PublicKey    string `json:"publicKey"`
		PermissionID string `json:"permissionId"`
		SecondsValid int    `json:"secondsValid"`
		ExternalID   string `json:"externalId"`
	}
	if err := strictJSON(x.body, &in); err != nil {
		return err
	}
	key := parsePublicKey(in.PublicKey)
	role, roleExists := s.roles[in.PermissionID]
	switch {
	case x.who.token != nil:
		return refuse(http.StatusForbidden, "only a logged-in user can create a personal access token")
	case key == nil || !s.validName(in.Name):
		return refuse(http.StatusBadRequest, "the name or the public key is not valid")
	case in.PermissionID != "" && !roleExists:
		return refuse(http.StatusNotFound, "no such permission")
	case !s.quirks.RoleMayExceedUser && slices.ContainsFunc(role.Operations, func(op string) bool { return !s.may(x.who, op) }):
		return refuse(http.StatusForbidden, "the permission grants more than the user holds")
	}
	for _, t := range s.tokens {
		switch {
		case t.UserID != x.who.user.ID:
		case s.quirks.IdempotentExternalID && in.ExternalID != "" && t.ExternalID == in.ExternalID && !t.Archived:
			return s.showNew(x, t)
		case s.holdsName(t, in.Name):
			return refuse(http.StatusConflict, "a token with this name exists")
		}
	}
	t := Token{Name: in.Name, UserID: x.who.user.ID, Role: in.PermissionID, ExternalID: in.ExternalID, Fingerprint: fingerprint(in.PublicKey), Key: key}
	if in.SecondsValid > 0 {
		t.Expires = s.clock.Now().Add(time.Duration(in.SecondsValid) * time.Second)
	}
	if s.tamper != nil {
		s.tamper(&t)
	}
	return s.showNew(x, s.addToken(t))
}

func (s *Sandbox) showNew(x exchange, t *Token) *refusal {
	reply := s.show(t)
	reply.AccessToken = t.Bearer
	return writeJSON(x.w, reply)
}

func fingerprint(publicKey string) string {
	sum := sha256.Sum256([]byte(publicKey))
	return "SHA256:" + base64.RawStdEncoding.EncodeToString(sum[:])
}
