package released_test

import (
	"encoding/csv"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// The lists of fields show that these are there. This shows that they hold the same.
func TestAnAuditGivesTheSameWalletsAssignmentsAndRevocations(t *testing.T) {
	t.Parallel()
	type parts struct {
		OrgID       string
		Revocations []struct{ Secret, State string }
		Allowed     []struct {
			TokenID     string
			Operations  []string
			PolicyLines []int
		}
		Fixes  []struct{ Wallets []string }
		Tokens []struct{ TokenID, Source string }
	}
	world := restoreAudited(t, "v3", "")
	_, err := audit(t, world)
	want.NoError(t, err)
	read := func(document []byte) (report parts) {
		report = decode[parts](t, document)
		report.Fixes = slices.DeleteFunc(report.Fixes, func(fix struct{ Wallets []string }) bool { return fix.Wallets == nil })
		report.Tokens = slices.DeleteFunc(report.Tokens, func(token struct{ TokenID, Source string }) bool { return token.Source != "assignments" })
		return report
	}
	stored := read(sample(t, "v3/report.json"))
	want.Equal(t, "these parts of the report", read(world.Object(latestReport)), stored)

	rows, err := csv.NewReader(strings.NewReader(string(world.Object("latest/report.csv")))).ReadAll()
	want.NoError(t, err)
	for _, rule := range []string{"reach", "revocation", "allowed", "unguarded-funds"} {
		want.Equal(t, "a CSV row with the orgId and the rule "+rule, slices.ContainsFunc(rows, func(row []string) bool {
			return row[1] == rule && row[slices.Index(rows[0], "orgId")] == stored.OrgID
		}), true)
	}
}

// The form of patrolTokens may change. What it knows may not be lost: nothing else says that patrol once used the role.
func TestAStoredReportKeepsPatrolsPastTokensFromBeingReported(t *testing.T) {
	t.Parallel()
	world, _ := restore(t, "v3/past-tokens.json")
	world.PutObject("policy.yaml", []byte("maxAge: 90d\n"))
	world.PutObject(latestReport, sample(t, "v3/past-tokens-report.json"))
	for range 2 { // the second audit has only the first one's report
		previous := decode[report](t, world.Object(latestReport))
		_, err := audit(t, world)
		want.NoError(t, err)
		today := decode[report](t, world.Object(latestReport))
		want.Equal(t, "previousAt", today.PreviousAt, previous.GeneratedAt)
		want.Equal(t, "findings", today.Findings, nil)
	}
}

func TestABackdatedReportSaysSo(t *testing.T) {
	t.Parallel()
	world := restoreAudited(t, "v3", "")
	catchUp(world)
	output, _ := cli{world}.command(t, "audit --as-of 2026-12-01 --format json").Output() // it has findings
	want.Equal(t, "backdated", decode[map[string]any](t, output)["backdated"], true)
}
