package report

import (
	"bufio"
	"cmp"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html"
	"html/template"
	"io"
	"iter"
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
	//go:embed page.js
	pageJS string
)

// page is the report, arranged for the template.
type page struct {
	audit.Report
	CSS                 template.CSS
	Script              template.JS
	CSSHash, ScriptHash string
	Totals              audit.Totals
	TokenCount          int
	UrgentTokens        int // with a critical or high finding
	UrgentOthers        int // such entries that are not a listed token
	UnreadSources       int // sources that were denied or skipped
	UnknownSentence     string
	Rules               []string
	Entries             iter.Seq[entry]
	Wallets             []audit.OpenWallet // up to mostWallets
	Chart               chart
}

// HTML writes one page that loads nothing. Its script only narrows what is shown, so the page is whole without it.
func HTML(w io.Writer, r audit.Report) error {
	tmpl, err := template.New("").Funcs(template.FuncMap{
		"text": text.Printable, "prose": prose, "count": text.Count, "when": text.Minute, "join": strings.Join,
		"muteNote": muteNote, "ruleSummary": audit.RuleSummary, "muteFor": muteFor, "history": history, "roleMute": roleMuteSentence,
		"rank": func(index int) int { return index + 1 },
	}).Parse(pageHTML)
	if err != nil {
		return err
	}
	out := bufio.NewWriterSize(w, 64<<10)
	return cmp.Or(tmpl.Execute(out, newPage(r)), out.Flush())
}

func newPage(r audit.Report) page {
	// A browser hashes the text with bare line feeds, whatever the checkout had.
	css, script := strings.ReplaceAll(pageCSS, "\r", ""), strings.ReplaceAll(pageJS, "\r", "")
	subjects := subjectsOf(r)
	p := page{
		Report: r, Totals: r.Totals(), Entries: entries(r, subjects), Chart: newChart(r, subjects), UnknownSentence: unknownSentence(r),
		Wallets: newWalletsFirst(r.OpenWallets)[:min(len(r.OpenWallets), mostWallets)],
		CSS:     template.CSS(css), Script: template.JS(script), //nolint:gosec // our own files
		CSSHash: cspHash(css), ScriptHash: cspHash(script),
	}
	p.TokenCount, _ = countTokens(r)
	for _, f := range r.Findings {
		p.Rules = append(p.Rules, f.Rule)
	}
	for _, fact := range r.Unknown {
		p.Rules = append(p.Rules, fact.Rules...)
	}
	slices.Sort(p.Rules)
	p.Rules = slices.Compact(p.Rules)
	for _, s := range subjects {
		switch severity := audit.Severity(s.verdict()); {
		case severity != audit.Critical && severity != audit.High:
		case s.token == nil:
			p.UrgentOthers++
		default:
			p.UrgentTokens += tokensIn(*s.token)
		}
	}
	for _, c := range r.Coverage {
		if c.Status == audit.Denied || c.Status == audit.Skipped {
			p.UnreadSources++
		}
	}
	return p
}

func cspHash(inline string) string {
	sum := sha256.Sum256([]byte(inline))
	return "sha256-" + base64.StdEncoding.EncodeToString(sum[:])
}

// prose escapes a sentence, and shows what stands between a pair of backticks as code.
func prose(sentence string) template.HTML {
	escaped := html.EscapeString(text.Printable(sentence))
	var out strings.Builder
	for {
		before, rest, _ := strings.Cut(escaped, "`")
		code, after, paired := strings.Cut(rest, "`")
		if !paired {
			return template.HTML(out.String() + escaped) //nolint:gosec // escaped above
		}
		out.WriteString(before + "<code>" + code + "</code>")
		escaped = after
	}
}
