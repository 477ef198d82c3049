package report

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// A mail client must not turn a token's name into a link.
var defang = strings.NewReplacer("://", "[://]", ".", "[.]")

// inert makes a sentence with outside text in it safe to mail.
func inert(s string) string { return defang.Replace(text.Printable(text.Clip(s, 400))) }

// Notification is a short message about new findings, after the top fixes, and notices; there must be one or the
// other. The subject holds no outside text, and both parts stay far within SNS's limits.
func Notification(r audit.Report, news []audit.Finding, location string, notices ...audit.Notice) (subject, body string) {
	const most, mostFixes = 10, 3
	var b strings.Builder
	fmt.Fprintf(&b, "The Dfns token audit of %s has %s.\n", text.Minute(r.GeneratedAt), text.Count(len(news), "new finding"))
	if r.OrgID != "" {
		fmt.Fprintf(&b, "Organisation: %s\n", inert(r.OrgID))
	}
	fmt.Fprintf(&b, "%s\n\n", r.Reach.Sentence(0))
	if len(news) > 0 && len(r.Fixes) > 0 {
		b.WriteString("Do first, of all that is open:\n")
		for i, fix := range r.Fixes[:min(len(r.Fixes), mostFixes)] {
			fmt.Fprintf(&b, "%d. %s: %s. Who: %s.\n", i+1, inert(fix.Action), fix.Summary(), inert(fix.Who))
		}
		b.WriteString("\nNew:\n")
	}
	for _, f := range news[:min(len(news), most)] {
		fmt.Fprintf(&b, "- %s, %s: %q", f.Severity, f.Rule, defang.Replace(text.Clip(f.Subject(), 64)))
		if id := cmp.Or(f.TokenID, f.CredID); id != f.Subject() {
			b.WriteString(" " + text.Printable(text.Clip(id, 64)))
		}
		if owner := tokenOwner(f); owner != "" {
			fmt.Fprintf(&b, " of %q", defang.Replace(text.Clip(owner, 64)))
		}
		if f.Worse != "" {
			b.WriteString(". " + inert(strings.TrimSuffix(f.Worse, ".")) + ".")
		}
		b.WriteString("\n")
	}
	if len(news) > most {
		fmt.Fprintf(&b, "- and %d more\n", len(news)-most)
	}
	notices = slices.SortedStableFunc(slices.Values(notices), func(a, b audit.Notice) int { return noticeRank(a) - noticeRank(b) })
	for _, notice := range notices[:min(len(notices), most)] {
		fmt.Fprintf(&b, "- %s\n", inert(notice.Message))
	}
	if len(notices) > most {
		fmt.Fprintf(&b, "- and %d more about lent tokens\n", len(notices)-most)
	}
	fmt.Fprintf(&b, "\nOpen in all: %s.\n", r.Totals())
	if unknown := unknownSentence(r); unknown != "" {
		b.WriteString(unknown + "\n")
	}
	if !r.Complete {
		b.WriteString("The audit is incomplete, so there may be more.\n")
	}
	fmt.Fprintf(&b, "Report: %s\n", location)
	if len(news) == 0 {
		return "patrol: " + noticeSubject(notices), b.String()
	}
	return fmt.Sprintf("patrol: %s, the worst %s", text.Count(len(news), "new Dfns token finding"), news[0].Severity), b.String()
}

// noticeRank puts the notices about lent tokens last, since only they can be many.
func noticeRank(n audit.Notice) int {
	switch {
	case n.ID == audit.NoticePolicy:
		return 0
	case n.ID == audit.NoticeProvisional:
		return 1
	case n.Secret == "":
		return 2
	}
	return 3
}

// noticeSubject speaks of the first of the ranked notices, and counts the others.
func noticeSubject(notices []audit.Notice) string {
	if len(notices) == 0 || notices[0].Secret != "" {
		return text.Count(len(notices), "lent Dfns token") + " to look at"
	}
	subject := "set DfnsRequestsPerMinute"
	switch notices[0].ID {
	case audit.NoticePolicy:
		subject = "the audit policy changed"
	case audit.NoticeProvisional:
		subject = "some Dfns token findings could not be confirmed"
	}
	if len(notices) > 1 {
		subject += ", and " + text.Count(len(notices)-1, "other notice")
	}
	return subject
}
