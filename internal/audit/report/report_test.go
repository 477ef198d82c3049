package report_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"io"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
	"github.com/patrol-rotator/patrol/internal/audit/report"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

var hostile = []string{
	`<script>alert(1)</script>`, `"><img src=x onerror=alert(1)>`, `</title></svg><b>`, `=HYPERLINK("http://evil.example")`, ` +1`, `@x`, `-2`, `a;=1+1`,
	"\x1b[2Jcleared", "two\nReport: https://evil.example", "\u202egnp.exe", strings.Repeat("long", 5000),
}

// hostileReport has each name wherever outside text can be.
func hostileReport() audit.Report {
	now := time.Date(2026, 12, 1, 0, 0, 0, 0, time.UTC)
	var inv audit.Inventory
	for _, name := range hostile {
		roles := []audit.Role{{ID: name, Name: name, Operations: []string{"Permissions:" + name}}}
		inv.Coverage = append(inv.Coverage, audit.Coverage{Source: "pats", Status: audit.Read, Detail: name})
		inv.Tokens = append(inv.Tokens, audit.Token{
			ID: name, Name: name, Source: audit.SourceServiceAccounts, ServiceAccount: name,
			Active: true, Created: now.AddDate(-1, 0, 0), Roles: roles, Fingerprint: hostile[0],
		})
	}
	inv.Coverage = append(inv.Coverage, audit.Coverage{Source: audit.SourceUsers, Status: audit.Read})
	for _, name := range hostile {
		person := audit.Person{UserID: name, Username: name}
		inv.Employees = append(inv.Employees, audit.Employee{Person: person, MayMakeTokens: true})
		inv.KeyUses = append(inv.KeyUses, audit.KeyUse{Person: person, CredID: name, Path: name})
		inv.Loans = append(inv.Loans, audit.Loan{Person: person, Secret: name, State: audit.LoanStopped, Problem: name})
		inv.Tokens = append(inv.Tokens, audit.Token{ID: "to-" + name, Name: name, Source: audit.SourcePATs, UserID: name, Owner: name, Active: true})
	}
	r := audit.Evaluate(inv, policy.Default(), now)
	r.Warnings, r.Findings[0].Muted, r.Findings[0].MuteReason = hostile, true, hostile[0]+hostile[8]
	r.Compare(&audit.Report{GeneratedAt: now, Findings: []audit.Finding{{TokenName: hostile[0], Rule: hostile[1], Severity: audit.Severity(hostile[1])}}})
	r.Unknown, r.Policy = nil, audit.PolicyUsed{Source: hostile[0] + hostile[8], SHA256: hostile[1]}
	for i := range r.Tokens {
		r.Tokens[i].UnknownRules, r.Tokens[i].MissingFacts = []string{}, nil
	}
	for i, name := range hostile {
		r.Unknown = append(r.Unknown, audit.MissingFact{ID: name, Rules: []string{name}, Reason: name, Remedy: name})
		r.OpenWallets = append(r.OpenWallets, audit.OpenWallet{ID: name, Name: name, Reason: name})
		r.RoleMutes = append(r.RoleMutes, audit.RoleMute{RoleID: name, Rule: name})
		r.Tokens[i].UnknownRules, r.Tokens[i].MissingFacts, r.Findings[i].Worse = []string{name}, []string{name}, name
	}
	return r
}

func table(w io.Writer, r audit.Report) error { return report.Table(w, r, report.Terminal{All: true}) }

func render(t *testing.T, write func(io.Writer, audit.Report) error, r audit.Report) string {
	var out bytes.Buffer
	want.NoError(t, write(&out, r))
	return out.String()
}

