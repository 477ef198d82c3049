package rotation_test

import (
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit/mutant"
)

// Each of these breaks the engine, and names the test that must notice and what it must say.
var mutants = []mutant.Row{
	{"stores without proof", "mint.go", "err := m.proveWithin(ctx, token)", "var err error", "TestEveryFault", "no gap"},
	{"archives after a write that may have landed", "replace.go", "!errors.Is(writeErr, managed.ErrMaybeStored)", "writeErr != nil", "TestEveryFault|TestAMonth|TestAWriteThatLanded", "no surprise"},
	{"never sweeps litter", "sweep.go", "s.archiveAll(litter, ", "s.archiveAll(litter[:0], ", "TestEveryFault", "no litter"},
	{"trusts only the current version", "sweep.go", "suspects = plan.NotIn(version, suspects)", "_ = version", "TestAMonth", "no surprise"},
	{"gives up after a rollback", "replace.go", "turn++", "return &winner, nil", "TestAMonth", "consumer of"},
	{"rotates late", "plan/need.go", "!now.Before(token.RotatesAt())", "token.ExpiresAt.Sub(now) < token.ExpiresAt.Sub(token.IssuedAt)/8", "TestAMonth", "consumer of"},
	{"keeps the token that lost a race", "replace.go", "r.login.discard(token.TokenID)", "", "TestEveryRace/tick_against_force", "no litter"},
	{"revokes by name alone", "plan/to_revoke.go", "owned || exposed)", "owned || ours && exposed)", "TestRevokeReachesRenamed", "live"},
	{"mints before it kills", "plan/revocation.go", "room-archives*ArchiveCost", "room", "TestWhenRequestsAreShort", "order"},
	{"keeps a token that it stored after a stop", "revoke.go", "if !storedDuringStop(result, before, now) {", "if _ = now; true {", "TestAPausedRevocation", "live tokens"},
	{"leaves an earlier revocation's mark where it is", "revoke.go", "on != versionID &&", `on != versionID && (on == "" || label == managed.Revoked) &&`,
		"TestEveryRaceWithAFault/^replaced$/tick_against_stop/second:_archives_get_429", "no false calm"},
	{"takes off whatever mark it finds", "revoke.go", "managed.Revoking, marked); err", "managed.Revoking, r.reload(v.secret).Labels[managed.Revoking]); err",
		"TestEveryRaceWithAFault/^replaced$/tick_against_stop/second:_archives_get_429", "no false calm"},
	{"takes the mark off after a failed archive", "revoke_result.go", "t.err != nil && !errors.Is(t.err, errOtherUser)", "false",
		"TestEveryRaceWithAFault/^marked$/tick_against_tick/first:_archives_get_429", "no false calm"},
	{"does not mark the version that it replaced", "revoke.go", "r.moveMark(v, result.replacedVersion)", "",
		"TestEveryRaceWithAFault/^clean$/revoke_against_tick/first:_reads_lag,_and_archives_get_429", "no false calm"},
	{"leaves a newer version unmarked", "revoke.go", "r.markNewest(open[i])", "",
		"TestARollbackAndForward", "works"},
	{"does not look for a token after a stop", "revoke.go", "case now.Paused() && v.forCommand:", "case false:", "TestAPausedRevocationArchives", "live and marked"},
	{"revokes the replacement when it finishes", "revoke_archive.go", "Newer = v.demand.Urgent", "Newer = true",
		"TestEveryRaceWithAFault/^replaced$/tick_against_finish/no_fault", "no surprise"},
	{"stays logged in", "login.go", "session != nil {", "session == nil && false {", "TestEveryFault", "no standing secret"},
	{"does not redact Dfns's errors", "../pat/errors.go", "text = redact.Text(text, known...); len(text) > most", "_ = redact.Text; len(text) > 100*most", "TestEveryFault", "no leak"},
}

func TestBrokenEnginesAreCaught(t *testing.T) { mutant.Check(t, mutants) }
