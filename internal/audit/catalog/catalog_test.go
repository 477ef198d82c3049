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
		t.Skip("Dfns's own files are not in ../shared/dfns")
	}
	return strings.Split(strings.TrimSpace(string(data)), "\n")
}

func TestAgainstDfnsOperations(t *testing.T) {
	for _, name := range reference(t, "operations.txt") {
		harmless := regexp.MustCompile(`:Read$|:ListSigners$|Auth:Types:|Action:Sign`).MatchString(name)
		want.Equal(t, name+" writes", Lookup(name).Is(Writes), !harmless)
		want.Equal(t, name+" is in the table", Lookup(name).Known, true)
	}
}

func TestAgainstDfnsEndpoints(t *testing.T) {
	for _, line := range reference(t, "endpoint-operations.tsv")[1:] {
		cells := strings.Split(line, "\t")
		for name := range strings.FieldsSeq(cells[2]) {
			op := Lookup(name)
			want.Equal(t, name+" is in the table", op.Known, true)
			want.Equal(t, name+" writes", op.Is(Writes), cells[0] != "GET")
			if op.Is(Writes) {
				want.Equal(t, name+" is used at "+cells[1], slices.Contains(op.Paths, PathOf(cells[1])), true)
			}
		}
	}
}

func TestEveryWritePathIsAccountedFor(t *testing.T) {
	placeholder := regexp.MustCompile(`\{\w+\}`)
	for _, line := range reference(t, "write-endpoints.tsv")[1:] {
		cells := strings.Split(line, "\t")
		path := placeholder.ReplaceAllString(strings.TrimPrefix(cells[1], "/v2"), "*")
		want.Equal(t, cells[1], PathOf(cells[1]), path)
		if cells[2] == "yes" {
			want.Equal(t, path+" is signed, and needs no operation", slices.Contains(strings.Fields(freePaths), path), false)
		}
	}
}

func TestUnknownWarnings(t *testing.T) {
	seen := Cache{}
	seen.Lookup("wallets:create")
	seen.Lookup("Auth:Types:Novel")
	want.Equal(t, "warnings", len(seen.UnknownWarnings()), 0)
	for _, name := range []string{"Novel:Zap", "Policies:Novel", "Novel:Read"} {
		seen.Lookup(name)
	}
	want.Text(t, strings.Join(seen.UnknownWarnings(), "\n"), "Novel:Zap, Policies:Novel: an unknown operation counts as a write", "Novel:Read: only its name")
}

func TestTheNarrowestRowsGiveTheClass(t *testing.T) {
	for name, class := range map[string]Class{
		"keys:EXPORT":                  Writes | Administers,
		"Policies:Novel":               Writes | Administers | LoosensGuards,
		"Policies:Approvals:Novel":     Writes | LoosensGuards,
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

func TestWhatAPATCannotUse(t *testing.T) {
	const keep, drop = "keep a service account for the calls that need one, and ", "give patrol's secrets a role without that"
	for operations, wanted := range map[string]string{
		"Auth:Delegated:Login Auth:Register:Delegated auth:users:delegate Auth:Delegated:Novel":       keep + drop,
		"Auth:Users:Create Auth:Users:Activate Auth:Users:Deactivate Auth:ServiceAccounts:Deactivate": keep + drop,
		"Auth:Pats:Create Auth:ServiceAccounts:Create":                                                drop,
		"Auth:Users:Update Auth:Users:Delete Keys:Delegate Permissions:Assign Auth:Types:Delegated":   "",
	} {
		for name := range strings.FieldsSeq(operations) {
			_, fix := PATWarning([]string{"Wallets:Read", name})
			want.Equal(t, name, fix, wanted)
		}
	}
}

func TestOnlyReads(t *testing.T) {
	for operations, onlyReads := range map[string]bool{
		"": true, "Wallets:Read auth:logs:read Auth:Types:Pat Wallets:ReadTransfer": true,
		"Wallets:Read Webhooks:Ping": false, "Wallets:Read Novel:Read": false,
	} {
		want.Equal(t, operations, OnlyReads(strings.Fields(operations)), onlyReads)
	}
}
