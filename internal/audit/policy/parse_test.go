package policy_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

var badPolicies = map[string]string{
	"maxAge: 90d\nmax_age: 1d":                         `line 2: unknown key "max_age"`,
	"maxAge: 90d\nMAXAGE: 1d":                          "line 2: maxAge is given twice",
	"maxAge: 90":                                       "such as 90d",
	"usageWindow: 0d":                                  "not a length of time",
	"deny: Keys:Export, Keys:Delegate":                 "list each on its own",
	"deny: [*:Read]":                                   "put quotes around",
	"allow:\n  - tokens: a":                            "line 2: an allow entry needs both",
	"allow:\n  - token: a":                             `line 2: unknown key "token"`,
	"mute:\n  - token: a\n    rule: stail":             `line 3: "stail" is not a rule`,
	"mute:\n  - {token: a, rule: stale, reason: ' '}":  "line 2: a mute needs token, rule and reason",
	"mute: [{token: 'a*', rule: stale, reason: r}]":    "cannot be a pattern",
	"mute: [{token: [a, b], rule: stale, reason: r}]":  "expected one value",
	"mute: [{until: 01/02/2027}]":                      "year first",
	"- maxAge":                                         "line 1: expected keys",
	"maxAge: 1d\n---\nmaxAge: 2d":                      "line 3: a second YAML document",
	"# caf\xe9":                                        "legacy code page",
	strings.Repeat("# a long comment\n", 70_000) + "x": "limit of 1 MiB",
}

func TestABadPolicySaysWhereAndWhy(t *testing.T) {
	for yaml, reason := range badPolicies {
		_, err := source.ReadPolicy(strings.NewReader(yaml))
		want.Error(t, err, reason)
	}
}

func TestPoliciesThatMeanTheDefault(t *testing.T) {
	for _, yaml := range []string{"", "# nothing\n", "---\n", "deny:\n# - Keys:Export\n", "\ufeffMaxAge: 90D\r\nusagewindow: 720 hours\r\n"} {
		got, err := source.ReadPolicy(strings.NewReader(yaml))
		want.NoError(t, err)
		want.Equal(t, yaml, fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", policy.Default()))
	}
}

func FuzzReadPolicy(f *testing.F) {
	for yaml := range badPolicies {
		f.Add(yaml[:min(len(yaml), 100)])
	}
	f.Add("deny: &d ['*']\nallow: [{tokens: a, operations: *d}]\nmute: [{token: a, rule: stale, reason: r, until: 2027-01-01}]")
	now := time.Date(2026, 12, 1, 10, 0, 0, 0, time.UTC)
	f.Fuzz(func(t *testing.T, yaml string) {
		p, err := source.ReadPolicy(strings.NewReader(yaml))
		if err != nil {
			return
		}
		roleless := []audit.Token{{ID: "a", Active: true, Created: now}, {ID: "b", Active: true, Created: now}}
		r := audit.Evaluate(audit.Inventory{Tokens: roleless}, p, now)
		if p.MaxAge <= 0 || p.UsageWindow <= 0 || len(r.Findings) != 2 || r.Totals().Muted > len(p.Mutes) {
			t.Errorf("%q gave %+v", yaml, r)
		}
	})
}
