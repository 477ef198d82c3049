// Package audit finds the Dfns tokens that need attention: Evaluate turns an Inventory,
// a policy and a time into a Report. Each token fails each rule, passes it, or the rule is unknown for it.
// Read rules.go, facts.go and judge.go first, and then compare.go for what changed since the last audit.
//
// It does no I/O, and nor do the packages catalog and policy that it rests on.
// Package source reads an Inventory from Dfns or from saved files.
package audit

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
)

// Evaluate applies the rules to an inventory, as of now. It changes none of its arguments.
func Evaluate(inv Inventory, accepted policy.Policy, now time.Time) Report {
	inv = withNames(inv)
	roles, operations := inv.knownRoles(), catalog.Cache{}
	earlier := outOfSight(inv)
	tokens := auditedTokens(inv, earlier, roles, operations, now)
	mutes, unboundMutes, muteWarnings := mutesInForce(accepted.Mutes, tokens, inv, now)
	aliases := func() []string { return allAliases(tokens, inv.Secrets) }

	var pastWarnings []string
	if inv.Backdated {
		var warning string
		tokens, warning = madeBy(now, tokens)
		pastWarnings, inv.Assignments.Found = []string{warning}, countUnlisted(tokens)
	}

	known := &knowledge{
		Inventory: inv, sight: sightOf(inv), now: now, policy: accepted,
		rotations: rotationsOf(tokens), funds: exposureOf(inv, accepted.IsHot), missing: missingFacts{},
	}
	known.inform(tokens)
	findings := newFindingSet(mutes, len(tokens))
	known.judgeTokens(findings, tokens)
	known.judgeSecrets(findings)
	known.judgeCredentials(findings)
	known.noteUnseenTokens()

	report := Report{
		Version: ReportVersion, GeneratedAt: now.UTC().Truncate(time.Second), Backdated: inv.Backdated,
		Policy: PolicyUsed{cmp.Or(accepted.Source, "default"), accepted.SHA256()}, MaxAgeDays: accepted.MaxAge.Hours() / 24,
		Reach: reachOf(inv, known.listed), Past: inv.Assignments.Past, Coverage: known.funds.explain(inv, tokens),
		Tokens: make([]TokenRow, len(tokens)), OutOfSight: earlier, Roles: roleRows(tokens, roles),
		Findings: findings.worstFirst(), Unknown: known.missing.inOrder(), OpenWallets: known.funds.openWallets(),
		Allowed: excuses(tokens, known), RoleMutes: findings.roleMutes(), Revocations: revocations(inv.Secrets, tokens),
		Notices:  append(loanNotices(inv.Loans, now), unfitLoanNotices(inv.Loans, tokens)...),
		Warnings: slices.Concat(pastWarnings, muteWarnings, accepted.Unbound(aliases, operations), operations.UnknownWarnings()),
		sight:    known.sight, mutes: &presentMutes{mutes, unboundMutes},
	}
	for i, token := range tokens {
		report.Tokens[i] = token.row()
	}
	for _, notice := range report.Notices {
		report.Warnings = append(report.Warnings, notice.Message)
	}
	report.nameOrganisation(inv.OrgIDs)
	report.Warnings = append(report.Warnings, known.funds.hotWarnings(accepted)...)
	report.Complete, report.sight.walletsJudged = report.Err() == nil, known.funds.allJudged()
	report.Fixes = rankFixes(report.Findings, findings.ownFixes, tokens, roles, known)
	return report
}

// inform gives each token what the policy, the log, the wallets and the other tokens say of it.
func (k *knowledge) inform(tokens []*auditedToken) {
	holders, openFunds := holdersByKey(tokens, k.listed), k.funds.breach()
	for _, token := range tokens {
		token.allowed, token.hasAllowList = k.policy.AllowedFor(token.aliases())
		token.logSpeaks, token.wroteTo = k.Usage.SpeaksFor(token.Token), k.Usage.pathsOf(token.Token)
		token.keyHolders, token.openFunds = holders[token.Fingerprint], openFunds
	}
}

// allAliases returns everything that an allow entry could name.
func allAliases(tokens []*auditedToken, secrets []Secret) (names []string) {
	for _, secret := range secrets {
		names = append(names, secret.aliases()...)
	}
	for _, token := range tokens {
		names = append(names, token.aliases()...)
	}
	return names
}

func roleRows(tokens []*auditedToken, known KnownRoles) []RoleRow {
	byID := map[string]RoleRow{}
	for _, token := range tokens {
		for _, role := range token.Roles {
			byID[role.ID] = RoleRow{role.ID, cmp.Or(role.Name, known[role.ID].Name), known[role.ID].Operations}
		}
	}
	rows := slices.AppendSeq([]RoleRow{}, maps.Values(byID))
	slices.SortFunc(rows, func(a, b RoleRow) int { return strings.Compare(a.ID, b.ID) })
	return rows
}
