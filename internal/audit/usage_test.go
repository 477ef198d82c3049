package audit_test

import (
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	header = "Date Performed,Audit Log ID,User ID,Username,Primary Credential ID,Action Path,Summary\n"
	// Rows by other users at both ends of the window.
	spanning = header + "2026-11-01T11:00:00.000Z,1,us-2,b,cr-x,/wallets,\n2026-12-01T09:00:00.000Z,2,us-3,c,cr-y,/wallets,\n"
	writer   = "Wallets:Read Wallets:Create Wallets:Transfers:Create"
)

func logRow(credID, path string) string {
	return "2026-11-15T00:00:00.000Z,3,us-1,a," + credID + "," + path + `,"Done, ""as asked"""` + "\n"
}

func withLog(log string, whole bool, tokens ...audit.Token) (audit.Report, error) {
	inv := inventory(ours, tokens...)
	saved := source.NewSavedLog(inv.Tokens, 30*day, now)
	err := saved.Add(strings.NewReader(log))
	if err == nil {
		usage, coverage := saved.Finish(whole)
		inv.Usage = usage
		inv.SetCoverage(coverage)
	}
	return audit.Evaluate(inv, policy.Default(), now), err
}

func smallerRole(r audit.Report) string {
	for _, f := range r.Findings {
		if f.Rule == "unused-write" {
			role, _, _ := strings.Cut(strings.TrimPrefix(f.Fix, "Replace it with a token whose role has only: "), " Only its owner")
			role, _, _ = strings.Cut(role, ": if nothing needs it")
			return role
		}
	}
	return ""
}

func TestUnusedWrite(t *testing.T) {
	old := aged(31 * day)
	legacy := func(t *audit.Token) { t.CredID = "Y2ktMWYx" }
	for name, c := range map[string]struct {
		token audit.Token
		log   string
		whole bool
		role  string // the smaller one, or "" for no finding
	}{
		"one of two used":                {token: token("a", writer, old), log: spanning + logRow("cr-a", "/wallets"), role: "Wallets:Create, Wallets:Read."},
		"none used, reads are kept":      {token: token("a", writer, old), log: spanning, role: "Wallets:Read."},
		"nothing would be left":          {token: token("a", "Swaps:Create", old), log: spanning, role: "None of its permissions was used"},
		"both used":                      {token: token("a", writer, old), log: spanning + logRow("cr-a", "/wallets/import") + logRow("cr-a", "/wallets/wa-1/transfers?x=1")},
		"a path below a known one":       {token: token("a", "Wallets:Transfers:Create", old), log: spanning + logRow("cr-a", "/wallets/wa-1/transfers/xfr-1/cancel")},
		"only to activate":               {token: token("a", "Wallets:Create", old), log: spanning + logRow("cr-a", "/wallets/wa-1/activate")},
		"only to speed up a transfer":    {token: token("a", "Wallets:Transactions:Create", old), log: spanning + logRow("cr-a", "/wallets/wa-1/transfers/xfr-1/speed-up")},
		"only to swap":                   {token: token("a", "Swaps:Create Wallets:Transactions:Create FeeSponsors:Use", old), log: spanning + logRow("cr-a", "/swaps")},
		"a path that is new to us":       {token: token("a", writer+" Webhooks:Create", old), log: spanning + logRow("cr-a", "/wallets/wa-1/novel"), role: "Wallets:Create, Wallets:Read, Wallets:Transfers:Create."},
		"denied operations are left out": {token: token("a", writer+" Policies:Delete PermissionAssignments:Create", old), log: spanning + logRow("cr-a", "/v2/policies/plc-1"), role: "Wallets:Read."},
		"a versioned path":               {token: token("a", "Policies:Update Policies:Archive", old), log: spanning + logRow("cr-a", "/v2/policies/plc-1")},
		"used before the window":         {token: token("a", writer, old), log: spanning + strings.Replace(logRow("cr-a", "/wallets"), "11-15", "10-31", 1), role: "Wallets:Read."},
		"only reads":                     {token: token("a", "Wallets:Read", old), log: spanning},
		"no known path":                  {token: token("a", "Payments:Create Novel:Frobnicate", old), log: spanning},
		"younger than the window":        {token: token("a", writer, aged(30*day)), log: spanning},
		"the stack's own":                {token: token("a", writer, minted(secret, 40*day, 400*day)), log: spanning},
		"an older credential id":         {token: token("a", writer, old, legacy), log: spanning},
		"which the log does show":        {token: token("a", writer, old, legacy), log: spanning + logRow("Y2ktMWYx", "/wallets"), role: "Wallets:Create, Wallets:Read."},
		"a row with no credential":       {token: token("a", writer, old), log: spanning + logRow("", "/wallets")},
		"a row with no path":             {token: token("a", writer, old), log: spanning + logRow("cr-a", "")},
		"a truncated log":                {token: token("a", writer, old), log: spanning + "# TRUNCATED at 100000 rows\n", whole: true},
		"a short log":                    {token: token("a", writer, old), log: header + logRow("cr-a", "/wallets")},
		"a short log, vouched for":       {token: token("a", writer, old), log: header + logRow("cr-a", "/wallets"), whole: true, role: "Wallets:Create, Wallets:Read."},
		"joined, with a hole":            {token: token("a", writer, old), log: strings.Replace(spanning, "2026-12", header+"2026-12", 1)},
		"two other users' logs":          {token: token("a", writer, old), log: strings.ReplaceAll(spanning, "us-3", "us-2") + header + logRow("cr-a", "/wallets")},
		"another user's log":             {token: token("a", writer, old), log: strings.ReplaceAll(spanning, "us-3", "us-2")},
	} {
		r, err := withLog(c.log, c.whole, c.token)
		want.NoError(t, err)
		want.Equal(t, name, smallerRole(r), c.role)
		want.Equal(t, name+": complete", r.Complete, !strings.Contains(c.log, "TRUNCATED"))
	}
}
