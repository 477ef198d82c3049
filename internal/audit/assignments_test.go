package audit_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// holders gives each role the same n unlisted tokens, a minute apart, besides a user and a listed token.
func holders(n int, age time.Duration, roles ...audit.Role) (all []audit.RoleHolders) {
	since := map[string]time.Time{"us-1": now, "to-listed": now}
	for i := range n {
		since[fmt.Sprintf("to-%03d", i)] = now.Add(time.Duration(i)*time.Minute - age)
	}
	for _, role := range roles {
		all = append(all, audit.RoleHolders{Role: role, Since: since, Whole: true})
	}
	return all
}

// byRole is an audit that read everything, and that found these roles' tokens in no list.
func byRole(roles []audit.RoleHolders, past audit.Past, listed ...audit.Token) audit.Inventory {
	inv := inventory(nil, listed...)
	var found []audit.Token
	found, inv.Assignments = audit.Unlisted(append([]audit.Token{{ID: "to-listed"}}, listed...), roles, past, true)
	inv.Tokens, inv.Assignments.Whole = append(inv.Tokens, found...), true
	inv.SetCoverage(audit.Coverage{Source: audit.SourceAssignments, Status: audit.Read})
	return inv
}

var adminRole = audit.Role{ID: "pm-Admin", Name: "ManagedFullAdminAccess", Operations: []string{"Keys:Export"}}

func TestWhichUnlistedTokensMayBePatrols(t *testing.T) {
	stack := audit.Past{Since: now.Add(-200 * day), Roles: []string{"pm-own"}}
	own, other := audit.Role{ID: "PM-own"}, audit.Role{ID: "pm-other"}
	for _, c := range []struct {
		name            string
		roles           []audit.RoleHolders
		secrets         bool
		judged, patrols int
	}{
		{"in another role", holders(1, 100*day, other), true, 1, 0},
		{"many in another role", holders(21, 100*day, other), true, 21, 0},
		{"many there, with the secrets unknown", holders(500, 100*day, other), false, 500, 0},
		{"in patrol's role", holders(3, 100*day, own), true, 0, 3},
		{"with a second role", holders(1, 100*day, own, other), true, 1, 0},
		{"older than the stack", holders(21, 300*day, own), true, 21, 0},
		{"older, with the secrets unknown", holders(1, 300*day, own), false, 0, 1},
	} {
		_, a := audit.Unlisted([]audit.Token{{ID: "to-listed"}}, c.roles, stack, c.secrets)
		want.Equal(t, c.name, []int{a.Found, a.MayBePatrols}, []int{c.judged, c.patrols})
	}
}

func TestNoNumberOfTokensHidesARole(t *testing.T) {
	for n, findings := range map[int]int{20: 20, 21: 21, 100: 100, 101: 101, 900: 101} {
		r := audit.Evaluate(byRole(holders(n, day, adminRole), audit.Past{}), policy.Default(), now)
		covered := 0
		for _, f := range r.Findings {
			if f.Rule == "over-permissioned" && !f.Provisional {
				covered += max(1, f.StandsFor)
			}
		}
		want.Equal(t, fmt.Sprint("findings, tokens and fixes of ", n),
			[]int{strings.Count(fired(r, "over-permissioned"), "critical"), covered, *r.Reach.ByRole, len(r.Fixes)}, []int{findings, n, n, 1})
	}
}

func TestTokensThatMayBePatrolsAreUnknown(t *testing.T) {
	roles := holders(30, day, adminRole)
	before := audit.Evaluate(byRole(roles, audit.Past{}), policy.Default(), now)
	r := audit.Evaluate(byRole(roles, audit.Past{}.With(now.Add(-9*day), adminRole.ID)), policy.Default(), now)
	r.Compare(&before)
	want.Equal(t, "findings, resolved and unchecked", []int{len(r.Findings), len(r.Resolved), len(r.Unchecked)}, []int{0, 0, 60})
	want.Text(t, missingFact(r, "patrols-roles").Reason, "30 tokens", adminRole.Name)
}

func TestAMuteOfARoleCoversItsTokensButNotTheStacks(t *testing.T) {
	exporter := audit.Role{ID: "pm-Export", Operations: []string{"Keys:Export"}}
	with := func(roles ...audit.Role) edit { return func(t *audit.Token) { t.Roles = roles } }
	inv := byRole(holders(150, 30*day, exporter), audit.Past{},
		token("hand-made", "", with(exporter)), token("two-roles", "", with(exporter, audit.Role{ID: "pm-2", Operations: []string{}})),
		token("ours", "", with(exporter), minted(secret, 0, day)), token("second-stack", "", with(exporter), minted(other, 0, day)))
	inv.Secrets = ours
	accepted := readPolicy(t, "mute: [{token: pm-EXPORT, rule: over-permissioned, reason: the other stack}]")
	r := audit.Evaluate(inv, accepted, now)
	var open []string
	for _, f := range r.Findings {
		if f.Rule == "over-permissioned" && !f.Muted {
			open = append(open, f.TokenID)
		}
	}
	want.Equal(t, "not muted", open, []string{"two-roles", "ours"})
	want.Equal(t, "covered", r.RoleMutes, []audit.RoleMute{{RoleID: "pm-EXPORT", Rule: "over-permissioned", PolicyLine: 1, Tokens: 152}})

	// The mute also holds for findings that cannot be checked again.
	unmuted, blind := audit.Evaluate(inv, policy.Default(), now), inventory(ours)
	later := audit.Evaluate(blind, accepted, now)
	later.Compare(&unmuted)
	want.Equal(t, "unchecked", len(later.Unchecked), 101)
	for _, f := range later.Unchecked {
		want.Equal(t, "muted: "+f.TokenID, f.Muted, true)
	}
}
