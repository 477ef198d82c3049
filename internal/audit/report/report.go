// Package report renders an audit as a table, JSON, CSV, HTML or a notification.
// Names in a report come from whoever made the tokens, and stay text in each form.
package report

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strconv"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// mostUnseen is how many unseen people a file names. The JSON has them all.
const mostUnseen = 200

// tokenOwner is the user whose token the finding is about, if the finding names one.
func tokenOwner(f audit.Finding) string {
	if f.TokenID == "" {
		return ""
	}
	return cmp.Or(f.OwnerName, f.Owner)
}

// provisionalNote follows the message of a provisional finding.
const provisionalNote = "Provisional: a fact that the audit lacks could disprove this."

// history says whether a finding is provisional, how it got worse and when it was first seen, as far as any of that applies.
func history(f *audit.Finding) string {
	var sentences []string
	if f.Provisional {
		sentences = append(sentences, provisionalNote)
	}
	if f.Worse != "" {
		sentences = append(sentences, f.Worse)
	}
	if f.SeenEarlier {
		sentences = append(sentences, "First seen "+text.Minute(f.FirstSeenAt)+" or earlier.")
	} else if !f.FirstSeenAt.IsZero() {
		sentences = append(sentences, "First seen "+text.Minute(f.FirstSeenAt)+".")
	}
	return strings.Join(sentences, " ")
}

// JSON writes the whole report, with a line for each fix, open wallet, token and finding.
// It encodes those one at a time: all at once would triple the audit's memory.
func JSON(w io.Writer, r audit.Report) error {
	head, err := json.MarshalIndent(struct {
		audit.Report
		Fixes    struct{} `json:"fixes,omitzero"`
		Allowed  struct{} `json:"allowed,omitzero"`
		Wallets  struct{} `json:"openWallets,omitzero"`
		Tokens   struct{} `json:"tokens,omitzero"`
		Findings struct{} `json:"findings,omitzero"`
	}{Report: r}, "", " ")
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(w, 64<<10)
	fmt.Fprintf(out, "%s", bytes.TrimSuffix(head, []byte("\n}")))
	if r.Fixes != nil { // an earlier release's report has none, which is not to say that nothing needs fixing
		err = jsonArray(out, "fixes", r.Fixes)
	}
	if r.Allowed != nil {
		err = errors.Join(err, jsonArray(out, "allowed", r.Allowed))
	}
	if r.OpenWallets != nil {
		err = errors.Join(err, jsonArray(out, "openWallets", r.OpenWallets))
	}
	err = errors.Join(err, jsonArray(out, "tokens", r.Tokens), jsonArray(out, "findings", r.Findings))
	fmt.Fprint(out, "\n}\n")
	return errors.Join(err, out.Flush())
}

func jsonArray[T any](out *bufio.Writer, name string, items []T) error {
	fmt.Fprintf(out, ",\n %q: [", name)
	var line bytes.Buffer
	separator, encoder := "\n  ", json.NewEncoder(&line)
	for i := range items {
		line.Reset()
		line.WriteString(separator)
		if err := encoder.Encode(&items[i]); err != nil {
			return err
		}
		_, _ = out.Write(line.Bytes()[:line.Len()-1]) // Flush reports an error
		separator = ",\n  "
	}
	fmt.Fprint(out, "]")
	return nil
}

// CSV writes the reach, with the rule "reach", and one row for each finding. So that a partial audit cannot pass for a
// clean one, each failed or denied source has a row too, with the rule "coverage". What allow entries excuse has the rule "allowed",
// and a secret that is revoked, or not yet, the rule "revocation". The rule "unknown" is for each missing fact, and
// for each token that has a rule unknown.
func CSV(w io.Writer, r audit.Report) error {
	out := csv.NewWriter(w)
	last := "orgId" // the header's cell, and then every row's
	row := func(cells ...string) {
		cells, last = append(cells, last), r.OrgID
		for i, c := range cells {
			cells[i] = text.Cell(c)
		}
		_ = out.Write(cells) // Error reports it
	}
	row("id", "rule", "severity", "tokenId", "tokenName", "secret", "message", "fix", "new", "muted", "muteReason", "muteUntil", "userId", "owner")
	row("", "reach", "", "", "", "", r.Reach.Sentence(mostUnseen), "", "", "", "", "", "", "")
	for _, c := range r.Coverage {
		if c.Status == audit.Failed || c.Status == audit.Denied {
			row("", "coverage", "", "", "", "", fmt.Sprintf("Source %s %s: %s", c.Source, c.Status, c.Detail), "", "", "", "", "", "", "")
		}
	}
	for _, revocation := range r.Revocations {
		row("", "revocation", "", "", "", revocation.Secret, revocation.State.Sentence(revocation.Secret), "", "", "", "", "", "", "")
	}
	for _, f := range r.Findings {
		if f.Provisional {
			f.Message += " " + provisionalNote
		}
		row(f.ID, f.Rule, string(f.Severity), f.TokenID, f.TokenName, f.Secret, f.Message, f.Fix,
			strconv.FormatBool(f.New), strconv.FormatBool(f.Muted), f.MuteReason, f.MuteUntil, f.UserID, cmp.Or(f.OwnerName, f.Owner))
	}
	for _, e := range r.Allowed {
		row("", "allowed", "", e.TokenID, e.TokenName, e.Secret, e.Sentence(), "", "", "", "", "", "", e.OwnerName)
	}
	for _, fact := range r.Unknown {
		row("", "unknown", "", "", "", "", factSentences(fact), fact.Remedy, "", "", "", "", "", "")
	}
	for _, t := range r.Tokens {
		if len(t.UnknownRules) > 0 {
			reasons, remedies := whyUnknown(t, r.Unknown)
			row("", "unknown", "", t.ID, t.Name, t.Secret, reasons, remedies, "", "", "", "", t.UserID, cmp.Or(t.OwnerName, t.Owner))
		}
	}
	out.Flush()
	return out.Error()
}
