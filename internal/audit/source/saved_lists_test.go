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
		t.Skip("no ../shared")
	}
	r := auditSaved(t, string(reply))
	want.Equal(t, "findings", []any{len(r.Findings), r.Findings[0].Rule}, []any{1, "stale"})
}
