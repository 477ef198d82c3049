package source

import (
	"context"
	"fmt"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

// The most pages of each list, whatever the budget.
const (
	mostPolicyPages = 20
	mostWalletPages = 40
)

// pagesFor keeps a list to half a minute of the budget, so that the sources after it get their turn.
func pagesFor(dfns *pat.Session, most int) int { return min(most, dfns.Budget().PerMinute()/2) }

func readPolicies(ctx context.Context, r *reading) (detail string, err error) {
	pages := pagesFor(r.Dfns, mostPolicyPages)
	whole, err := r.Dfns.Policies(ctx, pages, func(policy pat.Policy) {
		r.inv.Funds.Policies = append(r.inv.Funds.Policies, auditPolicy(policy))
	})
	if detail = countPolicies(len(r.inv.Funds.Policies)); whole {
		return detail, nil
	}
	if detail = "only " + detail + " read, so no wallet is called open"; err != nil {
		return detail, err
	}
	return "", pageLimit(detail, pages, "GET /v2/policies")
}

func readWallets(ctx context.Context, r *reading) (detail string, err error) {
	switch guard, policies := r.inv.Funds.GuardOfAll(), r.coverageOf(audit.SourcePolicies); {
	case guard != "":
		return "", skip(walletsNotNeeded(guard))
	case policies.Status != audit.Read:
		return "", skipWithout(policies, "they can be judged only against every policy")
	case !r.someCanSign && r.riskyCut:
		return "", cutShort{audit.Skipped, "no token that was found can sign, but the roles' assignments were cut short: " + raiseBudget}
	case !r.someCanSign:
		return "", skip("not needed, since no token in this report is known to be able to sign")
	}
	var list walletList
	pages := pagesFor(r.Dfns, mostWalletPages)
	whole, err := r.Dfns.Wallets(ctx, pages, list.add)
	if r.inv.Funds.Wallets = list.own; whole {
		return list.String(), nil
	}
	if detail = "only " + list.String() + " read, so more may be open"; err != nil {
		return detail, err
	}
	return "", pageLimit(detail, pages, "GET /wallets")
}

func pageLimit(detail string, pages int, call string) error {
	return cutShort{audit.Skipped, fmt.Sprintf("%s (this audit reads at most %d pages): save every page of %s, and audit them with --from", detail, pages, call)}
}

func walletsNotNeeded(guard string) string {
	return "not needed, since policy " + guard + " guards every wallet"
}

func countPolicies(n int) string {
	if n == 1 {
		return "1 policy"
	}
	return fmt.Sprint(n, " policies")
}

func auditPolicy(p pat.Policy) audit.WalletPolicy {
	needsAnother := func(group pat.ApprovalGroup) bool {
		return group.Quorum > 1 || group.Quorum == 1 && !group.InitiatorCanApprove
	}
	return audit.WalletPolicy{
		ID: p.ID, Name: p.Name, Status: p.Status, Activity: p.Activity, Rule: p.Rule.Kind, Action: p.Action.Kind,
		InitiatorSuffices: !slices.ContainsFunc(p.Action.Groups, needsAnother), Filter: audit.WalletFilter(p.Filters),
	}
}

// walletList keeps the wallets that the organisation can sign with, and only counts the others. Of two with one id, the first counts.
type walletList struct {
	own  []audit.Wallet
	seen map[string]bool
}

func (l *walletList) add(w pat.Wallet) {
	if l.seen[w.ID] {
		return
	} else if l.seen == nil {
		l.seen = map[string]bool{}
	}
	if l.seen[w.ID] = true; *w.Custodial && w.Status != "Archived" {
		l.own = append(l.own, audit.Wallet{ID: w.ID, Name: w.Name, KeyID: w.Key.ID, Tags: w.Tags, Test: catalog.IsTestNetwork(w.Network)})
	}
}

func (l *walletList) String() string {
	count := text.Count(len(l.seen), "wallet")
	if others := len(l.seen) - len(l.own); others > 0 {
		count += fmt.Sprintf(" (%d delegated or archived)", others)
	}
	return count
}
