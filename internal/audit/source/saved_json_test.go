package source_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// savedItems has an item of each source that is saved as JSON, with @ for its id.
var savedItems = map[string]string{
	audit.SourcePATs:            `{"tokenId":"to-@","isActive":true,"dateCreated":"2026-01-01","permissionAssignments":[]}`,
	audit.SourceServiceAccounts: `{"userInfo":{"userId":"us-@"},"accessTokens":[]}`,
	audit.SourceRoles:           `{"id":"pm-@","name":"custodial","operations":["Wallets:Read"]}`,
	audit.SourceAssignments:     `{"permissionId":"pm-1","identityId":"to-@","dateCreated":"\/Date(1767225600000)\/"}`,
	audit.SourcePolicies:        `{"id":"plc-@","name":"tokenId","status":"Active","activityKind":"Policies:Modify"}`,
	audit.SourceWallets:         `{"id":"wa-@","network":"Ethereum","status":"Active","custodial":true,"tags":[]}`,
}

// filled puts two items of the source in place of <1> and <2>.
func filled(name, shape string) string {
	return strings.NewReplacer("<1>", strings.Replace(savedItems[name], "@", "1", 1), "<2>", strings.Replace(savedItems[name], "@", "2", 1)).Replace(shape)
}

func coverageIn(inv audit.Inventory, name string) audit.Coverage {
	return inv.Coverage[slices.IndexFunc(inv.Coverage, func(c audit.Coverage) bool { return c.Source == name })]
}

func savedInventory(t *testing.T, name, shape string) audit.Inventory {
	t.Helper()
	var lists source.SavedLists
	if name == audit.SourceAssignments {
		want.NoError(t, lists.Add(strings.NewReader(filled(audit.SourceRoles, "[<1>]"))))
	}
	want.NoError(t, lists.Add(strings.NewReader(filled(name, shape))))
	return lists.Inventory()
}

func TestEveryKindOfReplyIsReadInEveryShape(t *testing.T) {
	for name := range savedItems {
		plain := savedInventory(t, name, `{"items":[<1>,<2>]}`)
		covered := coverageIn(plain, name)
		want.Equal(t, name, []any{covered.Status, covered.CutShort}, []any{audit.Read, false})
		for _, shape := range []string{
			"[<1>,<2>]", "<1>\r\n<2>\r\n", "[<1>][<2>]", "[[<1>],[<2>]]", "\ufeff" + `{"ITEMS":[<1>,<2>]}`,
			`{"Value":[<1>,<2>],"Count":2}`,
			`{"Count":2,"value":[{"items":[<1>],"nextPageToken":"x"},{"items":[<2>]}]}`,
			`[{"other":1,"items":[],"nextPageToken":"x"},{"items":[<1>,<2>]}]`,
			"[" + strings.Repeat(" ", 1<<17) + "<1>,<2>]",
		} {
			want.Equal(t, name+" as "+strings.Join(strings.Fields(shape), " "), savedInventory(t, name, shape), plain)
		}
	}
}

func TestEveryKindOfPartialReplyIsCutShort(t *testing.T) {
	for name := range savedItems {
		for _, shape := range []string{
			`{"items":[<1>,<2>],"nextPageToken":"x"}`,
			`{"items":[<1>,<2>],"nextPageToken":2}`,
			`{"items":[<1>],"nextPageToken":"x"} <2>`,
			`{"items":[<1>]} {"items":[],"nextPageToken":"x"}`,
			"HTTP/2 206\n\n[<1>,<2>]",
			"HTTP/2 206\n\n<1> <2>",
		} {
			covered := coverageIn(savedInventory(t, name, shape), name)
			want.Equal(t, name+" as "+shape, []bool{covered.Status == audit.Read, covered.CutShort}, []bool{false, true})
		}
		want.Equal(t, "one item of "+name, coverageIn(savedInventory(t, name, "<1>"), name).CutShort, true)
	}
}

func TestEveryKindOfDamagedReplyIsRefusedAlike(t *testing.T) {
	for name := range savedItems {
		for shape, cause := range map[string]string{
			`{"items":[<1>`:                                        "JSON",
			`[<1>] # TRUNCATED`:                                    "not valid JSON after byte",
			`[<1>] {"error":{"message":"no"}}`:                     "error reply",
			`{"items":[<1>,"@{id=x; name=y}"]}`:                    "item 2: \"\" holds a JSON string where the API sends another type (PowerShell's ConvertTo-Json needs -Depth 10)",
			`[[[[[[[[[[[[<1>]]]]]]]]]]]]`:                          "not a token list",
			`[<1>,{"x":"` + strings.Repeat(",", 1_200_000) + `"}]`: "in one item",
		} {
			want.Error(t, new(source.SavedLists).Add(strings.NewReader(filled(name, shape))), cause)
		}
	}
}

func TestSavedAssignmentsOfOnlySomeRolesAreCutShort(t *testing.T) {
	for roles, cut := range map[string]bool{"[]": true, "[<1>]": false, "[<1>,<2>]": true, `{"items":[<1>],"nextPageToken":"x"}`: true} {
		var lists source.SavedLists
		want.NoError(t, lists.Add(strings.NewReader(filled(audit.SourceRoles, roles))))
		want.NoError(t, lists.Add(strings.NewReader(filled(audit.SourceAssignments, "[<1>]"))))
		want.Equal(t, roles, coverageIn(lists.Inventory(), audit.SourceAssignments).CutShort, cut)
	}
}

type namedFile struct {
	*strings.Reader
	name string
}

func (f namedFile) Name() string { return f.name }

func TestAnEmptyListBesideOthersIsOfTheSourceThatItsNameSays(t *testing.T) {
	for name, read := range map[string][]bool{"empty.json": {false, false}, "in/PATs.json": {true, false}, "service-accounts-2.json": {false, true}} {
		var lists source.SavedLists
		want.NoError(t, lists.Add(strings.NewReader(filled(audit.SourceRoles, "[<1>]"))))
		want.NoError(t, lists.Add(namedFile{strings.NewReader(`{"items":[]}`), name}))
		inv := lists.Inventory()
		want.Equal(t, name, []bool{coverageIn(inv, audit.SourcePATs).Status == audit.Read, coverageIn(inv, audit.SourceServiceAccounts).Status == audit.Read}, read)
	}
}

func FuzzSavedLists(f *testing.F) {
	for name := range savedItems {
		f.Add(filled(name, `{"value":[{"items":[<1>],"nextPageToken":"x"},[<2>]]} <1>`))
	}
	f.Fuzz(func(t *testing.T, in string) {
		var lists source.SavedLists
		if lists.Add(strings.NewReader(in)) != nil {
			return
		}
		for _, token := range lists.Inventory().Tokens {
			if token.ID == "" {
				t.Errorf("a token without an id came from %q", in)
			}
		}
	})
}
