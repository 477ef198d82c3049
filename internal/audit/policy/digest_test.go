package policy_test

import (
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// If the digest of one policy changed, every stack would be told after an upgrade that its policy had.
func TestAPolicyKeepsItsDigestInEveryRelease(t *testing.T) {
	accepted, err := source.ReadPolicy(strings.NewReader(`
maxAge: 60d
deny: ["Keys:*"]
allow: [{tokens: backup, operations: [Keys:Export]}]
hotWallets: [hot]
mute: [{token: to-1, rule: stale, reason: known, until: 2027-03-31}]
`))
	want.NoError(t, err)
	want.Equal(t, "digest", accepted.SHA256(), "08c4523b6434690bdfcbff7de0e2074f1392dcacb51f651eb4da770fc3754e54")
}
