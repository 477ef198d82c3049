package report

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"text/tabwriter"
	"time"

	"github.com/patrol-rotator/patrol/internal/text"
)

const noReports = "no report of this period was read, so nothing is known of its findings"

// Err says what is missing, or returns nil if the period has reports and all were read.
func (p *Period) Err() error {
	switch {
	case len(p.Unread) > 0:
		return fmt.Errorf("%s could not be read, so findings may be missing: %s", text.Count(len(p.Unread), "stored report"), p.Unread[0].Error)
	case p.Reports == 0:
		return errors.New(noReports + ": try an earlier --since, and check the stack's ReportRetentionDays")
	}
	return nil
}

// notes says what the findings rest on.
func (p *Period) notes() []string {
	note := fmt.Sprintf("From %s to %s: ", text.Minute(p.Since), text.Minute(p.Until))
	if p.Reports == 0 {
		note += noReports + "."
	} else {
		note += fmt.Sprintf("%s in %s, the first of %s and the last of %s. Nothing is known of the time after that, or of a finding that ended before.",
			text.Count(len(p.findings), "finding"), text.Count(p.Reports, "report"), text.Minute(p.FirstReportAt), text.Minute(p.LastReportAt))
	}
	notes := []string{note}
	if p.IncompleteReports > 0 {
		notes = append(notes, fmt.Sprintf("A source failed in %s, so findings may be missing.", text.Count(p.IncompleteReports, "report")))
	}
	for _, unread := range p.Unread {
		notes = append(notes, fmt.Sprintf("The report of %s could not be read, so findings may be missing: %s", text.Minute(unread.At), unread.Error))
	}
	for _, change := range p.PolicyChanges {
		notes = append(notes, fmt.Sprintf("The policy changed in the report of %s, to %s (sha256 %.12s).", text.Minute(change.At), change.Source, change.SHA256))
	}
	return notes
}

// Table writes the notes, and a line for each finding.
func (p *Period) Table(w io.Writer) error {
	out := bufio.NewWriter(w)
	for _, note := range p.notes() {
		fmt.Fprintln(out, text.Printable(note))
	}
	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	if len(p.findings) > 0 {
		fmt.Fprintln(table, "\nSEVERITY\tRULE\tSUBJECT\tFIRST SEEN\tRESOLVED\tPOLICY CHANGED")
	}
	for _, f := range p.Findings() {
		first := text.Minute(f.FirstSeenAt)
		if f.SeenEarlier {
			first = "at or before " + first
		}
		resolved, policy := "still open", "-"
		switch f.Status {
		case StatusResolved:
			resolved, policy = text.Minute(f.ResolvedAt), f.PolicyChanged
		case StatusUnchecked:
			resolved = "still open, unchecked"
		case StatusUnknown:
			resolved = "unknown, open at " + text.Minute(f.LastOpenAt)
		case StatusOpen:
		}
		severity := string(f.Severity)
		if f.Muted {
			severity += " (muted)"
		}
		if f.Provisional {
			severity += " (provisional)"
		}
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", text.Printable(severity), text.Printable(f.Rule), text.Printable(text.Clip(f.Subject, 48)), first, resolved, policy)
	}
	return errors.Join(table.Flush(), out.Flush())
}

// JSON writes the period whole. complete is false if it has no report, or one could not be read.
func (p *Period) JSON(w io.Writer) error {
	out := json.NewEncoder(w)
	out.SetIndent("", " ")
	return out.Encode(struct {
		Complete bool `json:"complete"`
		*Period
		Notes    []string         `json:"notes"`
		Findings []*PeriodFinding `json:"findings"`
	}{p.Err() == nil, p, p.notes(), append([]*PeriodFinding{}, p.Findings()...)})
}

// CSV writes a row for each finding, after the notes, which have the rule "note".
func (p *Period) CSV(w io.Writer) error {
	out := csv.NewWriter(w)
	header := []string{"id", "rule", "severity", "message", "subject", "tokenId", "owner", "status",
		"firstSeenAt", "seenEarlier", "lastOpenAt", "resolvedAt", "policyChanged", "muted", "provisional"}
	row := func(cells ...string) {
		padded := make([]string, len(header))
		for i, cell := range cells {
			padded[i] = text.Cell(cell)
		}
		_ = out.Write(padded) // Error reports it
	}
	moment := func(at time.Time) string {
		if at.IsZero() {
			return ""
		}
		return at.UTC().Format(time.RFC3339)
	}
	row(header...)
	for _, note := range p.notes() {
		row("", "note", "", note)
	}
	for _, f := range p.Findings() {
		row(f.ID, f.Rule, string(f.Severity), f.Message, f.Subject, f.TokenID, f.Owner, string(f.Status),
			moment(f.FirstSeenAt), strconv.FormatBool(f.SeenEarlier), moment(f.LastOpenAt), moment(f.ResolvedAt), f.PolicyChanged,
			strconv.FormatBool(f.Muted), strconv.FormatBool(f.Provisional))
	}
	out.Flush()
	return out.Error()
}
