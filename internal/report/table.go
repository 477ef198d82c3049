package report

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

const tableWidth = 110

var colours = map[audit.Severity]text.Colour{audit.Critical: text.Red, audit.High: text.Red, audit.Medium: text.Yellow}

// Table writes the reach, the findings and the coverage for a terminal.
func Table(w io.Writer, r audit.Report, colour bool) error {
	out := bufio.NewWriter(w)
	const columns = "%s  %-17s  %s\n"
	wrap(out, 7, "Reach:", r.Reach.Sentence(10))
	fmt.Fprintln(out)
	if len(r.Findings) > 0 {
		fmt.Fprintf(out, columns, "SEVERITY", "RULE", "TOKEN")
	}
	for _, f := range r.Findings {
		severity, tint := string(f.Severity), colours[f.Severity]
		if f.Muted {
			severity, tint = "muted", text.Dim
		}
		subject := text.Printable(text.Clip(f.Subject(), 64))
		if f.TokenID != "" {
			subject += "  " + text.Dim.Paint(text.Printable(f.TokenID), colour)
		}
		if owner := tokenOwner(f); owner != "" {
			subject += "  of " + text.Printable(text.Clip(owner, 64))
		}
		fmt.Fprintf(out, columns, tint.Paint(fmt.Sprintf("%-8s", severity), colour), f.Rule, subject)
		wrap(out, 10, "", f.Message)
		if f.Muted {
			wrap(out, 10, "", muteNote(f))
		} else {
			wrap(out, 10, "", "Fix: "+f.Fix)
		}
	}
	if len(r.Findings) > 0 {
		fmt.Fprintln(out)
	}

	fmt.Fprintln(out, "SOURCE            STATUS   DETAIL")
	for _, c := range r.Coverage {
		wrap(out, 27, fmt.Sprintf("%-16s  %s", c.Source, c.Status), c.Detail)
	}
	fmt.Fprintln(out)
	for _, warning := range r.Warnings {
		wrap(out, 9, "Warning:", warning)
	}
	fmt.Fprintf(out, "%s as of %s: %s.\n", text.Count(len(r.Tokens), "token"), text.Minute(r.GeneratedAt), r.Totals())
	if !r.Complete {
		fmt.Fprintln(out, text.Red.Paint("INCOMPLETE: a source failed, so findings may be missing.", colour))
	}
	return out.Flush()
}

// wrap writes s in a column that starts at indent, with label to the left of its first line.
func wrap(out *bufio.Writer, indent int, label, s string) {
	fmt.Fprintf(out, "%-*s", indent, label)
	used := indent
	for word := range strings.FieldsSeq(text.Printable(s)) {
		n := utf8.RuneCountInString(word)
		if used > indent && used+1+n > tableWidth {
			fmt.Fprintf(out, "\n%*s", indent, "")
			used = indent
		} else if used > indent {
			word, n = " "+word, n+1
		}
		fmt.Fprint(out, word)
		used += n
	}
	fmt.Fprintln(out)
}

func muteNote(f audit.Finding) string {
	if f.MuteUntil == "" {
		return "Muted: " + f.MuteReason
	}
	return "Muted until " + f.MuteUntil + ": " + f.MuteReason
}