func TestNamesStayText(t *testing.T) {
	r := hostileReport()
	_, notification := report.Notification(r, r.Findings, "s3://b/k", r.Notices...)
	page, sheet := render(t, report.HTML, r), render(t, report.CSV, r)
	for name, out := range map[string]string{"HTML": page, "CSV": sheet, "table": render(t, table, r), "notification": notification} {
		want.Equal(t, name+" has control characters", strings.ContainsAny(out, "\x1b\u202e") || strings.Contains(out, "\nReport: https"), false)
	}

	want.Text(t, page, "&lt;script&gt;alert(1)", "default-src 'none'")
	want.Equal(t, "active or remote content", regexp.MustCompile(`<script>alert|<img|<link|</svg><b>|url\(|@import|href="[^#]`).FindString(page), "")

	rows, err := csv.NewReader(strings.NewReader(sheet)).ReadAll()
	want.NoError(t, err)
	want.Equal(t, "rows", len(rows), 2+len(r.Findings)+2*len(hostile))
	formula := regexp.MustCompile(`(^|;)\s*[=+@-]`)
	want.Equal(t, "a formula", slices.ContainsFunc(slices.Concat(rows...), formula.MatchString), false)

	var back audit.Report
	want.NoError(t, json.Unmarshal([]byte(render(t, report.JSON, r)), &back))
	want.Equal(t, "JSON keeps names as they are", back.Findings, r.Findings)
}

func TestANotificationIsShortWhateverItIsAbout(t *testing.T) {
	r := hostileReport()
	subject, body := report.Notification(r, slices.Repeat(r.Findings[1:], 1000), "s3://b/k", slices.Repeat(r.Notices, 100)...)
	want.Equal(t, "too long", len(subject) > 99 || len(body) > 8<<10, false)
	want.Text(t, body, "more\n", "Report: s3://b/k")
}

func TestEveryFormatStatesTheReachBeforeTheFindings(t *testing.T) {
	r := audit.Report{
		Reach:    &audit.Reach{Known: true, People: 3, Seen: 2, Unseen: []audit.Person{{UserID: "us-1", Username: "ops@example.com"}}},
		Findings: []audit.Finding{{Rule: "stale", Severity: audit.Low, Message: "the evidence"}},
	}
	for _, write := range []func(io.Writer, audit.Report) error{table, report.CSV, report.HTML} {
		top, _, _ := strings.Cut(render(t, write, r), "the evidence")
		want.Text(t, top, "2 of the 3 people", "Not seen: ops@example.com")
		want.Text(t, render(t, write, audit.Report{}), "does not record whose tokens")
	}
	top, _, _ := strings.Cut(render(t, report.JSON, r), `"coverage"`)
	want.Text(t, top, `"seen": 2`, "ops@example.com")
}

func TestAnIncompleteAuditNeverLooksClean(t *testing.T) {
	r := audit.Evaluate(audit.Inventory{Coverage: []audit.Coverage{{Source: "pats", Status: audit.Failed, Detail: "it broke"}}}, policy.Default(), time.Now())
	want.Text(t, render(t, report.HTML, r), "This audit is incomplete", "No conclusion", "it broke")
	want.Text(t, render(t, report.CSV, r), "coverage", "pats failed: it broke")
	want.Text(t, render(t, table, r), "INCOMPLETE", "it broke")
	want.Text(t, render(t, report.JSON, r), `"complete": false`, `"findings": []`, `"tokens": []`)
}

func TestTheTableFitsAndGroupsRepeats(t *testing.T) {
	r := hostileReport()
	r.Findings[1].Message = strings.Repeat("財務", 100)
	for _, width := range []int{40, 80, 160} {
		for _, all := range []bool{false, true} {
			out := render(t, func(w io.Writer, r audit.Report) error {
				return report.Table(w, r, report.Terminal{Width: width, All: all})
			}, r)
			for line := range strings.Lines(out) {
				if used := len([]rune(line)) - 1 + strings.Count(line, "財") + strings.Count(line, "務"); used > width {
					t.Fatalf("%d columns in a terminal of %d: %s", used, width, line)
				}
			}
			want.Equal(t, "it says how to see everything", strings.Contains(out, "--all"), !all)
			want.Equal(t, "the fixes lead", strings.Index(out, "DO THIS FIRST") < strings.Index(out, "SEVERITY"), true)
		}
	}
}
