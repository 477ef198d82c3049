// Package policy is what an organisation accepts of its tokens, and the YAML that says so. It does no I/O.
package policy

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/catalog"
)

const day = 24 * time.Hour

// Policy is what an organisation accepts.
type Policy struct {
	Source      string // where it came from; empty for the default
	MaxAge      time.Duration
	UsageWindow time.Duration
	Mutes       []Mute

	deny  catalog.Patterns // nil for the default list
	allow []allowance

	hotWallets map[string]int // the line of each id and tag
}

// allowance is all that some tokens may hold.
type allowance struct {
	tokens, operations catalog.Patterns
	line               int
}

// Mute silences one rule for one token or secret, or for the tokens of one role. Its findings stay in the report and count for nothing.
type Mute struct {
	Token, Rule, Reason string
	Until               string // as written; empty for no end
	Line                int    // in the policy's file

	ends time.Time
}

// RanOut reports whether the mute has ended.
func (m Mute) RanOut(now time.Time) bool { return !m.ends.IsZero() && !now.Before(m.ends) }

// Default is the policy of an empty file.
func Default() Policy { return Policy{MaxAge: 90 * day, UsageWindow: 30 * day} }

// Denies reports whether only a token with an allow entry for the operation may hold it.
func (p Policy) Denies(op *catalog.Operation) bool {
	if p.deny == nil {
		return op.Is(catalog.Administers)
	}
	return p.deny.Match(op.Key)
}

// HasAllowEntries reports whether a token's name could change what it may hold.
func (p Policy) HasAllowEntries() bool { return len(p.allow) > 0 }

// AllowedFor returns what the allow entries grant to a token that goes by any of
// these names, and whether any entry applies to it.
func (p Policy) AllowedFor(tokenNames []string) (allowed catalog.Patterns, applies bool) {
	if len(p.allow) == 0 {
		return nil, false
	}
	lowerNames := inLowerCase(tokenNames)
	for _, entry := range p.allow {
		if slices.ContainsFunc(lowerNames, entry.tokens.Match) {
			allowed, applies = append(allowed, entry.operations...), true
		}
	}
	return allowed, applies
}

// AllowLines returns where in the file the entries of AllowedFor are.
func (p Policy) AllowLines(tokenNames []string) (lines []int) {
	lowerNames := inLowerCase(tokenNames)
	for _, entry := range p.allow {
		if slices.ContainsFunc(lowerNames, entry.tokens.Match) {
			lines = append(lines, entry.line)
		}
	}
	return slices.Compact(lines)
}

// Unbound warns of each pattern that matches nothing: a slip in allow or deny would otherwise
// limit nothing, silently. names returns all that the tokens and secrets go by.
func (p Policy) Unbound(names func() []string, seen catalog.Cache) (warnings []string) {
	keys := catalog.Keys()
	for _, op := range seen {
		keys = append(keys, op.Key)
	}
	const noOperation = " matches no operation that patrol knows or saw: check its spelling"
	for _, pattern := range p.deny.Unmatched(keys) {
		warnings = append(warnings, fmt.Sprintf("deny pattern %.200q"+noOperation, pattern))
	}
	if len(p.allow) == 0 {
		return warnings
	}
	known := inLowerCase(names())
	for _, entry := range p.allow {
		for _, pattern := range entry.tokens.Unmatched(known) {
			warnings = append(warnings, fmt.Sprintf("the allow entry for %.200q (policy line %d) matches no token or secret that this audit saw", pattern, entry.line))
		}
		for _, pattern := range entry.operations.Unmatched(keys) {
			warnings = append(warnings, fmt.Sprintf("allow pattern %.200q (policy line %d)"+noOperation, pattern, entry.line))
		}
	}
	return warnings
}

func inLowerCase(names []string) []string {
	lower := make([]string, len(names))
	for i, name := range names {
		lower[i] = strings.ToLower(name)
	}
	return lower
}
