package audit_test

import (
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func missingFact(r audit.Report, id string) audit.MissingFact {
	for _, why := range r.Unknown {
		if why.ID == id {
			return why
		}
	}
	return audit.MissingFact{}
}

// whole is an audit that read every source about these tokens, with one open wallet and a log that shows no writes.
func whole(tokens ...audit.Token) audit.Inventory {
	for i := range tokens {
		if tokens[i].Fingerprint == "" {
			tokens[i].Fingerprint = "key-" + tokens[i].ID
		}
	}
	inv := byRole(nil, audit.Past{}, tokens...)
	for _, source := range []string{audit.SourceUsers, audit.SourcePolicies, audit.SourceWallets, audit.SourceWatched, audit.SourceKinds, audit.SourceLoginKeys} {
		inv.SetCoverage(audit.Coverage{Source: source, Status: audit.Read})
	}
	inv.OwnUserID, inv.Usage = "us-1", audit.NewUsage(tokens, now.Add(-30*day), now)
	inv.Funds.Wallets = []audit.Wallet{{ID: "wa-1", KeyID: "key-1"}}
	return inv
}

func without(inv audit.Inventory, sources ...string) audit.Inventory {
	inv.Coverage = append([]audit.Coverage{}, inv.Coverage...)
	for _, source := range sources {
		inv.SetCoverage(audit.Coverage{Source: source, Status: audit.Denied, Detail: "grant it"})
		switch source {
		case audit.SourceActionLog:
			inv.Usage = nil
		case audit.SourceWallets:
			inv.Funds.Wallets = nil
		case audit.SourceSecrets:
			inv.Secrets = nil
		case audit.SourceUsers:
			inv.Employees = nil
		}
	}
	return inv
}

func TestARuleIsUnknownOnlyIfAMissingFactCouldChangeTheAnswer(t *testing.T) {
	old := aged(40 * day)
	for _, c := range []struct {
		name, policy, missing string
		token                 audit.Token
		failed, unknown       string
	}{
		{name: "everything was read", token: token("a", transfers, old), failed: "unguarded-funds unused-write"},
		{name: "a reader needs no wallets or log", token: token("a", "Wallets:Read", old), missing: "policies wallets action-log"},
		{name: "a signer does", token: token("a", transfers, old), missing: "wallets action-log", unknown: "unguarded-funds unused-write"},
		{name: "a young one needs no log", token: token("a", transfers), missing: "action-log", failed: "unguarded-funds"},
		{name: "a deactivated one needs nothing", token: token("a", "", unlearnt, off, old), missing: "roles wallets action-log service-accounts"},
		{name: "the role is unread", token: token("a", "", unlearnt, old), missing: "roles", unknown: "over-permissioned toxic-combination unguarded-funds unscoped unused-write"},
		{name: "the role was not found", token: token("a", "", unlearnt), failed: "unscoped", unknown: "over-permissioned toxic-combination unguarded-funds"},
		{name: "and the token may hold anything", policy: `allow: [{tokens: a, operations: "*"}]`, token: token("a", "", unlearnt), failed: "unscoped", unknown: "toxic-combination unguarded-funds"},
		{name: "a list of other keys is unread", token: token("a", ""), missing: "service-accounts", unknown: "shared-key"},
		{name: "patrol's, with no secrets", token: token("a", "", minted(secret, 0, day)), missing: "secrets", unknown: "orphan long-lived"},
		{name: "and overdue", token: token("a", "", minted(secret, 100*day, 101*day)), missing: "secrets", unknown: "stale orphan rotation-overdue long-lived"},
		{name: "and an allow entry may name it", policy: `allow: [{tokens: app, operations: "*:Read"}]`, token: token("a", "Wallets:Create", minted(secret, 0, day)), missing: "secrets", unknown: "over-permissioned orphan long-lived"},
		{name: "no role, and no users", token: token("a", "", noRole), missing: "users", failed: "unscoped", unknown: "over-permissioned toxic-combination unguarded-funds"},
	} {
		r := audit.Evaluate(without(whole(c.token), strings.Fields(c.missing)...), readPolicy(t, c.policy), now)
		row := r.Tokens[0]
		want.Equal(t, c.name, []string{strings.Join(row.FailedRules, " "), strings.Join(row.UnknownRules, " ")}, []string{c.failed, c.unknown})
		want.Equal(t, c.name+": has reasons", len(row.MissingFacts) > 0, c.unknown != "")
		for _, id := range row.MissingFacts {
			why := missingFact(r, id)
			want.Equal(t, c.name+": "+id, why.Tokens == 1 && why.Reason != "" && why.Remedy != "" && why.Rules != nil, true)
		}
	}
	want.Equal(t, "missing facts of a whole audit", audit.Evaluate(whole(token("a", "")), policy.Default(), now).Unknown, []audit.MissingFact{})
}

func TestATokenWithNoRoleHasItsUsersRights(t *testing.T) {
	for rights, failed := range map[string]string{
		"Wallets:Read": "unscoped",
		transfers + " Policies:Approvals:Approve": "toxic-combination unguarded-funds unscoped",
		"Keys:Export Wallets:Read":                "over-permissioned unscoped",
	} {
		inv := whole(token("a", "", noRole))
		inv.Employees = []audit.Employee{{Person: audit.Person{UserID: "us-1"}, Roles: []audit.Role{{ID: "pm-user", Operations: strings.Fields(rights)}}}}
		r := audit.Evaluate(inv, policy.Default(), now)
		want.Equal(t, rights, []string{strings.Join(r.Tokens[0].FailedRules, " "), strings.Join(r.Tokens[0].UnknownRules, " ")}, []string{failed, ""})
		for _, fix := range r.Fixes {
			want.Equal(t, "a fix edits the user's role", fix.Kind == audit.EditRole, false)
		}
	}
}

// audits compares each audit with the one before.
type audits struct {
	t    *testing.T
	last *audit.Report
}

func (a *audits) next(name string, inv audit.Inventory, accepted policy.Policy, fresh, resolved, unchecked string) audit.Report {
	a.t.Helper()
	at := now
	if a.last != nil {
		inv.Last, at = *a.last, a.last.GeneratedAt.Add(day)
	}
	r := audit.Evaluate(inv, accepted, at)
	r.Compare(a.last)
	a.last = &r
	rules := func(findings []audit.Finding, all bool) (names []string) {
		for _, f := range findings {
			if all || f.New {
				names = append(names, f.Rule)
			}
		}
		return names
	}
	want.Equal(a.t, name+": new, resolved, unchecked",
		[]string{strings.Join(rules(r.Findings, false), " "), strings.Join(rules(r.Resolved, true), " "), strings.Join(rules(r.Unchecked, true), " ")},
		[]string{fresh, resolved, unchecked})
	return r
}

func TestARowWithNoCredentialResolvesNothing(t *testing.T) {
	a, inv := audits{t: t}, whole(token("a", "Wallets:Create", aged(40*day)))
	a.next("first", inv, policy.Default(), "unused-write", "", "")
	inv.Usage.Record(audit.Action{UserID: "us-1", Path: "/policies"})
	r := a.next("an action of its user's with no credential", inv, policy.Default(), "", "", "unused-write")
	want.Equal(t, "why", r.Tokens[0].MissingFacts, []string{"unmatched-in-log"})
	inv.Usage.Record(audit.Action{UserID: "us-1", CredID: "cr-a", Path: "/wallets"})
	a.next("a use of its own", inv, policy.Default(), "", "unused-write", "")
}

func TestAFindingThatGetsWorseIsNews(t *testing.T) {
	a, inv := audits{t: t}, whole(token("a", transfers+" Keys:Export"))
	inv.Funds.Wallets = append(inv.Funds.Wallets, audit.Wallet{ID: "wa-2", Name: "cold", KeyID: "key-2"})
	inv.Funds.Policies = []audit.WalletPolicy{{Name: "vault", Status: "Active", Activity: "Wallets:Sign", Rule: "AlwaysTrigger", Action: "Block", Filter: audit.WalletFilter{IDs: []string{"wa-2"}}}}
	a.next("first", inv, policy.Default(), "over-permissioned unguarded-funds", "", "")
	a.next("the wallets are unread", without(inv, audit.SourceWallets), policy.Default(), "", "", "unguarded-funds")
	a.next("and are back", inv, policy.Default(), "", "", "")

	inv.Funds.Policies[0].Status = "Archived"
	r := a.next("the policy goes", inv, policy.Default(), "unguarded-funds", "", "")
	want.Text(t, r.Findings[1].Worse, "cold (wa-2)")
	want.Text(t, r.OpenWallets[1].Reason, "vault is archived")
	a.next("the same", inv, policy.Default(), "", "", "")

	inv.Tokens[0].Roles[0].Operations = append(inv.Tokens[0].Roles[0].Operations, "Keys:Delete")
	r = a.next("another denied operation", inv, policy.Default(), "over-permissioned", "", "")
	want.Text(t, r.Findings[0].Worse, "Keys:Delete")
	want.Equal(t, "first seen", r.Findings[0].FirstSeenAt, now)
}

func TestAFindingIsNotResolvedByGoingOutOfSight(t *testing.T) {
	lender := func(t *audit.Token) { t.UserID, t.Owner = "us-2", "ann" }
	lent := whole(token("a", "", keyed("k")), token("b", "", keyed("k"), lender))
	lent.Loans = []audit.Loan{{Person: audit.Person{UserID: "us-2"}, State: audit.LoanWorks}}
	alone := whole(token("a", "", keyed("k")))
	a := audits{t: t}
	a.next("first", lent, policy.Default(), "shared-key shared-key", "", "")
	a.next("the loan is removed, and its lender is in no list", alone, policy.Default(), "", "", "shared-key shared-key")
	alone.Departed = []string{"us-2"}
	a.next("the lender has left", alone, policy.Default(), "", "shared-key shared-key", "")

	a.next("a new one", whole(token("a", "Keys:Export")), policy.Default(), "over-permissioned", "", "")
	someoneElses := whole()
	someoneElses.OwnUserID = "us-3"
	a.next("the audit has another user", someoneElses, policy.Default(), "", "", "over-permissioned")
	a.next("and then the first again", whole(), policy.Default(), "", "over-permissioned", "")
}

func TestADeactivatedTokenIsNoNewsWhenOnlyItsRoleShowsIt(t *testing.T) {
	ann := audit.Person{UserID: "us-2"}
	listed := whole(token("to-000", "", off, func(t *audit.Token) { t.UserID, t.Owner, t.Roles = "us-2", "ann", []audit.Role{adminRole} }))
	listed.Loans = []audit.Loan{{Person: ann, State: audit.LoanWorks}}
	unlisted := func(loans ...audit.Loan) audit.Inventory {
		inv, found := whole(), byRole(holders(1, day, adminRole), audit.Past{})
		inv.Tokens, inv.Assignments, inv.Loans, inv.Funds.Wallets = found.Tokens, found.Assignments, loans, nil
		return inv
	}
	for _, state := range []audit.LoanState{audit.LoanUnanswered, audit.LoanStopped} {
		(&audits{t: t}).next("with no last report, "+string(state), unlisted(audit.Loan{Person: ann, State: state}), policy.Default(), "", "", "")
	}
	a := audits{t: t}
	a.next("listed", listed, policy.Default(), "", "", "")
	r := a.next("the loan stops", unlisted(audit.Loan{Person: ann, State: audit.LoanStopped}), policy.Default(), "", "", "")
	want.Equal(t, "provisional", r.Findings[0].Provisional, true)
	want.Equal(t, "the last notice", r.Notices[len(r.Notices)-1].ID, audit.NoticeProvisional)
	r = a.next("and is removed", unlisted(), policy.Default(), "", "", "")
	want.Equal(t, "notices", len(r.Notices), 0)
}

func TestAChangeOfPolicyIsTold(t *testing.T) {
	a, inv := audits{t: t}, whole(token("a", "", aged(100*day)))
	for _, c := range []struct {
		yaml, fresh, resolved string
		changed               bool
	}{
		{yaml: "deny: [Keys:Export, Keys:Delete]", fresh: "stale"},
		{yaml: "# why\nmaxAge: 90d\ndeny:\n- keys:delete\n- Keys:Export"},
		{yaml: "maxAge: 365d\ndeny: [Keys:Export, Keys:Delete]", resolved: "stale", changed: true},
		{yaml: "maxAge: 365d\ndeny: []", changed: true},
		{yaml: "maxAge: 365d", changed: true},
		{yaml: "maxAge: 365d\nhotWallets: [wa-1]", changed: true},
	} {
		r := a.next(c.yaml, inv, readPolicy(t, c.yaml), c.fresh, c.resolved, "")
		want.Equal(t, c.yaml, []bool{r.PolicyChanged, len(r.Notices) == 1 && r.Notices[0].New}, []bool{c.changed, c.changed})
	}
}

func TestEachOpenWalletHasItsReason(t *testing.T) {
	guard := func(name string, edit func(*audit.WalletPolicy)) audit.WalletPolicy {
		p := audit.WalletPolicy{Name: name, Status: "Active", Activity: "Wallets:Sign", Rule: "AlwaysTrigger", Action: "Block", Filter: audit.WalletFilter{AnyTag: []string{name}}}
		edit(&p)
		return p
	}
	inv := whole(token("a", transfers))
	inv.Funds.Policies = []audit.WalletPolicy{
		guard("idle", func(p *audit.WalletPolicy) { p.Action = "NoAction" }),
		guard("count", func(p *audit.WalletPolicy) { p.Rule = "TransactionCountVelocity" }),
		guard("incoming", func(p *audit.WalletPolicy) { p.Activity = "Wallets:IncomingTransaction" }),
		guard("both", func(p *audit.WalletPolicy) { p.Filter.AllTags = []string{"both", "second"} }),
		guard("cold", func(*audit.WalletPolicy) {}),
	}
	reasons := map[string]string{
		"none": "No policy guards it.", "idle": "idle takes no action", "count": "TransactionCountVelocity", "incoming": "is for Wallets:IncomingTransaction",
		"both": "lacks, in this letter case: second", "Cold": "in this letter case: cold", "cold": "wallet twin signs with the same key",
	}
	inv.Funds.Wallets = []audit.Wallet{{ID: "twin", KeyID: "key-cold", Test: true}}
	for tag := range reasons {
		inv.Funds.Wallets = append(inv.Funds.Wallets, audit.Wallet{ID: "wa-" + tag, KeyID: "key-" + tag, Tags: []string{tag}})
	}
	open := audit.Evaluate(inv, policy.Default(), now).OpenWallets
	want.Equal(t, "open wallets", len(open), len(reasons))
	for _, wallet := range open {
		want.Text(t, wallet.Reason, reasons[strings.TrimPrefix(wallet.ID, "wa-")])
	}
}

func TestEachSourceThatARuleLacksIsNamed(t *testing.T) {
	inv := without(whole(token("a", transfers)), audit.SourcePolicies, audit.SourceWallets)
	inv.SetCoverage(audit.Coverage{Source: audit.SourcePATs, Status: audit.Read, CutShort: true})
	want.Equal(t, "missing facts", audit.Evaluate(inv, policy.Default(), now).Tokens[0].MissingFacts, []string{"policies", "wallets", "pats"})

	many := audit.Evaluate(byRole(holders(150, day, adminRole), audit.Past{}), policy.Default(), now)
	want.Equal(t, "tokens, of which one row stands for 50", missingFact(many, "unlisted").Tokens, 150)
}
