package job_test

import (
	"bytes"
	"fmt"
	"net/http"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/managed/tokenname"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
)

// richOrg breaks every rule, with tokens of every kind.
type richOrg struct {
	org
	policy   string
	tokens   map[string]fakedfns.Token // the hand-made ones, by name
	lenderID string
	lent     fakedfns.Token
}

const (
	roleBackup, roleTreasury, roleDeposits, roleAdmin = "pm-backup", "pm-treasury", "pm-deposits", "pm-admin"

	richPolicy = `
allow:
  - {tokens: [own-allowed, account-allowed, lender-allowed], operations: ["Keys:Export"]}
  - {tokens: [own-confined, lender-confined, confined], operations: ["Wallets:Read"]}
mute:
  - {token: lender-muted, rule: stale, reason: known}
`
)

func startRichOrg(t *testing.T, quirks fakedfns.Quirks) *richOrg {
	o := &richOrg{org: org{testkit.Start(t, quirks), t}, policy: richPolicy, tokens: map[string]fakedfns.Token{}}
	now := o.Clock.Now()
	old, month := now.Add(-400*day), now.Add(-40*day)
	for id, operations := range map[string][]string{
		roleBackup: {"Keys:Export"}, roleAdmin: {"Permissions:Create"},
		roleTreasury: {"Wallets:Transfers:Create", "Policies:Approvals:Approve"}, roleDeposits: {"Wallets:Create", "Wallets:Transfers:Create"},
	} {
		o.AddRole(fakedfns.Role{ID: id, Name: id[3:], Operations: operations})
	}
	o.AddWallet(fakedfns.ListedWallet{Name: "open"})
	o.AddWallet(fakedfns.ListedWallet{Name: "cold", Tags: []string{"cold"}})
	o.AddPolicy(fakedfns.Policy{Name: "cold", Filters: `{"walletTags":{"hasAny":["cold"]}}`})

	o.Manage("patrol/confined", managed.TagSecondsValid+"=30d")
	o.Manage("patrol/long", managed.TagSecondsValid+"=200d")
	o.Manage("patrol/audit", managed.TagSecondsValid+"=30d", managed.TagPermissionID+"="+fakedfns.RoleAudit)
	o.rotate()
	o.Manage("patrol/empty")
	o.Enroll(o.AddKey("alias/intruder", "ECC_NIST_P256"))
	o.EditUser(fakedfns.UserID, func(u *fakedfns.User) { u.Roles = append(u.Roles, roleTreasury) })
	o.AddToken(fakedfns.Token{Name: tokenname.New("gone", "a deleted secret", now.Add(9*day)), Role: fakedfns.RolePayments, Created: month})

	person := func(name string) string {
		return o.AddUser(fakedfns.User{Username: name, Roles: []string{fakedfns.RoleMinter, fakedfns.RoleAudit, roleBackup, roleDeposits}})
	}
	o.lenderID = person("lender")
	o.lent = o.lend(o.lenderID, "lender")
	o.EditToken(o.lent.ID, func(t *fakedfns.Token) { t.Created = month }) // or it would be stale once it is no longer a loan
	for kind, userID := range map[string]string{"own": fakedfns.UserID, "lender": o.lenderID, "stranger": person("stranger"), "account": ""} {
		for _, token := range []fakedfns.Token{
			{Name: "old", Role: roleDeposits, Created: old},
			{Name: "off", Role: roleTreasury, Created: old, Inactive: true},
			{Name: "toxic", Role: roleTreasury, Fingerprint: "SHA256:everyones"},
			{Name: "allowed", Role: roleBackup},
			{Name: "confined", Role: roleDeposits},
			{Name: "muted", Role: fakedfns.RoleMinter, Created: old},
			{Name: "no-role", Created: month},
			{Name: "reader", Role: fakedfns.RoleReader, Fingerprint: "SHA256:" + map[string]string{"own": "a", "lender": "a", "account": "b", "stranger": "c"}[kind]},
			{Name: "pair", Role: fakedfns.RoleReader, Fingerprint: "SHA256:" + map[string]string{"own": "d", "lender": "e", "account": "d", "stranger": "f"}[kind]},
		} {
			token.Name, token.UserID = kind+"-"+token.Name, userID
			if kind == "account" { // its tokens have its roles, and one with none of its own has two
				roles := []string{token.Role}
				if token.Role == "" {
					roles = []string{roleBackup, roleAdmin}
				}
				token.UserID = o.AddUser(fakedfns.User{Username: token.Name, Roles: roles, ServiceAccount: true})
			}
			o.tokens[token.Name] = o.AddToken(token)
		}
		used := o.tokens[kind+"-old"]
		o.AddActions(fakedfns.Action{At: now.Add(-day), UserID: used.UserID, CredID: used.CredID, Path: "/wallets"})
	}
	return o
}

