package policy

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
)

// SHA256 is a digest of what the policy says. Its source, comments, layout and the order of its entries do not count.
// Reports store it, so the text that is digested must never change for a policy that says the same.
func (p Policy) SHA256() string {
	set := func(items []string) []string { return slices.Compact(slices.Sorted(slices.Values(items))) }
	lines := []string{fmt.Sprintf("maxAge %d", p.MaxAge), fmt.Sprintf("usageWindow %d", p.UsageWindow)}
	if p.deny != nil {
		lines = append(lines, fmt.Sprintf("deny %q", set(p.deny)))
	}
	for _, entry := range p.allow {
		lines = append(lines, fmt.Sprintf("allow %q %q", set(entry.tokens), set(entry.operations)))
	}
	for name := range maps.Keys(p.hotWallets) {
		lines = append(lines, fmt.Sprintf("hotWallet %q", name))
	}
	for _, mute := range p.Mutes {
		lines = append(lines, fmt.Sprintf("mute %q %q %q %d", mute.Token, mute.Rule, mute.Reason, mute.ends.Unix()))
	}
	sum := sha256.Sum256([]byte(strings.Join(set(lines), "\n")))
	return hex.EncodeToString(sum[:])
}
