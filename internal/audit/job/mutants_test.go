package job_test

import (
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/mutant"
)

func TestBrokenVerdictsAreCaught(t *testing.T) {
	const sources, runs = "TestEveryMissingSource/roles_without", "TestEveryChangeBetweenRuns/"
	mutant.Check(t, []mutant.Row{
		{"a rule does not declare a fact", "../rules_funds.go", "[]*fact{itsOperations, thePolicies, theWallets}", "[]*fact{itsOperations}", sources, "passes unseen: unguarded-funds"},
		{"unread tokens go unmentioned", "../evaluate.go", "known.noteUnseenTokens()", "", sources, "lost without a word"},
		{"a doubtful finding is firm", "../judge.go", "finding.Provisional = missing != nil", "", sources, "firm and false"},
		{"an unknown rule resolves", "../compare.go", "case row != nil && slices.Contains(row.UnknownRules, f.Rule):", "case false:", runs + "^a_stopped_loan$", "resolved unseen"},
		{"Security Hub archives the unchecked", "../hub/ledger.go", "set(f, Unchecked)", "set(f, Resolved)", runs + "^a_stopped_loan$", "archived unseen in Security Hub"},
		{"an outage makes a finding new", "../compare.go", "{previous.Findings, previous.Unchecked}", "{previous.Findings}", runs + "^a_stopped_loan$", "announced 1 times, and not 0"},
		{"a new finding is not told", "../compare.go", "(was == nil || was.Muted || f.Worse", "(was != nil && was.Muted || f.Worse", runs + "^a_stopped_loan$", "announced 0 times, and not 1"},
		{"a finding's age is lost", "../compare.go", "= dated.FirstSeenAt, dated.SeenEarlier", "= r.GeneratedAt, dated.SeenEarlier", runs + "^a_stopped_loan$", "firstSeenAt moved"},
	})
}
