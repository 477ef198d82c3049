package report_test

import (
	"encoding/json"
	"io"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/report"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func wide(all bool) func(io.Writer, audit.Report) error {
	return func(w io.Writer, r audit.Report) error {
		return report.Table(w, r, report.Terminal{Width: 500, All: all})
	}
}

func TestEveryFormatShowsWhatIsUnknown(t *testing.T) {
	r := audit.Report{
		Complete: true,
		Tokens: []audit.TokenRow{
			{ID: "to-1", Name: "payer", UnknownRules: []string{"unguarded-funds"}, MissingFacts: []string{"wallets"}},
			{ID: "to-2", Name: "reader", UnknownRules: []string{}},
		},
		Unknown: []audit.MissingFact{
			{ID: "wallets", Rules: []string{"unguarded-funds", "other"}, Reason: "No wallets were read.", Remedy: "Grant Wallets:Read.", Tokens: 1},
			{ID: "users", Rules: []string{"unseen-token"}, Reason: "No users were read.", Remedy: "Grant Auth:Users:Read."},
		},
	}
	const count = "Some rules are unknown for 1 of 2 tokens."
	want.Text(t, render(t, wide(false), r), "0 low. "+count, "No wallets were read. Rules affected: unguarded-funds, other. Grant Wallets:Read.", "--all")
	want.Text(t, render(t, wide(true), r), "payer  to-1: unguarded-funds")
	want.Text(t, render(t, report.HTML, r), count, "No wallets were read.")
	want.Text(t, render(t, report.CSV, r),
		",unknown,,to-1,payer,,Unknown: unguarded-funds. No wallets were read.,Grant Wallets:Read.,",
		",unknown,,,,,No users were read. Rules affected: unseen-token.,Grant Auth:Users:Read.,")
	_, body := report.Notification(r, nil, "", audit.Notice{ID: audit.NoticePolicy})
	want.Text(t, body, count)
}

func TestATokenOfAnEarlierReleasesReportIsNotClean(t *testing.T) {
	r := audit.Report{Complete: true, Tokens: []audit.TokenRow{{ID: "to-1"}}}
	want.Text(t, render(t, report.HTML, r), `class="tag unknown"`, "did not record unknown rules")
	want.Text(t, render(t, wide(false), r), "did not record unknown rules")
}

func TestTheTableShowsProvisionalFindingsWalletsAndRoleMutes(t *testing.T) {
	r := audit.Report{
		Findings:    []audit.Finding{{Rule: "stale", TokenName: "old", Provisional: true}},
		OpenWallets: append(make([]audit.OpenWallet, 10), audit.OpenWallet{ID: "wa-1", Reason: "No policy.", New: true}),
		RoleMutes:   []audit.RoleMute{{RoleID: "pm-1", Rule: "stale", PolicyLine: 3, Tokens: 2}},
	}
	want.Text(t, render(t, wide(false), r), "old  (provisional)", "new       wa-1: No policy.", "and 1 more", "stale for 2 tokens on role pm-1")
	want.Text(t, render(t, report.CSV, r), "Provisional:")
}

func TestANotificationSaysWhatKindOfNewsItHas(t *testing.T) {
	lent, changed := audit.Notice{ID: "1a2b", Secret: "lent/ann"}, audit.Notice{ID: audit.NoticePolicy}
	for wanted, notices := range map[string][]audit.Notice{
		"set DfnsRequestsPerMinute":                       {{ID: audit.NoticeQuota}},
		"the audit policy changed":                        {changed},
		"some Dfns token findings could not be confirmed": {{ID: audit.NoticeProvisional}},
		"2 lent Dfns tokens to look at":                   {lent, lent},
		"the audit policy changed, and 1 other notice":    {lent, changed},
	} {
		subject, _ := report.Notification(audit.Report{}, nil, "", notices...)
		want.Equal(t, "subject", subject, "patrol: "+wanted)
	}
	_, body := report.Notification(audit.Report{}, []audit.Finding{{Worse: "One more wallet is open."}}, "")
	want.Text(t, body, "One more wallet is open.\n")
}

func TestJSONKeepsNoOpenWalletsApartFromNotRecorded(t *testing.T) {
	for _, wallets := range [][]audit.OpenWallet{nil, {}, {{ID: "wa-1"}, {ID: "wa-2"}}} {
		out := render(t, report.JSON, audit.Report{OpenWallets: wallets})
		var back audit.Report
		want.NoError(t, json.Unmarshal([]byte(out), &back))
		want.Equal(t, "absent", back.OpenWallets == nil, wallets == nil)
		want.Equal(t, "lines", strings.Count(out, "\n  {\"id\":\"wa-"), len(wallets))
	}
}
