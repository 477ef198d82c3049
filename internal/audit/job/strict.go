package job

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/text"
)

// StrictErr says which sources were denied or cut short, and which lent tokens did not work, or returns nil if none.
// A source that was not asked for or not needed does not count. Those that failed are in Report.Err.
func StrictErr(r audit.Report) error {
	var gaps, lenders []string
	for _, c := range r.Coverage {
		switch {
		case c.Status == audit.Denied:
			gaps = append(gaps, c.Source+" was denied: "+c.Detail)
		case c.Status != audit.Failed && (c.CutShort || r.Policy.SHA256 == "" && saysCutShort(c.Detail)):
			gaps = append(gaps, c.Source+" was cut short: "+c.Detail)
		}
	}
	if r.Reach != nil {
		for _, loan := range r.Reach.Watched {
			if loan.State != audit.LoanWorks {
				lenders = append(lenders, cmp.Or(loan.Name(), loan.Secret))
			}
		}
	}
	if lenders != nil {
		gaps = append(gaps, "the token lent by "+text.Some(lenders, 10)+" did not work: run `patrol watch list`")
	}
	if gaps == nil {
		return nil
	}
	return fmt.Errorf("the audit did not read all that it asked for: %s", strings.Join(gaps, "; "))
}

// saysCutShort knows the words of the releases whose reports had neither a policy nor Coverage.CutShort.
func saysCutShort(detail string) bool {
	return slices.ContainsFunc([]string{
		"cut short by the request budget", "(this audit reads at most ", " were not looked up, so ", "; only the first pages of ", "; not read: ",
	}, func(words string) bool { return strings.Contains(detail, words) })
}

// OpenAtOrAbove counts the findings of that severity or worse that are not muted. An unchecked finding is still open.
func OpenAtOrAbove(r audit.Report, least audit.Severity) int {
	open := map[string]bool{} // a finding can be both provisional and unchecked
	for _, findings := range [][]audit.Finding{r.Findings, r.Unchecked} {
		for _, f := range findings {
			if !f.Muted && f.Severity.AtLeast(least) {
				open[f.ID] = true
			}
		}
	}
	return len(open)
}
