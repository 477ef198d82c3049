package report_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/report"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// periodOf takes a word for each day's report, from the 10th. It says what the report has of one finding: open,
// provisional, unchecked, resolved or none. @DAY makes it a report of this release, with that firstSeenAt, and
// a ~ sets seenEarlier. A ! is a change of policy, a ? a report that was not compared, and "lost" one that cannot be read.
func periodOf(words string) *report.Period {
	day := func(n int) time.Time { return time.Date(2026, 1, n, 0, 0, 0, 0, time.UTC) }
	p, previous := &report.Period{}, day(9)
	for i, word := range strings.Fields(words) {
		r := audit.Report{GeneratedAt: day(10 + i), PreviousAt: previous, Complete: true, PolicyChanged: strings.Contains(word, "!")}
		f := audit.Finding{ID: "f", Severity: audit.High, SeenEarlier: strings.Contains(word, "~")}
		if _, rest, recorded := strings.Cut(word, "@"); recorded {
			var n int
			_, _ = fmt.Sscanf(rest, "%d", &n)
			f.FirstSeenAt, r.Policy = day(n), audit.PolicyUsed{Source: "default", SHA256: "abc"}
		}
		if strings.Contains(word, "?") {
			r.PreviousAt, r.Warnings = time.Time{}, []string{report.NotCompared}
		} else {
			previous = r.GeneratedAt
		}
		for name, list := range map[string]*[]audit.Finding{"open": &r.Findings, "provisional": &r.Findings, "unchecked": &r.Unchecked, "resolved": &r.Resolved} {
			if f.Provisional = name == "provisional"; strings.Contains(word, name) {
				*list = append(*list, f)
			}
		}
		if word == "lost" {
			p.AddUnread(r.GeneratedAt, errors.New("damaged"))
		} else {
			p.Add(r)
		}
	}
	return p
}

func TestAPeriodSaysOnlyWhatItsReportsShow(t *testing.T) {
	for reports, expected := range map[string]string{
		"open open":                          "by 10 open",
		"none open resolved":                 "11 resolved 12 not recorded",
		"none lost open":                     "by 12 open",
		"resolved":                           "by 9 resolved 10 not recorded",
		"open unchecked":                     "by 10 unchecked",
		"open none":                          "by 10 unknown",
		"open lost":                          "by 10 unknown",
		"open resolved open":                 "by 10 resolved 11 not recorded; 12 open",
		"open provisional+resolved":          "by 10 open",
		"open resolved@10~":                  "by 10 resolved 11 not recorded",
		"open open@10~ resolved@10~":         "by 10 resolved 12 no",
		"none open open@11~":                 "11 open",
		"resolved@9~":                        "by 9 resolved 10 not recorded",
		"resolved@3":                         "3 resolved 10 no",
		"open@3 resolved@3!":                 "3 resolved 11 yes",
		"open@3 lost open@12":                "3 unknown; 12 open",
		"open@3 lost open@3":                 "3 open",
		"open@3 lost resolved@3":             "3 resolved 12 no",
		"unchecked@3 none? unchecked@3":      "3 unchecked",
		"open@3 open@11? open@3":             "3 open",
		"open@10?":                           "by 10 open",
		"open@10? resolved@3":                "3 resolved 11 no",
		"open@3 resolved@3 resolved@3":       "3 resolved 11 no",
		"resolved@3 lost resolved@11 none@1": "3 resolved 10 no; 11 resolved 12 no",
	} {
		var got []string
		p := periodOf(reports)
		for _, f := range p.Findings() {
			line := fmt.Sprint(f.FirstSeenAt.Day(), " ", f.Status)
			if f.SeenEarlier {
				line = "by " + line
			}
			if !f.ResolvedAt.IsZero() {
				line += fmt.Sprint(" ", f.ResolvedAt.Day(), " ", f.PolicyChanged)
			}
			got = append(got, line)
		}
		want.Equal(t, reports, strings.Join(got, "; "), expected)
		want.Equal(t, reports+" is incomplete", p.Err() != nil, strings.Contains(reports, "lost"))
	}
}
