package catalog

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestWhatCountsAsAWrite(t *testing.T) {
	for name, write := range map[string]bool{
		"Wallets:Read": false, "Wallets:ReadTransfer": false, "Signers:ListSigners": false, "Novel:Get": false, "wallets:read": false,
		"Auth:Action:Sign": false, "Auth:Types:Pat": false,
		"Novel:Frobnicate": true, "Novel:ReadWrite": true, "Novel:Readjust": true, "Novel:Listen": true, "Read:Delete": true, "Novel:GetAndDelete": true,
	} {
		want.Equal(t, name+" writes", Lookup(name).Is(Writes), write)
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
	data, err := os.ReadFile("../../../../shared/dfns/" + name)
	if err != nil {
		t.Skip("no ../shared")
	}
	return strings.Split(strings.TrimSpace(string(data)), "\n")
}

func TestAgainstDfnsOperations(t *testing.T) {
	for _, name := range reference(t, "operations.txt") {
		harmless := regexp.MustCompile(`:Read$|:ListSigners$|Auth:Types:|Action:Sign`).MatchString(name)
		want.Equal(t, name+" writes", Lookup(name).Is(Writes), !harmless)
	}
}

func TestAgainstDfnsEndpoints(t *testing.T) {
	paths := map[string]int{}
	for _, line := range reference(t, "endpoint-operations.tsv")[1:] {
		cells := strings.Split(line, "\t")
		for name := range strings.FieldsSeq(cells[2]) {
			op := Lookup(name)
			want.Equal(t, name+" writes", op.Is(Writes), cells[0] != "GET")
			if op.Is(Writes) {
				paths[op.Key]++
				want.Equal(t, name+" is used at "+cells[1], slices.Contains(op.Paths, PathOf(cells[1])), true)
			}
		}
	}
	for key := range named {
		want.Equal(t, "paths of "+key, len(Lookup(key).Paths), paths[key])
	}
}

func TestTheNarrowestRowsGiveTheClass(t *testing.T) {
	for name, class := range map[string]Class{
		"keys:EXPORT":                  Writes | Administers,
		"Policies:Novel":               Writes | Administers | ControlsPolicies,
		"Policies:Approvals:Novel":     Writes | ControlsPolicies,
		"Policies:Read":                0,
		"Permissions:Transfers:Create": Writes | Administers | MovesFunds,
		"Auth:Types:Delegated":         Qualifies,
	} {
		want.Equal(t, name, Lookup(name).Class, class)
	}
}

func TestTheTableNamesNothingTwice(t *testing.T) {
	want.Equal(t, "distinct names", len(named)+len(families), len(table))
}

func TestOnlyReads(t *testing.T) {
	for operations, onlyReads := range map[string]bool{
		"": true, "Wallets:Read auth:logs:read Auth:Types:Pat Wallets:ReadTransfer": true,
		"Wallets:Read Webhooks:Ping": false, "Wallets:Read Novel:Read": false,
	} {
		want.Equal(t, operations, OnlyReads(strings.Fields(operations)), onlyReads)
	}
}
