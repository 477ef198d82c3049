package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/text"
)

// policiesNamed is how many policies the reason for one open wallet names.
const policiesNamed = 5

// openWallets lists the open wallets, each with the reason why no policy stops a transfer from it.
func (e *exposure) openWallets() []OpenWallet {
	unguardedByID, unguardedByKey := map[string]bool{}, map[string]*Wallet{}
	for _, wallet := range e.toGuard {
		unguardedByID[wallet.ID], unguardedByKey[wallet.KeyID] = true, cmp.Or(unguardedByKey[wallet.KeyID], wallet)
	}
	index, reasons := indexMentions(e.policies), map[string]string{} // many wallets share one reason's text
	all := make([]OpenWallet, len(e.open))
	for i, wallet := range e.open {
		var reason string
		if unguardedByID[wallet.ID] {
			reason = "No policy guards it." + index.whyNot(wallet)
		} else {
			other := unguardedByKey[wallet.KeyID]
			reason = "A policy covers it, but wallet " + other.called() + " signs with the same key, and no policy guards that one." + index.whyNot(other)
		}
		reasons[reason] = cmp.Or(reasons[reason], reason)
		all[i] = OpenWallet{ID: wallet.ID, Name: wallet.Name, Reason: reasons[reason]}
	}
	return all
}

// mentions has the policies that seem to cover a wallet, by the id or tag that they name, in lower case.
// Under "" are those about wallets that have no filter.
type mentions map[string][]*WalletPolicy

func indexMentions(policies []WalletPolicy) mentions {
	index := mentions{}
	for i := range policies {
		policy, filter := &policies[i], policies[i].Filter
		names := slices.Concat(filter.IDs, filter.AnyTag, filter.AllTags)
		if filter.picksAll() && strings.HasPrefix(policy.Activity, "Wallets:") {
			names = []string{""}
		}
		for _, name := range names {
			index[strings.ToLower(name)] = append(index[strings.ToLower(name)], policy)
		}
	}
	return index
}

// whyNot has a sentence, after a space, for each policy that seems to cover an unguarded wallet.
func (index mentions) whyNot(wallet *Wallet) (sentences string) {
	var named []*WalletPolicy
	for _, name := range slices.Concat([]string{wallet.ID}, wallet.Tags, []string{""}) {
		for _, policy := range index[strings.ToLower(name)] {
			if slices.Contains(named, policy) {
				continue
			} else if len(named) == policiesNamed {
				return sentences + " More policies seem to cover it, and do not."
			}
			named = append(named, policy)
			sentences += " Policy " + policy.called() + " " + cmp.Or(policy.whyNoGuard(), policy.Filter.whyNot(wallet)) + "."
		}
	}
	return sentences
}

// whyNot completes "Policy NAME …" for a filter that does not pick the wallet.
func (f WalletFilter) whyNot(wallet *Wallet) string {
	lacking := slices.DeleteFunc(slices.Clone(f.AllTags), func(tag string) bool { return slices.Contains(wallet.Tags, tag) })
	switch {
	case len(f.IDs) > 0 && !slices.Contains(f.IDs, wallet.ID):
		return "is only for the wallets whose ids it lists"
	case len(lacking) > 0:
		return "needs a tag that the wallet lacks, in this letter case: " + text.Clip(text.Some(lacking, 3), 200)
	}
	return "needs one of these tags, in this letter case: " + text.Clip(text.Some(f.AnyTag, 3), 200)
}
