package audit

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestClassify(t *testing.T) {
	for name, write := range map[string]bool{
		"Wallets:Read": false, "Wallets:ReadTransfer": false, "Signers:ListSigners": false, "Novel:Get": false, "wallets:read": false,
		"Auth:Action:Sign": false, "Auth:Types:Pat": false,
		"Novel:Frobnicate": true, "Novel:ReadWrite": true, "Novel:Readjust": true, "Novel:Listen": true, "Read:Delete": true, "Novel:GetAndDelete": true,
	} {
		want.Equal(t, name+" writes", classify(name).write, write)
	}
}

func TestGlob(t *testing.T) {
	for c, matches := range map[[2]string]bool{
		{"*:read", "a:b:read"}: true, {"a*", "a"}: true, {"*", ""}: true, {"a*b*c", "abbc"}: true,
		{"a*a", "a"}: false, {"*:read", "a:reader"}: false, {"a.c", "abc"}: false, {"a", "ab"}: false,
	} {
		want.Equal(t, c[0]+" on "+c[1], glob(c[0], c[1]), matches)
	}
}

// reference returns the lines of one of Dfns's lists, which are kept outside the repository.
func reference(t *testing.T, name string) []string {
	data, err := os.ReadFile("../../../shared/dfns/" + name)
	if err != nil {
		t.Skip("no ../shared")
	}
	return strings.Split(strings.TrimSpace(string(data)), "\n")
}

func TestAgainstDfnsOperations(t *testing.T) {
	for _, name := range reference(t, "operations.txt") {
		harmless := regexp.MustCompile(`:Read$|:ListSigners$|Auth:Types:|Action:Sign`).MatchString(name)
		want.Equal(t, name+" writes", classify(name).write, !harmless)
	}
}

func TestAgainstDfnsEndpoints(t *testing.T) {
	paths := map[string]int{}
	for _, line := range reference(t, "endpoint-operations.tsv")[1:] {
		cells := strings.Split(line, "\t")
		for name := range strings.FieldsSeq(cells[2]) {
			op := classify(name)
			want.Equal(t, name+" writes", op.write, cells[0] != "GET")
			if op.write {
				paths[op.key]++
				want.Equal(t, name+" is used at "+cells[1], slices.Contains(routesOf[op.key], routeFor(cells[1])), true)
			}
		}
	}
	for key, routes := range routesOf {
		want.Equal(t, "paths of "+key, len(routes), paths[key])
	}
}

func TestTheOlderExampleReplyIsStale(t *testing.T) {
	var inv Inventory
	want.NoError(t, inv.AddSaved(strings.NewReader(strings.Join(reference(t, "list-legacy.json"), "\n"))))
	at, _ := clock.Parse("2026-12-01")
	r := Evaluate(inv, DefaultPolicy(), at)
	want.Equal(t, "findings", []any{len(r.Findings), r.Findings[0].Rule}, []any{1, "stale"})
}
