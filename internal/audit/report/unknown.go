package report

import (
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// tokensIn is how many tokens a row stands for.
func tokensIn(row audit.TokenRow) int { return max(1, row.StandsFor) }

// countTokens counts the report's tokens, and those that have a rule unknown.
func countTokens(r audit.Report) (all, unknown int) {
	for _, row := range r.Tokens {
		all += tokensIn(row)
		if len(row.UnknownRules) > 0 {
			unknown += tokensIn(row)
		}
	}
	return all, unknown
}

// unknownSentence says how much the audit could not decide. It is empty only if every rule was decided.
func unknownSentence(r audit.Report) string {
	all, unknown := countTokens(r)
	switch {
	case unknown > 0:
		return fmt.Sprintf("Some rules are unknown for %d of %s.", unknown, text.Count(all, "token"))
	case len(r.Unknown) > 0:
		return "Some rules are unknown for tokens, people or keys that are not listed."
	case slices.ContainsFunc(r.Tokens, func(row audit.TokenRow) bool { return row.UnknownRules == nil }):
		return "This report is from an earlier release, which did not record unknown rules."
	}
	return ""
}

// factSentences gives a missing fact's reason, and the rules that it leaves unknown for any token, listed or not.
func factSentences(fact audit.MissingFact) string {
	return fact.Reason + " Rules affected: " + strings.Join(fact.Rules, ", ") + "."
}

// whyUnknown gives a token's unknown rules with the reasons, and the remedies.
func whyUnknown(token audit.TokenRow, facts []audit.MissingFact) (reasons, remedies string) {
	reasons = "Unknown: " + strings.Join(token.UnknownRules, ", ") + "."
	for _, fact := range facts {
		if slices.Contains(token.MissingFacts, fact.ID) {
			reasons += " " + fact.Reason
			remedies += " " + fact.Remedy
		}
	}
	return reasons, strings.TrimSpace(remedies)
}

// unknown prints each missing fact, and with All each token's unknown rules. It reports whether it left anything out.
func (s screen) unknown(r audit.Report) (shortened bool) {
	shortened = s.section("COULD NOT BE DECIDED", len(r.Unknown), 14, func(i int) {
		fact, label := r.Unknown[i], "not listed"
		if fact.Tokens > 0 {
			label = text.Count(fact.Tokens, "token")
		}
		s.wrap(14, label, text.Yellow, factSentences(fact)+" "+fact.Remedy)
	})
	tokens := slices.DeleteFunc(slices.Clone(r.Tokens), func(row audit.TokenRow) bool { return len(row.UnknownRules) == 0 })
	if !s.All {
		return shortened || len(tokens) > 0
	}
	return s.section("UNKNOWN RULES, BY TOKEN", len(tokens), 10, func(i int) {
		s.wrap(10, "unknown", text.Yellow, text.Clip(tokens[i].Name, 64)+"  "+tokens[i].ID+": "+strings.Join(tokens[i].UnknownRules, ", "))
	})
}
