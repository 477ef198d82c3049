package rotation_test

import (
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/mutant"
)

const oneMonth = "TestAMonth/every_answer_no"

// Each of these breaks the history, or what is logged for it, and names what the month must then say.
var historyMutants = []mutant.Row{
	{"trusts the time between any two lines", "../history/timeline.go", "held != nil && held == found.token && !remade,", "held != nil,", oneMonth, "covered falsely"},
	{"overlooks a deleted secret", "../history/timeline.go", "flatten(sighted)), l.whileUnlisted()", "flatten(sighted))", oneMonth, "covered falsely"},
	{"does not log a dead token that fell due", "run_log.go", "!tokens[before.Token.TokenID].Active", "tokens == nil", oneMonth, "covered falsely"},
	{"dates a gap from before the secret", "../history/timeline.go", "span{later(a.at, found.since), b.at, gap, noToken}", "span{a.at, b.at, gap, noToken}", oneMonth, "a gap that was none"},
	{"believes an archive that its run took back", "../history/log_index.go", "!line.Retracted(p.errors[line.RequestID]) && ", "", oneMonth, "revoked falsely"},
	{"takes every secret for deleted", "../history/collect.go", "deleted := false", "deleted := true", oneMonth, "deleted falsely"},
	{"says unknown of everything", "../history/timeline.go", "sighted := l.bySightings()", "sighted := []span{{l.since, l.until, unsure, \"\"}}", oneMonth, "too little of when"},
	{"says unknown of every gap", "../history/span.go", "s.verdict == gap", "false", oneMonth, "too little of the gaps"},
}

func TestBrokenHistoriesAreCaught(t *testing.T) { mutant.Check(t, historyMutants) }
