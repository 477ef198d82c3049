package audit

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
	"github.com/patrol-rotator/patrol/internal/text"
)

// explain returns the inventory's coverage, with what was and was not judged of the funds.
func (e *exposure) explain(inv Inventory, tokens []*auditedToken) []Coverage {
	coverage := slices.Clone(inv.Coverage)
	for i, line := range coverage {
		var notes []string
		switch {
		case line.Source == SourcePolicies && (line.Status == Read || e.allGuarded):
			notes = e.policyNotes(inv.Funds.Policies, tokens)
		case line.Source == SourceWallets:
			notes = e.walletNotes(tokens)
		}
		coverage[i].Detail = strings.Join(slices.Insert(notes, 0, line.Detail), "; ")
	}
	return coverage
}

func (e *exposure) policyNotes(policies []WalletPolicy, tokens []*auditedToken) (notes []string) {
	var doubts []string
	for _, policy := range policies {
		if _, doubt := policy.protection(); doubt != "" && !e.allGuarded {
			doubts = append(doubts, policy.called()+" ("+doubt+")")
		}
	}
	if doubts != nil {
		notes = append(notes, "not judged, nor the wallets that rest on them: "+text.Some(doubts, mostNamed))
	}
	otherWays := map[string]bool{}
	for _, token := range tokens {
		if !token.usable {
			continue
		}
		if token.FullAdmin {
			otherWays["those of the full admin role"] = true
		}
		for _, op := range token.Operations {
			if op.Is(catalog.MovesFunds) && !op.SignsWithWallets() {
				otherWays[op.Name] = true
			}
		}
	}
	if len(otherWays) > 0 {
		notes = append(notes, "ways to move funds that Wallets:Sign does not cover are not judged: "+text.Some(slices.Sorted(maps.Keys(otherWays)), mostNamed))
	}
	return notes
}

func (e *exposure) walletNotes(tokens []*auditedToken) (notes []string) {
	if e.allGuarded {
		return nil
	}
	var signers, unknown int
	for _, token := range tokens {
		if token.usable && token.canSign() {
			signers += max(1, token.StandsFor)
		} else if token.usable && token.privilege() == Unknown {
			unknown += max(1, token.StandsFor)
		}
	}
	note := func(n int, format, noun string) {
		if n > 0 {
			notes = append(notes, fmt.Sprintf(format, text.Count(n, noun)))
		}
	}
	if e.judged {
		notes = append(notes, fmt.Sprintf("on mainnet, %d open, %d guarded, %d accepted by hotWallets and %d not judged", len(e.open), e.guards, e.hot, e.unsure))
		note(e.keyless, "no key is listed for %s, so other wallets on their keys are not judged", "guarded wallet")
	} else {
		note(signers, "what %s could take is not judged, since that needs every policy, and the wallets", "signing token")
	}
	if !e.isClear() {
		note(unknown, "not judged: %s whose operations are unknown", "token")
	}
	return notes
}
