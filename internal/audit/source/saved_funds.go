package source

import (
	"fmt"
	"maps"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
)

func addSavedPolicy(l *SavedLists, decode decodeItem) (listID, error) {
	policy, err := decodeChecked[pat.Policy](decode)
	if err != nil {
		return listID{}, err
	} else if l.policies == nil {
		l.policies = map[string]audit.WalletPolicy{}
	}
	l.policies[policy.ID] = auditPolicy(policy)
	return listID{source: audit.SourcePolicies}, nil
}

func addSavedWallet(l *SavedLists, decode decodeItem) (listID, error) {
	wallet, err := decodeChecked[pat.Wallet](decode)
	if err != nil {
		return listID{}, err
	}
	l.wallets.add(wallet)
	return listID{source: audit.SourceWallets}, nil
}

func decodeChecked[T interface{ Check() error }](decode decodeItem) (item T, err error) {
	if err := decode(&item); err != nil {
		return item, err
	}
	if err := item.Check(); err != nil {
		return item, fmt.Errorf("%w: save the reply again as Dfns sent it, in a file of its own", err)
	}
	return item, nil
}

func coverSavedPolicies(l *SavedLists, inv *audit.Inventory) (detail string, err error) {
	for _, id := range slices.Sorted(maps.Keys(l.policies)) {
		inv.Funds.Policies = append(inv.Funds.Policies, l.policies[id])
	}
	return l.coverFunds(audit.SourcePolicies, countPolicies(len(l.policies)))
}

func coverSavedWallets(l *SavedLists, inv *audit.Inventory) (detail string, err error) {
	inv.Funds.Wallets = l.wallets.own
	if guard := inv.Funds.GuardOfAll(); guard != "" {
		return "", skip(walletsNotNeeded(guard))
	}
	return l.coverFunds(audit.SourceWallets, l.wallets.String())
}

// coverFunds is coverList for the policies and the wallets, where a partial list does not fail the audit.
func (l *SavedLists) coverFunds(source, count string) (detail string, err error) {
	switch given := l.pages.given(source); {
	case !given && l.pages.given(unknownSource):
		return "", skip(fmt.Sprintf("offline: an empty list does not show which call it answers: if it means that there are no %s, name its file %[1]s.json", source))
	case !given:
		return "", errNotGiven
	case l.pages.cut(source) != nil || l.pages.oneItem(source):
		return "", cutShort{audit.Skipped, "only " + count + " read, since a saved reply is of one item and no list, is marked as truncated, or has a nextPageToken and no page after it: " + giveEveryPage}
	}
	return count + " in saved replies", nil
}
