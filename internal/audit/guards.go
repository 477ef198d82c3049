package audit

import (
	"cmp"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/text"
)

// WalletPolicy is one of the organisation's policies in Dfns, with Dfns's names for its kinds.
type WalletPolicy struct {
	ID, Name, Status       string
	Activity, Rule, Action string
	InitiatorSuffices      bool // for an approval: no group needs anyone but the initiator
	Filter                 WalletFilter
}

// WalletFilter picks a policy's wallets. Each list that is not empty must hold.
type WalletFilter struct {
	IDs, AnyTag, AllTags []string
	Unknown              bool // something else must hold too
}

func (f WalletFilter) picksAll() bool { return len(f.IDs)+len(f.AnyTag)+len(f.AllTags) == 0 }

func (f WalletFilter) holdsFor(tags []string) bool {
	has := func(tag string) bool { return slices.Contains(tags, tag) }
	return (len(f.AnyTag) == 0 || slices.ContainsFunc(f.AnyTag, has)) && !slices.ContainsFunc(f.AllTags, func(tag string) bool { return !has(tag) })
}

// protection is what policies do for a wallet. Of several, the greatest counts.
type protection uint8

const (
	unguarded protection = iota
	inDoubt
	guarded
)

var (
	// boundingRules bound what one transfer can take.
	boundingRules = []string{"AlwaysTrigger", "TransactionAmountLimit", "TransactionAmountVelocity", "TransactionRecipientWhitelist"}
	// The rules whose names start like these let one transfer take everything to a fresh address.
	looseRules = []string{"TransactionCountVelocity", "Chainalysis", "GlobalLedger", "TravelRule"}
)

// protection says what the policy does for the wallets that it picks and, if that is in doubt, why.
func (p WalletPolicy) protection() (given protection, doubt string) {
	unknown := func(part, kind string) string {
		return "an unknown " + part + ", " + cmp.Or(text.Clip(kind, longestName), "none")
	}
	switch {
	case p.whyNoGuard() != "":
		return unguarded, ""
	case p.Status != "Active":
		return inDoubt, unknown("status", p.Status)
	case p.Rule == "TransactionAmountLimitNominal":
		return inDoubt, "a limit on only some assets"
	case !slices.Contains(boundingRules, p.Rule):
		return inDoubt, unknown("rule", p.Rule)
	case p.Action != "Block" && p.Action != "RequestApproval":
		return inDoubt, unknown("action", p.Action)
	case p.Action == "RequestApproval" && p.InitiatorSuffices:
		return inDoubt, "an approval that the initiator can give alone"
	case p.Filter.Unknown:
		return inDoubt, "an unknown filter"
	}
	return guarded, ""
}

// whyNoGuard completes "Policy NAME …" for one that is known to guard no wallet. Otherwise it returns "".
func (p WalletPolicy) whyNoGuard() string {
	switch {
	case p.Status == "Archived":
		return "is archived"
	case p.Activity != "Wallets:Sign":
		return "is for " + text.Clip(p.Activity, longestName) + ", and not for Wallets:Sign"
	case p.Action == "NoAction":
		return "takes no action"
	case slices.ContainsFunc(looseRules, func(prefix string) bool { return strings.HasPrefix(p.Rule, prefix) }):
		return "has the rule " + text.Clip(p.Rule, longestName) + ", which lets one transfer take everything"
	}
	return ""
}

func (p WalletPolicy) called() string { return text.Clip(cmp.Or(p.Name, p.ID), longestName) }

// guard is a policy that may protect the wallets that it picks.
type guard struct {
	filter WalletFilter
	gives  protection
}

// guardIndex finds a wallet's policies without trying each of them.
type guardIndex struct {
	everyWallet protection
	byID, byTag map[string][]*guard
}

func indexGuards(policies []WalletPolicy) guardIndex {
	index := guardIndex{byID: map[string][]*guard{}, byTag: map[string][]*guard{}}
	for _, policy := range policies {
		gives, _ := policy.protection()
		filter := policy.Filter
		file := func(into map[string][]*guard, keys []string) {
			entry := &guard{filter, gives}
			for _, key := range keys {
				into[key] = append(into[key], entry)
			}
		}
		switch {
		case gives == unguarded:
		case filter.picksAll():
			index.everyWallet = max(index.everyWallet, gives)
		case len(filter.IDs) > 0:
			file(index.byID, filter.IDs)
		case len(filter.AllTags) > 0:
			file(index.byTag, filter.AllTags[:1])
		default:
			file(index.byTag, filter.AnyTag)
		}
	}
	return index
}

func (index guardIndex) protectionOf(wallet *Wallet) protection {
	best := index.everyWallet
	try := func(guards []*guard) {
		for _, candidate := range guards {
			if candidate.gives > best && candidate.filter.holdsFor(wallet.Tags) {
				best = candidate.gives
			}
		}
	}
	try(index.byID[wallet.ID])
	for _, tag := range wallet.Tags {
		try(index.byTag[tag])
	}
	return best
}
