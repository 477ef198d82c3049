package report

import (
	"fmt"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// A mail client must not turn a token's name into a link.
var defang = strings.NewReplacer("://", "[://]", ".", "[.]")

// Notification is a short message about new findings, worst first. The subject
// holds no outside text, and both parts stay far within SNS's limits.
func Notification(r audit.Report, news []audit.Finding, location string) (subject, body string) {
	const most = 10
	var b strings.Builder
	fmt.Fprintf(&b, "The Dfns token audit of %s has %s.\n\n", text.Minute(r.GeneratedAt), text.Count(len(news), "new finding"))
	for _, f := range news[:min(len(news), most)] {
		fmt.Fprintf(&b, "- %s, %s: %q %s\n", f.Severity, f.Rule, defang.Replace(text.Clip(f.Subject(), 64)), text.Printable(text.Clip(f.TokenID, 40)))
	}
	if len(news) > most {
		fmt.Fprintf(&b, "- and %d more\n", len(news)-most)
	}
	fmt.Fprintf(&b, "\nOpen in all: %s.\n", r.Totals())
	if !r.Complete {
		b.WriteString("The audit is incomplete, so there may be more.\n")
	}
	fmt.Fprintf(&b, "Report: %s\n", location)
	return fmt.Sprintf("patrol: %s, the worst %s", text.Count(len(news), "new Dfns token finding"), news[0].Severity), b.String()
}
