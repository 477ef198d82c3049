package report

import (
	"slices"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// mostWallets is how many open wallets the page lists. The JSON has them all.
const mostWallets = 1000

// newWalletsFirst orders the wallets so that a shortened list keeps the new ones.
func newWalletsFirst(wallets []audit.OpenWallet) []audit.OpenWallet {
	fresh := slices.DeleteFunc(slices.Clone(wallets), func(w audit.OpenWallet) bool { return !w.New })
	return append(fresh, slices.DeleteFunc(slices.Clone(wallets), func(w audit.OpenWallet) bool { return w.New })...)
}

// wallets reports whether it left any out.
func (s screen) wallets(wallets []audit.OpenWallet) (shortened bool) {
	wallets = newWalletsFirst(wallets)
	return s.section("OPEN WALLETS", len(wallets), 10, func(i int) {
		wallet, label := wallets[i], "open"
		if wallet.Unchecked {
			label = "unchecked"
		} else if wallet.New {
			label = "new"
		}
		name := wallet.ID
		if wallet.Name != "" {
			name = text.Clip(wallet.Name, 64) + "  " + name
		}
		s.wrap(10, label, "", name+": "+wallet.Reason)
	})
}
