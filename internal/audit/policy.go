package audit

import (
	"fmt"
	"maps"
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

// unmatchedDenials warns of deny patterns that look misspelt. A deny list
// replaces the default one, so a slip in it would otherwise deny nothing, silently.
func (p Policy) unmatchedDenials(tokens []*token) (warnings []string) {
	if len(p.deny) == 0 {
		return nil
	}
	known := map[string]bool{}
	for _, key := range slices.Concat(slices.Collect(maps.Keys(routesOf)), administration, movingFunds) {
		known[key] = true
	}
	for _, t := range tokens {
		for _, op := range t.operations {
			known[op.key] = true
		}
	}
	keys := slices.Collect(maps.Keys(known))
	for _, pattern := range p.deny {
		if !slices.ContainsFunc(keys, patternList{pattern}.match) {
			warnings = append(warnings, fmt.Sprintf("deny pattern %q matches no operation that patrol knows or saw: check its spelling", pattern))
		}
	}
	return warnings
}
