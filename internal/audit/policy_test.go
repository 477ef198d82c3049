package audit_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/pat"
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
		_, err := audit.ReadPolicy(strings.NewReader(yaml))
		want.Error(t, err, reason)
	}
}

func TestPoliciesThatMeanTheDefault(t *testing.T) {
	for _, yaml := range []string{"", "# nothing\n", "---\n", "deny:\n# - Keys:Export\n", "\ufeffMaxAge: 90D\r\nusagewindow: 720 hours\r\n"} {
		want.Equal(t, yaml, fmt.Sprintf("%#v", policy(t, yaml)), fmt.Sprintf("%#v", audit.DefaultPolicy()))
	}
}

func TestTheExamplePolicy(t *testing.T) {
	example, err := os.ReadFile("../../examples/policy.yaml")
	want.NoError(t, err)
	named := func(name string) edit { return func(t *pat.Token) { t.Name = name } }
	r := audit.Evaluate(inventory(nil,
		token("a", "Wallets:Create", named("reporting-eu")), token("b", "Keys:Export", named("key-backup")),
		token("to-aaaaa-bbbbb-cccccccccccccccc", "", aged(100*day))), policy(t, string(example)), now)
	want.Equal(t, "totals", r.Totals(), audit.Totals{High: 1, Muted: 1})
}

func TestAMisspeltDenialIsAWarning(t *testing.T) {
	r := audit.Evaluate(inventory(nil, token("a", "Novel:Thing")), policy(t, `deny: [Key:Export, Keys:Export, "Permissions:*", novel:thing]`), now)
	want.Equal(t, "warnings", len(r.Warnings), 1)
	want.Text(t, r.Warnings[0], "key:export")
}

func TestMutes(t *testing.T) {
	inv := inventory(ours, token("a", "Keys:Export", aged(100*day)), token("b", "Keys:Export"), token("c", "Keys:Export", minted(secret, 0, day)),
		token("d", "", func(t *pat.Token) { t.Name = "name-b" }))
	for mute, outcome := range map[string]string{
		"token: a, rule: stale":                      "a stale",
		"token: A, rule: Stale, until: 2026-12-01":   "a stale",
		"token: a, rule: stale, until: 2026-11-30":   "ran out on 2026-11-30",
		"token: name-a, rule: over-permissioned":     "a over-permissioned",
		"token: name-b, rule: over-permissioned":     "several tokens have that name",
		"token: patrol/app, rule: over-permissioned": "c over-permissioned",
		"token: app, rule: over-permissioned":        "c over-permissioned",
		"token: c, rule: over-permissioned":          "c over-permissioned",
		"token: nobody, rule: stale":                 "matches no token",
	} {
		r := audit.Evaluate(inv, policy(t, "mute: [{reason: r, "+mute+"}]"), now)
		got := r.Warnings
		for _, f := range r.Findings {
			if f.Muted {
				got = append(got, f.TokenID+" "+f.Rule)
			}
		}
		want.Equal(t, mute+": findings, and mutes or warnings", []int{len(r.Findings), len(got)}, []int{4, 1})
		want.Text(t, strings.Join(got, ""), outcome)
	}
}

func FuzzReadPolicy(f *testing.F) {
	for yaml := range badPolicies {
		f.Add(yaml[:min(len(yaml), 100)])
	}
	f.Add("deny: &d ['*']\nallow: [{tokens: a, operations: *d}]\nmute: [{token: a, rule: stale, reason: r, until: 2027-01-01}]")
	f.Fuzz(func(t *testing.T, yaml string) {
		p, err := audit.ReadPolicy(strings.NewReader(yaml))
		if err != nil {
			return
		}
		r := audit.Evaluate(inventory(nil, token("a", "", noRole), token("b", "", noRole)), p, now)
		if p.MaxAge <= 0 || p.UsageWindow <= 0 || fired(r, "unscoped") == "" || r.Totals().Muted > len(p.Mute) {
			t.Errorf("%q gave %+v", yaml, r)
		}
	})
}
