package history

import (
	"bufio"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

// Sentence sums a Summary up.
func (s Summary) Sentence() string { return s.sentence(true) }

// sentence sums up the whole history, which vouches for no secret that it does not have.
func (h *History) sentence() string { return h.Summary.sentence(!h.unlisted && len(h.Secrets) > 0) }

func (s Summary) sentence(whole bool) string {
	sentence := fmt.Sprintf("%s, %s, %s, ", text.Count(s.Tokens, "token"), text.Count(s.Failures, "failed attempt"), text.Count(s.Revocations, "revocation"))
	switch {
	case s.Gaps > 0:
		sentence += text.Count(s.Gaps, "gap") + " (" + s.gapLength() + ")"
	case s.UnknownSeconds > 0 || !whole:
		sentence += "no known gap"
	default:
		sentence += "no gap"
	}
	if s.UnknownSeconds > 0 {
		sentence += ", " + length(s.UnknownSeconds) + " unknown"
	}
	return sentence + "."
}

func (s Summary) gapLength() string {
	if s.Gaps == 0 {
		return "-"
	} else if s.UndatedGaps > 0 && s.GapSeconds > 0 {
		return "at least " + length(s.GapSeconds)
	}
	return cmp.Or(length(s.GapSeconds), "length unknown")
}

// length gives the two largest units of a time, or "" for none.
func length(seconds int) string {
	switch minutes, hours := seconds/60, seconds/3600; {
	case seconds == 0:
		return ""
	case minutes == 0:
		return fmt.Sprintf("%ds", seconds)
	case hours == 0:
		return fmt.Sprintf("%dm%02ds", minutes, seconds%60)
	case hours < 48:
		return fmt.Sprintf("%dh%02dm", hours, minutes%60)
	default:
		return fmt.Sprintf("%dd%02dh", hours/24, hours%24)
	}
}

// Table writes the summary, a row for each secret, and then each secret's events.
func (h *History) Table(w io.Writer) error {
	out := bufio.NewWriter(w)
	fmt.Fprintf(out, "Rotation in %s\nfrom %s to %s\n\n%s: %s\n", text.Printable(h.OrgID), text.Minute(h.Since), text.Minute(h.Until), text.Count(len(h.Secrets), "secret"), h.sentence())
	for _, note := range h.Notes {
		fmt.Fprintln(out, text.Printable(note))
	}
	rows := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(h.Secrets) > 0 {
		fmt.Fprintln(rows, "\nSECRET\tTOKENS\tFAILED\tREVOCATIONS\tNO TOKEN\tUNKNOWN")
	}
	for _, secret := range h.Secrets {
		s := secret.Summary
		fmt.Fprintf(rows, "%s\t%d\t%d\t%d\t%s\t%s\n", secret.title(), s.Tokens, s.Failures, s.Revocations, s.gapLength(), cmp.Or(length(s.UnknownSeconds), "-"))
	}
	_ = rows.Flush() // out keeps the error
	for _, secret := range h.Secrets {
		if last := secret.LastFailure; last != nil {
			fmt.Fprintf(out, "\n%s last failed at %s:\n  %s\n", secret.title(), text.Minute(last.From), text.Printable(last.Detail))
		}
	}
	printEvents(out, "Of no one secret", h.Unplaced)
	for _, secret := range h.Secrets {
		printEvents(out, secret.title(), secret.Events())
	}
	return out.Flush()
}

func (s Secret) title() string {
	if s.Deleted {
		return text.Printable(s.Name) + " (does not exist now)"
	}
	return text.Printable(s.Name)
}

func printEvents(out io.Writer, title string, events []Event) {
	if len(events) > 0 {
		fmt.Fprintf(out, "\n%s\n  %-19s  %-10s  %-19s  %s\n", title, "FROM (UTC)", "WHAT", "UNTIL", "DETAIL")
	}
	for _, e := range events {
		detail := e.Detail
		switch e.Kind {
		case Token:
			detail = e.TokenID + "  role " + cmp.Or(e.PermissionID, "unknown") + "  " + detail
		case Gap, Unknown:
			detail = cmp.Or(length(e.seconds()), "length unknown") + ": " + detail
		}
		fmt.Fprintf(out, "  %-19s  %-10s  %-19s  %s\n", cmp.Or(format(e.From, time.DateTime), "unknown"), e.Kind, format(e.Until, time.DateTime), text.Printable(detail))
	}
}

func format(t time.Time, layout string) string {
	if t.IsZero() {
		return ""
	}
	return t.Format(layout)
}

// JSON writes the Header's fields, and then "secrets", each with its "events". An event takes one line.
func (h *History) JSON(w io.Writer) error {
	out := bufio.NewWriter(w)
	header, err := json.MarshalIndent(h.Header, "", "  ")
	if err != nil {
		return err
	}
	fmt.Fprintf(out, "%s,\n  \"secrets\": [", strings.TrimSuffix(string(header), "\n}"))
	for i, secret := range h.Secrets {
		fields, _ := json.Marshal(secret) // of the same kinds as the header's
		fmt.Fprintf(out, "%s\n    %s,\"events\":[", comma(i), fields[:len(fields)-1])
		for j, e := range secret.Events() {
			event, _ := json.Marshal(e)
			fmt.Fprintf(out, "%s\n      %s", comma(j), event)
		}
		fmt.Fprint(out, "]}")
	}
	fmt.Fprint(out, "]\n}\n")
	return out.Flush()
}

func comma(i int) string { return strings.Repeat(",", min(i, 1)) }

// CSV writes a row for each event. Rows of the kinds "summary" and "note" come first, so that the file says what it covers.
func (h *History) CSV(w io.Writer) error {
	out := csv.NewWriter(w)
	_ = out.Write([]string{"secret", "kind", "from", "until", "tokenId", "permissionId", "detail", "orgId"}) // Error reports it
	rows := func(secret string, events ...Event) {
		for _, e := range events {
			if e.Kind == Token {
				e.PermissionID = cmp.Or(e.PermissionID, "unknown")
			}
			_ = out.Write([]string{
				text.Cell(secret), string(e.Kind), cmp.Or(format(e.From, time.RFC3339), "unknown"), format(e.Until, time.RFC3339),
				text.Cell(e.TokenID), text.Cell(e.PermissionID), text.Cell(e.Detail), text.Cell(h.OrgID),
			})
		}
	}
	about := func(kind Kind, detail string) Event {
		return Event{Kind: kind, From: h.Since, Until: h.Until, Detail: detail}
	}
	rows("", about("summary", h.sentence()))
	for _, note := range h.Notes {
		rows("", about("note", note))
	}
	for _, secret := range h.Secrets {
		rows(secret.Name, about("summary", secret.Summary.Sentence()))
	}
	rows("", h.Unplaced...)
	for _, secret := range h.Secrets {
		rows(secret.Name, secret.Events()...)
	}
	out.Flush()
	return out.Error()
}
