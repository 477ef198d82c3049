package source

import (
	"io"
	"unicode/utf8"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/text"
)

const maxPolicyBytes = 1 << 20

// ReadPolicy reads a policy file, in UTF-8, UTF-16 or UTF-32.
func ReadPolicy(r io.Reader) (policy.Policy, error) {
	data, err := io.ReadAll(text.Decode(pat.Limit(r, maxPolicyBytes)))
	if err != nil {
		return policy.Policy{}, err
	}
	if !utf8.Valid(data) {
		return policy.Policy{}, errNotUnicode
	}
	return policy.Parse(data, audit.RuleNames())
}
