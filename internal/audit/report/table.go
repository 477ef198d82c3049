package report

import (
	"bufio"
	"fmt"
	"io"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
	"github.com/patrol-rotator/patrol/internal/text/wrap"
)

// Terminal is how to print the table.
type Terminal struct {
	Colour bool
	Width  int  // in columns; 0 if it is not known
	All    bool // leave nothing out
}

// What the table shows unless it is asked for all.
const (
	mostFixes   = 10
	mostRepeats = 3
)

var colours = map[audit.Severity]text.Colour{audit.Critical: text.Red, audit.High: text.Red, audit.Medium: text.Yellow}

// Table writes the reach, the fixes, the findings and the coverage for a terminal.
func Table(w io.Writer, r audit.Report, terminal Terminal) error {
	if terminal.Width == 0 {
		terminal.Width = 110
	}
	out := screen{bufio.NewWriter(w), terminal}
	if r.OrgID != "" {
		out.wrap(7, "Org:", "", r.OrgID)
	}
	out.wrap(7, "Reach:", "", r.Reach.Sentence(10))
	fmt.Fprintln(out)
	for _, sentence := range r.RevocationSentences() {
		out.wrap(7, "Stop:", text.Yellow, sentence)
		fmt.Fprintln(out)
	}
	shortened := out.fixes(r.Fixes)
	shortened = out.findings(r.Findings) || shortened
	shortened = out.wallets(r.OpenWallets) || shortened
	shortened = out.allowed(r.Allowed) || shortened
	shortened = out.roleMutes(r.RoleMutes) || shortened
	if len(r.Unchecked) > 0 {
		out.wrap(0, "", "", "FOUND EARLIER, AND COULD NOT BE CHECKED AGAIN")
		shortened = out.findings(r.Unchecked) || shortened
	}
	shortened = out.unknown(r) || shortened

	out.wrap(18, "SOURCE", "", "STATUS AND DETAIL")
	for _, c := range r.Coverage {
		out.wrap(18, c.Source, "", string(c.Status)+"  "+c.Detail)
	}
	fmt.Fprintln(out)
	for _, warning := range r.Warnings {
		out.wrap(9, "Warning:", "", warning)
	}
	tokens, _ := countTokens(r)
	summary := fmt.Sprintf("%s as of %s: %s. %s", text.Count(tokens, "token"), text.Minute(r.GeneratedAt), r.Totals(), unknownSentence(r))
	out.wrap(0, "", "", strings.TrimSpace(summary))
	if shortened {
		out.wrap(0, "", "", "To see everything, add --all, or use --format html for a page that you can search.")
	}
	if !r.Complete {
		out.wrap(12, "INCOMPLETE:", text.Red, "a source failed, so findings may be missing.")
	}
	return out.Flush()
}

type screen struct {
	*bufio.Writer
	Terminal
}

// section prints the first few of n entries under a title, or all if that was asked for, and reports whether it left any out.
func (s screen) section(title string, n, indent int, entry func(i int)) (shortened bool) {
	if n == 0 {
		return false
	}
	fmt.Fprintln(s, title)
	for i := range n {
		if shortened = i == mostFixes && !s.All; shortened {
			s.wrap(indent, "", "", fmt.Sprint("and ", n-i, " more"))
			break
		}
		entry(i)
	}
	fmt.Fprintln(s)
	return shortened
}

// fixes reports whether it left any out.
func (s screen) fixes(fixes []audit.Fix) (shortened bool) {
	return s.section("DO THIS FIRST", len(fixes), 5, func(i int) {
		fix := fixes[i]
		s.wrap(5, fmt.Sprintf("%3d.", i+1), "", fix.Action+": "+fix.Summary()+".")
		s.wrap(5, "", "", "Who: "+fix.Who+". "+fix.Caution)
	})
}

// findings prints a long run of one rule and severity as one entry, and reports whether there was such a run.
func (s screen) findings(findings []audit.Finding) (shortened bool) {
	if len(findings) == 0 {
		return false
	}
	s.wrap(10, "SEVERITY", "", fmt.Sprintf("%-17s  TOKEN", "RULE"))
	for len(findings) > 0 {
		first, run := findings[0], 1
		for run < len(findings) && findings[run].Rule == first.Rule && findings[run].Provisional == first.Provisional && audit.ByUrgency(first, findings[run]) == 0 {
			run++
		}
		if run <= mostRepeats || s.All {
			for _, finding := range findings[:run] {
				s.finding(finding)
			}
		} else {
			names := make([]string, run)
			for i, finding := range findings[:run] {
				names[i] = text.Clip(finding.Subject(), 64)
			}
			s.heading(first, fmt.Sprintf("%d findings: %s", run, text.Some(names, mostRepeats)))
			s.wrap(10, "", "", audit.RuleSummary(first.Rule)+". The first: "+first.Message)
			shortened = true
		}
		findings = findings[run:]
	}
	fmt.Fprintln(s)
	return shortened
}

func (s screen) finding(f audit.Finding) {
	subject := text.Clip(f.Subject(), 64)
	if f.TokenID != "" && f.TokenID != subject {
		subject += "  " + f.TokenID
	}
	if owner := tokenOwner(f); owner != "" {
		subject += "  of " + text.Clip(owner, 64)
	}
	s.heading(f, subject)
	s.wrap(10, "", "", strings.TrimSpace(f.Message+" "+f.Worse))
	if f.Muted {
		s.wrap(10, "", "", muteNote(f))
	} else {
		s.wrap(10, "", "", "Fix: "+f.Fix)
	}
}

func (s screen) heading(f audit.Finding, subject string) {
	severity, tint := text.Clip(string(f.Severity), len(audit.Critical)), colours[f.Severity]
	if f.Muted {
		severity, tint = "muted", text.Dim
	}
	if f.Provisional {
		subject += "  (provisional)"
	}
	s.wrap(10, severity, tint, fmt.Sprintf("%-17s  %s", f.Rule, subject))
}

// wrap writes content in a column that starts at indent, with label to the left of its first line.
func (s screen) wrap(indent int, label string, tint text.Colour, content string) {
	fmt.Fprint(s, tint.Paint(fmt.Sprintf("%-*s", indent, text.Printable(label)), s.Colour))
	fmt.Fprintln(s, wrap.Text(content, indent, s.Width))
}

func muteNote(f audit.Finding) string {
	if f.MuteUntil == "" {
		return "Muted: " + f.MuteReason
	}
	return "Muted until " + f.MuteUntil + ": " + f.MuteReason
}
