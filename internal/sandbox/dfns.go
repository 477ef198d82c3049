package sandbox

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
)

// principal is whoever holds a bearer: a logged-in user, or one of a user's tokens.
type principal struct {
	user    *User
	token   *Token // nil for a login
	expires time.Time
	used    bool
}

// exchange is one Dfns request that has passed its route's checks.
type exchange struct {
	w    http.ResponseWriter
	r    *http.Request
	body []byte
	who  *principal
}

// What a route asks of its caller.
const (
	public = iota
	bearer
	userAction
)

func (s *Sandbox) dfnsRoutes() *http.ServeMux {
	readTokens, changeTokens := s.quirks.tokenOperations()
	if s.quirks.TokensNeedPermissions {
		s.grant(RoleMinter, readTokens, changeTokens)
	}
	mux := http.NewServeMux()
	for _, route := range []struct {
		pattern   string
		needs     int
		operation string
		serve     func(exchange) *refusal
	}{
		{"POST /auth/login/init", public, "", s.loginInit},
		{"POST /auth/login", public, "", s.login},
		{"PUT /auth/logout", bearer, "", s.logout},
		{"POST /auth/credentials/code/init", public, "", s.enrolInit},
		{"POST /auth/credentials/code/verify", public, "", s.enrol},
		{"POST /auth/action/init", bearer, "", s.actionInit},
		{"POST /auth/action", bearer, "", s.action},
		{"POST /auth/pats", userAction, "Auth:Pats:Create", s.createToken},
		{"GET /auth/pats", bearer, readTokens, s.listTokens},
		{"GET /auth/pats/{id}", bearer, readTokens, s.onToken(func(*Token) {})},
		{"PUT /auth/pats/{id}", userAction, changeTokens, s.updateToken},
		{"PUT /auth/pats/{id}/activate", userAction, changeTokens, s.onToken(func(t *Token) { t.Inactive = false })},
		{"PUT /auth/pats/{id}/deactivate", userAction, changeTokens, s.onToken(func(t *Token) { t.Inactive = true })},
		{"DELETE /auth/pats/{id}", userAction, changeTokens, s.onToken(func(t *Token) { t.Archived, t.ArchivedAt = true, s.clock.Now() })},
		{"GET /auth/service-accounts", bearer, "Auth:ServiceAccounts:Read", s.listServiceAccounts},
		{"GET /auth/users", bearer, "Auth:Users:Read", s.listUsers},
		{"GET /auth/users/{id}", bearer, "Auth:Users:Read", s.getUser},
		{"GET /auth/action/logs", bearer, "Auth:Logs:Read", s.actionLog},
		{"GET /auth/action/logs/{id}", bearer, "Auth:Logs:Read", s.actionLogEntry},
		{"GET /permissions/{id}", bearer, "Permissions:Read", s.getRole},
		{"GET /wallets", bearer, "Wallets:Read", s.listWallets},
		{"POST /wallets/{id}/transfers", userAction, "Wallets:Transfers:Create", s.transfer},
		{"POST /wallets/{id}/documents", userAction, "Wallets:Transfers:Create", s.upload},
	} {
		mux.HandleFunc(route.pattern, func(w http.ResponseWriter, r *http.Request) {
			x := exchange{w: w, r: r}
			x.body, _ = io.ReadAll(r.Body) // already in memory
			err := s.admit(&x, route.needs, route.operation)
			if err == nil {
				err = route.serve(x)
			}
			if err != nil {
				s.writeError(w, Dfns, err)
			}
		})
	}
	return mux
}

func (s *Sandbox) admit(x *exchange, needs int, operation string) *refusal {
	if err := s.spendQuota(x.w.Header()); err != nil {
		return err
	}
	if err := s.checkNonce(x.r.Header); err != nil {
		return err
	}
	if needs == public {
		if x.r.Header.Get("Authorization") != "" {
			return refuse(http.StatusBadRequest, "this call takes no bearer")
		}
		return nil
	}
	now := s.clock.Now()
	who := s.bearers[bearerOf(x.r)]
	if who == nil || who.user.Inactive || !now.Before(who.expires) ||
		who.token != nil && (!who.token.Works(now) || now.Before(who.token.Created.Add(s.quirks.NewTokenDelay))) {
		return refuse(http.StatusUnauthorized, "Not Authorized.")
	}
	x.who, who.used = who, true
	if who.token != nil {
		who.token.LastUsed = now
	}
	if needs == userAction {
		if err := s.spend(*x); err != nil {
			return err
		}
	}
	if operation != "" && !s.may(who, operation) {
		return refuse(http.StatusForbidden, "not authorized to perform %s", operation)
	}
	return nil
}

func bearerOf(r *http.Request) string {
	return strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
}

// may reports whether both the user and the token's role, if it has one, hold operation.
func (s *Sandbox) may(who *principal, operation string) bool {
	return slices.Contains(s.operations(who.user.Roles...), operation) &&
		(who.token == nil || who.token.Role == "" || slices.Contains(s.operations(who.token.Role), operation))
}

func (s *Sandbox) checkNonce(h http.Header) *refusal {
	if !s.quirks.Legacy {
		return nil
	}
	var nonce struct {
		Date time.Time `json:"date"`
		UUID string    `json:"uuid"`
	}
	text, _ := base64.RawURLEncoding.DecodeString(h.Get("X-Dfns-Nonce"))
	if h.Get("X-Dfns-Appid") == "" || strictJSON(text, &nonce) != nil || len(nonce.UUID) != 36 || s.nonces[nonce.UUID] {
		return refuse(http.StatusBadRequest, "an app id and a fresh nonce are required")
	}
	s.nonces[nonce.UUID] = true
	return nil
}

// strictJSON refuses unknown fields, as Dfns does.
func strictJSON[T any](data []byte, into *T) *refusal {
	dec := json.NewDecoder(bytes.NewReader(data))
	dec.DisallowUnknownFields()
	if err := dec.Decode(into); err != nil {
		return refuse(http.StatusBadRequest, "invalid body: %v", err)
	}
	return nil
}

func (s *Sandbox) newBearer(who *principal) string {
	token := s.issue(who.user.ID, who.expires)
	s.bearers[token] = who
	return token
}

// issue returns a new JWT in the form of Dfns's own.
func (s *Sandbox) issue(userID string, expires time.Time) string {
	type metadata struct {
		OrgID  string `json:"orgId"`
		UserID string `json:"userId"`
	}
	token, _ := jwt.NewWithClaims(jwt.SigningMethodHS256, struct { // HMAC signing cannot fail
		jwt.RegisteredClaims
		Metadata metadata `json:"https://custom/app_metadata"`
	}{
		jwt.RegisteredClaims{ID: newID("jt"), IssuedAt: jwt.NewNumericDate(s.clock.Now()), ExpiresAt: jwt.NewNumericDate(expires)},
		metadata{OrgID, userID},
	}).SignedString(s.jwtKey)
	s.issued = append(s.issued, token)
	return token
}

// items is the shape of every Dfns list.
type items[T any] struct {
	Items []T    `json:"items"`
	Next  string `json:"nextPageToken,omitempty"`
}

func stamp(t time.Time) string { return t.UTC().Format("2006-01-02T15:04:05.000Z") }
