package audit

import (
	"slices"
	"strings"
	"time"
)

// Policy is what an organisation accepts.
type Policy struct {
	MaxAge      time.Duration
	UsageWindow time.Duration
	Mute        []Mute

	deny  patternList // nil for the default list
	allow []allowance
}

// allowance is all that some tokens may hold.
type allowance struct{ tokens, operations patternList }

// DefaultPolicy is the policy of an empty file.
func DefaultPolicy() Policy { return Policy{MaxAge: 90 * day, UsageWindow: 30 * day} }

func (p Policy) denies(op *operation) bool {
	if p.deny == nil {
		return op.admin
	}
	return p.deny.match(op.key)
}

// allowedFor returns what the allow entries grant to t, and whether any applies to it.
func (p Policy) allowedFor(t *token) (allowed patternList, applies bool) {
	if len(p.allow) == 0 {
		return nil, false
	}
	names := []string{t.ID, t.Name}
	if t.secret != nil {
		names = append(names, t.secret.Name, t.secret.ShortName, t.secret.ARN)
	}
	for i, name := range names {
		names[i] = strings.ToLower(name)
	}
	for _, a := range p.allow {
		if slices.ContainsFunc(names, a.tokens.match) {
			allowed, applies = append(allowed, a.operations...), true
		}
	}
	return allowed, applies
}
