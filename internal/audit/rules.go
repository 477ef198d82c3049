package audit

import (
	"slices"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit/policy"
)

// rules is in the order that a token's unknown rules are listed. Each entry stands beside its test, in a rules_*.go file.
var rules = []*rule{
	&staleRule, &overPermissionedRule, &toxicRule, &unguardedFundsRule, &unscopedRule, &unusedWriteRule, &sharedKeyRule,
	&inactiveRule, &orphanRule, &rotationOverdueRule, &longLivedRule, &unseenTokenRule, &extraCredentialRule,
}

// rule is one thing that the audit looks for. Its tests go by what is known, and return nil for what passes.
// They take no account of what is missing: judge does that, from the facts that the rule declares.
type rule struct {
	id, summary string

	testToken func(*auditedToken, *knowledge) *breach
	// toPass is the facts that could show a token to break the rule after all, and toFail those that could clear it.
	// Every rule also needs those of toFailAnyRule.
	toPass, toFail []*fact

	// testSecret judges a managed secret, with its newest active token or nil.
	testSecret func(secret Secret, newest *auditedToken, known *knowledge) *breach
	onlyOfNow  bool // testSecret cannot judge a time in the past
	// testCredentials returns the findings about people and keys, which are in no list of tokens.
	testCredentials func(*knowledge) []credentialBreach
	sources         []string // what testSecret or testCredentials rests on

	// resolved is set if it takes more to resolve a finding than that its token now passes, or is gone.
	resolved func(Finding, *Report) bool

	// fixKind is how a finding is cleared, unless its breach has a fix of its own.
	fixKind FixKind
	// blames lists the ways to pass by losing operations, the best first.
	blames []blame
	// blamesUnused means that those operations are harmless, and may leave a role only if none of its tokens uses them.
	blamesUnused bool
}

// breach is what a test found: the evidence, and what to do about it.
type breach struct {
	severity Severity
	message  string
	// A breach has either advice, if it shares its fix with other rules' findings, or else a fix of its own.
	advice string
	fix    *Fix

	operations, sharedWith []string // as a Finding has them
}

// withFix is a breach whose advice is the words of its own fix.
func withFix(severity Severity, message string, fix Fix) *breach {
	found := &breach{severity: severity, message: message, advice: fix.Action + ".", fix: &fix}
	if fix.Caution != "" {
		found.advice += " " + fix.Caution
	}
	return found
}

// knowledge is what a test may know beyond one token.
type knowledge struct {
	Inventory
	sight
	now       time.Time
	policy    policy.Policy
	rotations rotations
	funds     *exposure
	missing   missingFacts
}

// RuleNames lists the rules' ids.
func RuleNames() []string {
	ids := make([]string, len(rules))
	for i, r := range rules {
		ids[i] = r.id
	}
	return ids
}

// RuleSummary says in a few words what a rule's findings mean.
func RuleSummary(id string) string { return ruleNamed(id).summary }

// ruleNamed returns an empty rule for an id that this release does not know.
func ruleNamed(id string) *rule {
	if i := slices.IndexFunc(rules, func(r *rule) bool { return r.id == id }); i >= 0 {
		return rules[i]
	}
	return &rule{}
}
