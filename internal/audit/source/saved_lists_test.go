package source_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func auditSaved(t *testing.T, reply string) audit.Report {
	var lists source.SavedLists
	want.NoError(t, lists.Add(strings.NewReader(reply)))
	return audit.Evaluate(lists.Inventory(), policy.Default(), now)
}

func TestServiceAccountTokensAreJudgedByTheAccount(t *testing.T) {
	const exporter = `"permissionAssignments": [{"permissionId": "pm-x", "operations": ["Keys:Export"]}]`
	r := auditSaved(t, `[
		{"userInfo": {"username": "bot", "isActive": true, `+exporter+`}, "accessTokens": [
			{"tokenId": "a", "isActive": true, "dateCreated": "2026-11-30"},
			{"tokenId": "b", "isActive": true, "dateCreated": "2026-11-30", "permissionAssignments": [{"permissionId": "pm-b", "operations": ["Wallets:Read"]}]}]},
		{"userInfo": {"username": "off", "isActive": false, `+exporter+`}, "accessTokens": [
			{"tokenId": "c", "isActive": true, "dateCreated": "2026-01-01"}]}]`)
	var found []string
	for _, f := range r.Findings {
		found = append(found, f.TokenID+" "+f.Rule)
	}
	want.Equal(t, "findings", found, []string{"a over-permissioned", "c inactive"})
}

func TestAListThatLostItsRolesOrTheirSpellingGetsNoVerdict(t *testing.T) {
	for fields, cause := range map[string]string{
		``: "no permissionAssignments",
		`, "permissionAssignments": [{"permissionId": "pm-a", "operations": ["Keys.Export"]}]`: "respelt",
	} {
		want.Error(t, new(source.SavedLists).Add(strings.NewReader(`[{"tokenId": "a", "isActive": true, "dateCreated": "2026-11-30"`+fields+`}]`)), cause)
	}
}

func TestABearerPastedAsANameIsHidden(t *testing.T) {
	const payload = "eyJzdWIiOiJ1cy0xMjM0NTY3ODkwIn0"
	r := auditSaved(t, `[{"tokenId": "a", "isActive": true, "dateCreated": "2026-11-30", "permissionAssignments": [], "name": "eyJhbGciOiJFZERTQSJ9.`+payload+`.c2lnbmF0dXJlLXNpZ25hdHVyZQ"}]`)
	want.Equal(t, "the bearer is in the report", strings.Contains(fmt.Sprint(r), payload), false)
}

func TestTheOlderExampleReplyIsStale(t *testing.T) {
	reply, err := os.ReadFile("../../../../shared/dfns/list-legacy.json")
	if err != nil {
		t.Skip("Dfns's own files are not in ../shared/dfns")
	}
	r := auditSaved(t, string(reply))
	want.Equal(t, "findings", []any{len(r.Findings), r.Findings[0].Rule}, []any{1, "stale"})
}

func TestSavedPartsOfAListAreNotTheWhole(t *testing.T) {
	const more = `, "nextPageToken": "x"`
	token := func(user string) string {
		return `{"tokenId": "a", "linkedUserId": "` + user + `", "isActive": true, "dateCreated": "2026-11-30", "permissionAssignments": []}`
	}
	page := func(item, rest string) string { return `{"items": [` + item + `]` + rest + `}` }
	ann, bob, account := token("us-ann"), token("us-bob"), `{"userInfo": {}, "accessTokens": []}`
	for name, c := range map[string]struct {
		files  []string
		failed string
	}{
		"a first page":            {[]string{page(ann, more)}, "pats"},
		"an empty first page":     {[]string{page("", more)}, "pats"},
		"then another user's":     {[]string{page(ann, more), page(bob, "")}, "pats"},
		"then another list":       {[]string{page(account, more), page(ann, "")}, "service-accounts"},
		"206":                     {[]string{"HTTP/2 206\n\n" + page(ann, ""), page(ann, "")}, "pats"},
		"a header":                {[]string{"HTTP/2 200\nX-Dfns-Result-Truncated: true\n\n" + page(account, "")}, "service-accounts"},
		"a header that denies it": {[]string{"HTTP/2 200\nX-Dfns-Result-Truncated: false\n\n" + page(ann, "")}, ""},
		"every page":              {[]string{page("", more), page(ann, more) + page(ann, more), page("", `, "nextPageToken": null`)}, ""},
	} {
		var lists source.SavedLists
		for _, file := range c.files {
			want.NoError(t, lists.Add(strings.NewReader(file)))
		}
		failed := ""
		for _, coverage := range lists.Inventory().Coverage {
			if coverage.Status == audit.Failed {
				failed += coverage.Source
			}
		}
		want.Equal(t, name, failed, c.failed)
	}
	want.Error(t, new(source.SavedLists).Add(strings.NewReader(page(ann, "")+"\n# TRUNCATED")), "not valid JSON")
}
