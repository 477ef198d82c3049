package audit

import (
	"cmp"
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Funds is the policies and wallets that were read. A list is whole only if its source's status is Read.
type Funds struct {
	Policies []WalletPolicy
	Wallets  []Wallet // each once
}

// Wallet is a wallet that the organisation can sign with: neither delegated nor archived.
type Wallet struct {
	ID, Name string
	KeyID    string // empty in older replies
	Tags     []string
	Test     bool // its network is known to be for testing
}

func (w *Wallet) called() string {
	if w.Name == "" {
		return text.Clip(w.ID, longestName)
	}
	return text.Clip(w.Name, longestName) + " (" + text.Clip(w.ID, longestName) + ")"
}

// GuardOfAll names a policy that guards every wallet, or returns "".
func (f Funds) GuardOfAll() string {
	for _, policy := range f.Policies {
		if gives, _ := policy.protection(); gives == guarded && policy.Filter.picksAll() {
			return cmp.Or(policy.called(), "with no name")
		}
	}
	return ""
}

// AnyTokenCanSign reports whether an active token is known to be able to sign with a wallet.
func (inv *Inventory) AnyTokenCanSign() bool {
	roles, cache, owners := inv.knownRoles(), catalog.Cache{}, inv.rolesByUser()
	return slices.ContainsFunc(inv.Tokens, func(token Token) bool {
		held, _ := token.heldRoles(owners)
		return token.Active && AccessOf(held, roles, cache).canSign()
	})
}

func (a Access) canSign() bool {
	return a.FullAdmin || slices.ContainsFunc(a.Operations, (*catalog.Operation).SignsWithWallets)
}

// exposure is what any token that can sign could take. A role cannot be limited to some wallets, so it is the same for all.
type exposure struct {
	policies []WalletPolicy

	allGuarded bool // one policy guards every wallet
	judged     bool // every policy was read, and some wallets or all
	whole      bool // every wallet was

	// These are of the mainnet wallets.
	open                []*Wallet // without the hot ones
	throughKey          int       // of the open ones, those that only another wallet on their key leaves so
	hot, unsure, guards int       // open on purpose, not judged, and guarded
	keyless             int       // of the guarded ones, those whose key is not known

	toGuard  []*Wallet       // the unguarded wallets, of any network, that leave one open
	hotBound map[string]bool // the hotWallets entries that accept a wallet, or may
}

// exposureOf judges the wallets. isHot tells the ids and tags of those that are open on purpose.
func exposureOf(inv Inventory, isHot func(idOrTag string) bool) *exposure {
	wallets := inv.Funds.Wallets
	e := &exposure{policies: inv.Funds.Policies, allGuarded: inv.Funds.GuardOfAll() != "", hotBound: map[string]bool{}}
	walletsRead := hasStatus(inv.Coverage, SourceWallets, Read)
	if e.allGuarded || !hasStatus(inv.Coverage, SourcePolicies, Read) || len(wallets) == 0 && !walletsRead {
		return e
	}
	e.judged, e.whole = true, walletsRead

	index, own := indexGuards(inv.Funds.Policies), make([]protection, len(wallets))
	weakest := map[string]protection{} // by key, where that is less than guarded
	for i := range wallets {
		key := wallets[i].KeyID
		if own[i] = index.protectionOf(&wallets[i]); own[i] < guarded && key != "" {
			if before, seen := weakest[key]; !seen || own[i] < before {
				weakest[key] = own[i]
			}
		}
	}
	openKeys := map[string]bool{}
	for i := range wallets {
		wallet := &wallets[i]
		overall, weakKey := weakest[wallet.KeyID]
		if !weakKey {
			overall = own[i]
		}
		switch {
		case wallet.Test:
		case overall == guarded:
			if e.guards++; wallet.KeyID == "" {
				e.keyless++
			}
		case e.accepts(wallet, isHot):
			e.hot++
		case overall == inDoubt:
			e.unsure++
		default:
			e.open, openKeys[cmp.Or(wallet.KeyID, wallet.ID)] = append(e.open, wallet), true
			if own[i] != unguarded {
				e.throughKey++
			}
		}
	}
	for i := range wallets {
		if own[i] == unguarded && openKeys[cmp.Or(wallets[i].KeyID, wallets[i].ID)] {
			e.toGuard = append(e.toGuard, &wallets[i])
		}
	}
	return e
}

// accepts reports whether the wallet is open on purpose, and notes the entries that say so.
func (e *exposure) accepts(wallet *Wallet, isHot func(string) bool) (accepted bool) {
	for _, name := range append([]string{wallet.ID}, wallet.Tags...) {
		if isHot(name) {
			e.hotBound[name], accepted = true, true
		}
	}
	return accepted
}

// allJudged reports whether each wallet is known to be open, or known not to be.
func (e *exposure) allJudged() bool { return e.allGuarded || e.whole && e.unsure+e.keyless == 0 }

// isClear reports whether it is certain that no wallet is open.
func (e *exposure) isClear() bool { return e.allJudged() && len(e.open) == 0 }
