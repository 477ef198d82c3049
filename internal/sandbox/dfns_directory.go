package sandbox

import (
	"cmp"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"
)

type userReply struct {
	ID             string       `json:"userId"`
	Username       string       `json:"username"`
	Name           string       `json:"name"`
	Kind           string       `json:"kind"`
	OrgID          string       `json:"orgId"`
	CredentialUUID string       `json:"credentialUuid"`
	Active         bool         `json:"isActive"`
	Registered     bool         `json:"isRegistered"`
	SSORequired    bool         `json:"isSSORequired"`
	ServiceAccount bool         `json:"isServiceAccount"`
	Roles          []assignment `json:"permissionAssignments"`
}

func (s *Sandbox) showUser(u *User) userReply {
	return userReply{
		ID: u.ID, Username: u.Username, Name: u.Username, Kind: "CustomerEmployee", OrgID: OrgID,
		Active: !u.Inactive, Registered: true, SSORequired: u.SSO, ServiceAccount: u.ServiceAccount, Roles: s.assignments(u.Roles...),
	}
}

func (s *Sandbox) listServiceAccounts(x exchange) *refusal {
	type account struct {
		User   userReply    `json:"userInfo"`
		Tokens []tokenReply `json:"accessTokens"`
	}
	list := []account{}
	for _, u := range s.users {
		if u.ServiceAccount {
			list = append(list, account{s.showUser(u), s.tokensOf(u)})
		}
	}
	return writeJSON(x.w, items[account]{Items: list})
}

func (s *Sandbox) listUsers(x exchange) *refusal {
	list := []userReply{}
	for _, u := range s.users {
		if !u.ServiceAccount {
			list = append(list, s.showUser(u))
		}
	}
	limit, _ := strconv.Atoi(x.r.URL.Query().Get("limit"))
	list, next := page(list, x.r.URL.Query().Get("paginationToken"), min(cmp.Or(limit, 50), 200))
	return writeJSON(x.w, items[userReply]{list, next})
}

// page returns up to size items from the place that token marks, and the token for the rest.
func page[T any](all []T, token string, size int) ([]T, string) {
	start, _ := strconv.Atoi(token)
	if all = all[min(max(start, 0), len(all)):]; size <= 0 || len(all) <= size {
		return all, ""
	}
	return all[:size], strconv.Itoa(start + size)
}

func (s *Sandbox) getUser(x exchange) *refusal {
	if u := s.user(x.r.PathValue("id")); u != nil {
		return writeJSON(x.w, s.showUser(u))
	}
	return refuse(http.StatusNotFound, "no such user")
}

func (s *Sandbox) getRole(x exchange) *refusal {
	role, ok := s.roles[x.r.PathValue("id")]
	if !ok {
		return refuse(http.StatusNotFound, "no such permission")
	}
	now := stamp(s.clock.Now())
	return writeJSON(x.w, struct {
		ID         string   `json:"id"`
		Name       string   `json:"name"`
		Operations []string `json:"operations"`
		Status     string   `json:"status"`
		Immutable  bool     `json:"isImmutable"`
		Archived   bool     `json:"isArchived"`
		Created    string   `json:"dateCreated"`
		Updated    string   `json:"dateUpdated"`
	}{ID: role.ID, Name: role.Name, Operations: role.Operations, Status: "Active", Created: now, Updated: now})
}

// actionLog has both the older limit on the range and the newer one on rows.
func (s *Sandbox) actionLog(x exchange) *refusal {
	from, fromErr := time.Parse(time.RFC3339, x.r.URL.Query().Get("startTime"))
	to, toErr := time.Parse(time.RFC3339, x.r.URL.Query().Get("endTime"))
	if fromErr != nil || toErr != nil || to.Before(from) || to.Sub(from) > 7*24*time.Hour {
		return refuse(http.StatusBadRequest, "startTime and endTime must span at most 7 days")
	}
	var csv strings.Builder
	csv.WriteString("Date Performed,Audit Log ID,User ID,Username,Primary Credential ID,Action Path,Summary\n")
	room := cmp.Or(s.quirks.LogRowLimit, 100_000)
	for i, a := range s.log {
		if a.At.Before(from) || !a.At.Before(to) {
			continue
		}
		if room--; room < 0 {
			x.w.Header().Set("X-Dfns-Result-Truncated", "true")
			csv.WriteString("# TRUNCATED at the row limit\n")
			break
		}
		fmt.Fprintf(&csv, "%s,uj-%d,%s,%s,%s,%s,\"Signed, with a key\"\n", stamp(a.At), i, a.UserID, s.user(a.UserID).Username, a.CredID, a.Path)
	}
	if s.quirks.LogAsJSON {
		return writeJSON(x.w, csv.String())
	}
	x.w.Header().Set("Content-Type", "text/csv")
	_, _ = x.w.Write([]byte(csv.String()))
	return nil
}

// actionLogEntry shows one row of the log, with the credential that signed it.
func (s *Sandbox) actionLogEntry(x exchange) *refusal {
	i, err := strconv.Atoi(strings.TrimPrefix(x.r.PathValue("id"), "uj-"))
	if err != nil || i < 0 || i >= len(s.log) {
		return refuse(http.StatusNotFound, "no such audit log")
	}
	type assertion struct {
		AuthenticatorData string `json:"authenticatorData"`
		ClientData        string `json:"clientData"`
		Signature         string `json:"signature"`
	}
	type credential struct {
		ID        string    `json:"id"`
		Kind      string    `json:"kind"`
		PublicKey string    `json:"publicKey"`
		Assertion assertion `json:"assertion"`
	}
	action, kind := s.log[i], "Key"
	if action.Passkey {
		kind = "Fido2"
	}
	return writeJSON(x.w, struct {
		ID          string     `json:"id"`
		Action      string     `json:"action"`
		ActionToken string     `json:"actionToken"`
		UserID      string     `json:"userId"`
		Username    string     `json:"username"`
		Performed   string     `json:"datePerformed"`
		Credential  credential `json:"firstFactorCredential"`
	}{
		ID: x.r.PathValue("id"), Action: action.Path, UserID: action.UserID, Username: s.user(action.UserID).Username,
		Performed: stamp(action.At), Credential: credential{ID: action.CredID, Kind: kind},
	})
}
