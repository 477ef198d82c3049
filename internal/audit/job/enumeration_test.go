package job_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/audit/watch"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// auditWith reads the organisation through the outages, and judges it.
func (o *richOrg) auditWith(outages ...outage) audit.Report {
	o.suffer(outages...)
	defer o.Intercept(nil)
	ctx, env := o.t.Context(), o.Env(testkit.AsAudit)
	accepted, err := source.ReadPolicy(strings.NewReader(o.policy))
	want.NoError(o.t, err)
	dfns, err := env.Dfns()
	want.NoError(o.t, err)
	key, err := env.LoginKey(ctx)
	want.NoError(o.t, err)
	// The clock moves on while refusals are waited out, and the verdicts must not.
	now := testkit.Epoch
	live := source.Live{
		Client: dfns, User: env.User, Now: now, Window: accepted.UsageWindow, AllowedRoles: env.AllowedRoles,
		Secrets: managed.NewStore(env.AWS, env.SecretPrefix).List,
		Loans: func(ctx context.Context) ([]audit.Loan, [][]pat.Token, error) {
			lent, err := watch.NewStore(env.AWS, env.WatchPrefix).List(ctx)
			loans, lists := watch.Use(ctx, dfns, env.APIURL, lent)
			return loans, lists, err
		},
	}
	live.Dfns, live.DfnsErr = dfns.Login(ctx, env.User, key)
	for _, each := range outages {
		if each.omit != nil {
			each.omit(&live)
		}
	}
	return audit.Evaluate(source.Collect(ctx, live), accepted, now)
}

func rowOf(r audit.Report, tokenID string) *audit.TokenRow {
	if i := slices.IndexFunc(r.Tokens, func(row audit.TokenRow) bool { return row.ID == tokenID }); i >= 0 {
		return &r.Tokens[i]
	}
	return nil
}

func findingOf(findings []audit.Finding, id string) *audit.Finding {
	if i := slices.IndexFunc(findings, func(f audit.Finding) bool { return f.ID == id }); i >= 0 {
		return &findings[i]
	}
	return nil
}

// isUnknown reports whether r says that the rule is unknown for the token or, if it lacks that token, for what it lacks.
func isUnknown(r audit.Report, rule, tokenID string) bool {
	if row := rowOf(r, tokenID); row != nil {
		return slices.Contains(row.UnknownRules, rule)
	}
	return slices.ContainsFunc(r.Unknown, func(m audit.MissingFact) bool { return slices.Contains(m.Rules, rule) })
}

// wrongVerdicts lists where a partial audit claims more than the full one bears out.
func wrongVerdicts(full, partial audit.Report) (wrong []string) {
	for _, f := range full.Findings {
		if findingOf(partial.Findings, f.ID) == nil && !isUnknown(partial, f.Rule, f.TokenID) {
			wrong = append(wrong, "lost without a word: "+f.Rule+" "+f.Subject())
		}
	}
	for _, f := range partial.Findings {
		// That someone's tokens cannot be seen is true once their loan has stopped.
		unwatched := f.Rule == "unseen-token" && slices.ContainsFunc(partial.Reach.Watched, func(l audit.Loan) bool { return l.UserID == f.UserID && l.State == audit.LoanStopped })
		if !f.Provisional && !unwatched && findingOf(full.Findings, f.ID) == nil {
			wrong = append(wrong, "firm and false: "+f.Rule+" "+f.Subject())
		}
	}
	for _, truth := range full.Tokens {
		row := rowOf(partial, truth.ID)
		for _, rule := range slices.Concat(truth.FailedRules, truth.UnknownRules) {
			if row != nil && !slices.Contains(row.FailedRules, rule) && !slices.Contains(row.UnknownRules, rule) {
				wrong = append(wrong, "passes unseen: "+rule+" "+truth.Name+" "+truth.ID)
			}
		}
		if row != nil && len(row.UnknownRules) > 0 && len(row.MissingFacts) == 0 {
			wrong = append(wrong, "unknown for no reason: "+truth.Name)
		}
	}
	return wrong
}

func TestEveryMissingSource(t *testing.T) {
	t.Parallel()
	all := append(outages(),
		outage{name: "no secrets given", omit: func(l *source.Live) { l.Secrets = nil }},
		outage{name: "no log given", omit: func(l *source.Live) { l.Window = 0 }},
		outage{name: "no user given", omit: func(l *source.Live) { l.Client = nil }},
	)
	// An audit that is given no loans is of an organisation with none, so it has a full audit of its own.
	noLoans := outage{name: "no loans given", omit: func(l *source.Live) { l.Loans = nil }}
	singles := slices.Collect(slices.Chunk(all, 1))
	for name, c := range map[string]struct {
		quirks fakedfns.Quirks
		always []outage
		cases  [][]outage
	}{
		"roles without operations": {fakedfns.Quirks{OmitsOperations: true}, nil, slices.Concat(singles, pairsOf(all, 61))},
		"roles with operations":    {fakedfns.Quirks{}, nil, slices.Concat(sampleOf(singles, 7), pairsOf(all, 211))},
		"no loans":                 {fakedfns.Quirks{OmitsOperations: true}, []outage{noLoans}, sampleOf(singles, 7)},
	} {
		// Each audit leaves connections open until its sandbox is closed.
		for cases := range slices.Chunk(c.cases, 100) {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				checkOutages(startRichOrg(t, c.quirks), c.always, cases, c.quirks.OmitsOperations && c.always == nil)
			})
		}
	}
}

// checkOutages compares an audit through each case with the full one. With allFelt, each must show in the coverage.
func checkOutages(o *richOrg, always []outage, cases [][]outage, allFelt bool) {
	full := o.auditWith(always...)
	want.Equal(o.t, "rules of the full audit", rules(full), slices.Sorted(slices.Values(audit.RuleNames())))
	for _, some := range cases {
		partial := o.auditWith(slices.Concat(always, some)...)
		if wrong := wrongVerdicts(full, partial); wrong != nil {
			o.t.Errorf("with %s:\n%s", namesOf(some), strings.Join(wrong, "\n"))
		}
		if allFelt && fmt.Sprint(partial.Coverage) == fmt.Sprint(full.Coverage) {
			o.t.Errorf("%s changed nothing", namesOf(some))
		}
	}
}

func namesOf(outages []outage) string {
	names := make([]string, len(outages))
	for i, each := range outages {
		names[i] = each.name
	}
	return strings.Join(names, " and ")
}
