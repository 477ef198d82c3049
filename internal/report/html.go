package report

import (
	"bufio"
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

var (
	//go:embed page.html
	pageHTML string
	//go:embed page.css
	pageCSS string
)

// page is the report, arranged for the template.
type page struct {
	audit.Report
	CSS           template.CSS
	Totals        audit.Totals
	Urgent        int // tokens, secrets and credentials with a critical or high finding
	UnreadSources int // sources that were denied or skipped
	News          []audit.Finding
	Groups        []ruleGroup
	Inventory     []inventoryRow
	Chart         chart
}

// ruleGroup is one rule's findings, worst first.
type ruleGroup struct {
	Rule, Summary string
	Findings      []audit.Finding
	Open          int
}

type inventoryRow struct {
	ID, Name, Holder, State, Age, Roles, Privilege string
	Worst                                          audit.Severity
}

// HTML writes one page that needs no network and runs no script.
func HTML(w io.Writer, r audit.Report) error {
	tmpl, err := template.New("").Funcs(template.FuncMap{
		"text": text.Printable, "count": text.Count, "when": text.Minute, "muteNote": muteNote, "join": strings.Join, "tokenOwner": tokenOwner,
	}).Parse(pageHTML)
	if err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	return cmp.Or(tmpl.Execute(out, newPage(r)), out.Flush())
}

func newPage(r audit.Report) page {
	p := page{Report: r, CSS: template.CSS(pageCSS), Totals: r.Totals()} //nolint:gosec // our own stylesheet
	worst, urgent := map[string]audit.Severity{}, map[string]bool{}
	for _, f := range r.Findings {
		i := slices.IndexFunc(p.Groups, func(g ruleGroup) bool { return g.Rule == f.Rule })
		if i < 0 {
			i, p.Groups = len(p.Groups), append(p.Groups, ruleGroup{Rule: f.Rule, Summary: audit.RuleSummary(f.Rule)})
		}
		if p.Groups[i].Findings = append(p.Groups[i].Findings, f); f.Muted {
			continue
		}
		p.Groups[i].Open++
		worst[f.TokenID] = cmp.Or(worst[f.TokenID], f.Severity)
		if f.Severity.AtLeast(audit.High) {
			urgent[cmp.Or(f.Secret, f.TokenID, f.ID)] = true
		}
		if f.New {
			p.News = append(p.News, f)
		}
	}
	p.Urgent = len(urgent)
	for _, c := range r.Coverage {
		if c.Status == audit.Denied || c.Status == audit.Skipped {
			p.UnreadSources++
		}
	}
	p.Inventory, p.Chart = inventory(r, worst), newChart(r, worst)
	return p
}

// inventory lists the tokens, oldest first.
func inventory(r audit.Report, worst map[string]audit.Severity) []inventoryRow {
	roleNames := map[string]string{}
	for _, role := range r.Roles {
		roleNames[role.ID] = cmp.Or(role.Name, role.ID)
	}
	tokens := slices.Clone(r.Tokens)
	slices.SortStableFunc(tokens, func(a, b audit.TokenRow) int { return a.CreatedAt.Compare(b.CreatedAt) })
	rows := make([]inventoryRow, len(tokens))
	for i, t := range tokens {
		row := inventoryRow{
			ID: t.ID, Name: t.Name, Holder: "personal", State: "active", Age: ageInWords(r.GeneratedAt.Sub(t.CreatedAt)),
			Privilege: bands[bandOf(t.Privilege)].Label, Worst: worst[t.ID],
		}
		switch {
		case t.Secret != "":
			row.Holder = "secret " + t.Secret
		case t.ServiceAccount != "":
			row.Holder = "service account " + t.ServiceAccount
		case t.Lent:
			row.Holder = cmp.Or(t.Owner, t.UserID) + ", lent to the audit"
		case t.Owner != "":
			row.Holder = t.Owner
		}
		if !t.Active {
			row.State = "inactive"
		} else if !t.ExpiresAt.IsZero() {
			row.State = "until " + text.Minute(t.ExpiresAt)
		}
		names := make([]string, len(t.Roles))
		for j, id := range t.Roles {
			names[j] = roleNames[id]
		}
		row.Roles = cmp.Or(strings.Join(names, ", "), "none listed")
		rows[i] = row
	}
	return rows
}
