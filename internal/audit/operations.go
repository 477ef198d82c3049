package audit

import (
	"regexp"
	"slices"
	"strings"
)

// operation is a Dfns operation, and what holding it means.
type operation struct {
	name   string
	key    string // the name in lower case
	write  bool
	admin  bool // denied unless the policy says otherwise
	moves  bool // moves funds or signs
	guards bool // approves or changes the policies that guard funds
}

// These hold today's names and the older ones. A pattern takes in the writes
// that Dfns may add to the same family.
var (
	// Not actions: they qualify what other operations may do.
	qualifiers = patterns("Auth:Action:Sign", "Auth:Types:*", "Internal:Auth:Types:*")

	approvals = patterns("Policies:Approvals:*", "Policies:Evaluations:*")

	administration = patterns(
		"Permissions:*", "PermissionAssignments:*", "Policies:*",
		"Auth:Users:*", "Auth:ServiceAccounts:*", "Auth:Apps:*", "Auth:Creds:*", "Auth:*Delegated*",
		"Keys:Export", "Keys:Delegate", "Wallets:Export", "Wallets:Delegate",
	)

	movingFunds = patterns(
		"*:Transfers:Create", "Wallets:TransferAsset", "Payments:Create", "Payouts:*",
		"Wallets:Transactions:Create", "Wallets:BroadcastTransaction", "Transactions:Create",
		"Keys:Signatures:Create", "Wallets:GenerateSignature", "Signatures:Create",
		"KeyStores:OnchainSignatures:Create", "KeyStores:Instructions:Keys:Sign",
		"Exchanges:Deposits:Create", "Exchanges:Withdrawals:Create", "Wallets:Offers:Settle",
		"Swaps:*", "Stakes:*", "Yields:*", "Allocations:*",
	)

	// The last part of the name begins with a verb that reads: Read, ReadTransfer, ListSigners.
	readVerb = regexp.MustCompile(`(^|:)(?i:read|list|get)([A-Z][a-z]+)?$`)
)

// classify takes any operation that its name does not show to be a read for a write.
func classify(name string) *operation {
	op := &operation{name: name, key: strings.ToLower(strings.TrimSpace(name))}
	reads := readVerb.MatchString(strings.TrimSpace(name)) && !strings.HasSuffix(op.key, "write")
	if op.write = !reads && !qualifiers.match(op.key); op.write {
		op.admin = administration.match(op.key) && !approvals.match(op.key)
		op.moves = movingFunds.match(op.key)
		op.guards = strings.HasPrefix(op.key, "policies:")
	}
	return op
}

func isFullAdmin(roleName string) bool {
	return strings.EqualFold(roleName, "ManagedFullAdminAccess") || strings.EqualFold(roleName, "DfnsFullAdminAccess")
}

// patternList holds lower-case patterns, in which * matches any run of characters.
type patternList []string

func patterns(list ...string) patternList {
	lower := make(patternList, len(list))
	for i, p := range list {
		lower[i] = strings.ToLower(p)
	}
	return lower
}

// match takes text in lower case.
func (list patternList) match(text string) bool {
	return slices.ContainsFunc(list, func(p string) bool { return glob(p, text) })
}

func glob(pattern, text string) bool {
	head, pattern, wild := strings.Cut(pattern, "*")
	if !wild {
		return head == text
	}
	text, ok := strings.CutPrefix(text, head)
	for ok {
		var part string
		if part, pattern, wild = strings.Cut(pattern, "*"); !wild {
			return strings.HasSuffix(text, part)
		}
		_, text, ok = strings.Cut(text, part)
	}
	return false
}
