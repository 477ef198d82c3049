package audit

import (
	"fmt"

	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/text"
)

// The rule about what a token could take, and its one fix.

const (
	walletsNamed = 3
	guardKind    = "a Wallets:Sign policy that blocks or asks for approval"
)

var unguardedFundsRule = rule{
	id: "unguarded-funds", summary: "Can sign with wallets that no policy guards",
	testToken: unguardedFunds, toPass: []*fact{itsOperations, thePolicies, theWallets},
}

func unguardedFunds(token *auditedToken, _ *knowledge) *breach {
	if !token.usable || !token.canSign() {
		return nil
	}
	return token.openFunds
}

// breach is the same for every token that can sign, so that they share its text. It is nil if no wallet is open.
func (e *exposure) breach() *breach {
	if len(e.open) == 0 {
		return nil
	}
	message := "Can sign, and so could empty " + e.atLeast() + text.Count(len(e.open), "mainnet wallet") + ": " + someWallets(e.open, walletsNamed) + "."
	if e.throughKey > 0 {
		message += fmt.Sprintf(" For %d of them, it is another wallet on the same key that no policy guards.", e.throughKey)
	}
	return withFix(High, message, e.fix())
}

// isSettled reports whether it is known that some wallet is open, or that none is.
func (e *exposure) isSettled() bool { return e.isClear() || len(e.open) > 0 }

func missingPolicies(_ *auditedToken, k *knowledge) *MissingFact {
	if k.funds.isSettled() {
		return nil
	}
	return k.unread(SourcePolicies)
}

func missingWallets(_ *auditedToken, k *knowledge) *MissingFact {
	if k.funds.isSettled() {
		return nil
	} else if why := k.unread(SourceWallets); why != nil || !k.funds.judged {
		return why
	} else if k.funds.unsure > 0 {
		return k.missing.add("policy-in-doubt", "Some wallets are guarded only by a policy whose effect patrol cannot judge.",
			"The coverage of the policies names it. Review it, or add one that is known to block or to ask for approval.")
	}
	return k.missing.add("wallet-keys", "The list does not give some wallets' keys, so an unguarded wallet may sign for a guarded one.",
		"Save the wallets again from Dfns, or add a policy that guards every wallet.")
}

func (e *exposure) atLeast() string {
	if e.whole && e.unsure == 0 {
		return ""
	}
	return "at least "
}

func (e *exposure) fix() Fix {
	fix := Fix{
		Kind: GuardWallets, Who: "someone with Policies:Create", Wallets: make([]string, len(e.toGuard)),
		Action: "Put " + text.Count(len(e.toGuard), "wallet") + " under " + guardKind + ": " + someWallets(e.toGuard, walletsNamed),
		Caution: "Give it a limit or a list of recipients that lets your services' own payments through. " +
			"List the wallets that are open on purpose in the audit policy's hotWallets instead.",
	}
	for i, wallet := range e.toGuard {
		fix.Wallets[i] = wallet.ID
	}
	if e.throughKey > 0 {
		fix.Caution += " Every wallet on a key needs one, even on a test network, since each signs with that key."
	}
	if !e.whole {
		fix.Caution += " Not every wallet was read, so more may be open: a policy with no filter guards them all."
	}
	return fix
}

func someWallets(wallets []*Wallet, most int) string {
	names := make([]string, len(wallets))
	for i, wallet := range wallets[:min(most, len(wallets))] {
		names[i] = wallet.called()
	}
	return text.Some(names, most)
}

// hotWarnings names the hotWallets entries that bind nothing. Only all of the facts can show that.
func (e *exposure) hotWarnings(accepted policy.Policy) []string {
	if !e.whole && !e.allGuarded {
		return nil
	}
	return accepted.UnboundHotWallets(e.hotBound)
}