// outage is one way in which an audit comes to lack a source, or part of one.
type outage struct {
	name   string
	status int
	hits   func(*richOrg, sandbox.Call) bool
	omit   func(*source.Live) // for a source that is not given
}

// outages has each request denied, failed and refused for the budget, which cuts its source short.
func outages() (all []outage) {
	add := func(name string, hits func(*richOrg, sandbox.Call) bool) {
		for _, status := range []int{http.StatusForbidden, http.StatusInternalServerError, http.StatusTooManyRequests} {
			all = append(all, outage{name: fmt.Sprint(name, " ", status), status: status, hits: hits})
		}
	}
	for _, op := range []string{
		"POST /auth/login", "GET /auth/service-accounts", "GET /auth/users", "GET /permissions", "GET /permissions/{id}", assignmentsCall,
		"GET /auth/action/logs", lookUp, listPolicies, listWallets,
	} {
		add(op, func(_ *richOrg, c sandbox.Call) bool { return c.Op == op })
	}
	isLent := func(o *richOrg, c sandbox.Call) bool { return c.Header.Get("Authorization") == "Bearer "+o.lent.Bearer }
	ofLoans := func(c sandbox.Call) bool { return bytes.Contains(c.Body, []byte("watch")) }
	add("own tokens", func(o *richOrg, c sandbox.Call) bool { return c.Op == "GET /auth/pats" && !isLent(o, c) })
	add("the lender's tokens", isLent)
	add("the secrets", func(_ *richOrg, c sandbox.Call) bool { return c.Op == "ListSecrets" && !ofLoans(c) })
	add("the loans", func(_ *richOrg, c sandbox.Call) bool { return c.Op == "ListSecrets" && ofLoans(c) })
	add("a loan's value", func(_ *richOrg, c sandbox.Call) bool {
		return strings.HasSuffix(c.Op, "GetSecretValue") && !bytes.Contains(c.Body, []byte("patrol/audit"))
	})
	add("one role", func(_ *richOrg, c sandbox.Call) bool { return strings.HasSuffix(c.Path, roleAdmin) })
	add("one role's assignments", func(_ *richOrg, c sandbox.Call) bool { return strings.HasSuffix(c.Path, roleDeposits+"/assignments") })
	return all
}

// suffer has the outages last until the next call.
func (o *richOrg) suffer(outages ...outage) {
	o.Intercept(func(c sandbox.Call) sandbox.Fault {
		for _, each := range outages {
			if each.hits != nil && each.hits(o, c) {
				fault := sandbox.Fault{Status: each.status}
				if c.Service != sandbox.Dfns && each.status == http.StatusForbidden {
					fault.Code = "AccessDeniedException"
				} else if each.status == http.StatusNotFound {
					fault.Code = "NoSuchKey"
				}
				return fault
			}
		}
		return sandbox.Fault{}
	})
}

// pairsOf returns each pair with PATROL_SOAK set, and otherwise every nth.
func pairsOf[T any](items []T, nth int) (pairs [][]T) {
	for i := range items {
		for _, other := range items[:i] {
			pairs = append(pairs, []T{other, items[i]})
		}
	}
	return sampleOf(pairs, nth)
}

func sampleOf[T any](all []T, nth int) (sample []T) {
	if os.Getenv("PATROL_SOAK") != "" {
		return all
	}
	for chunk := range slices.Chunk(all, nth) {
		sample = append(sample, chunk[0])
	}
	return sample
}
