//go:build bench

package bench_test

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/lambdarun"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// writeQuarter logs 92 days of ticks in which each of 100 secrets is rotated every 30 minutes, with every line that goes with it.
func writeQuarter(sb *sandbox.Sandbox, end time.Time) (tokens int) {
	const secrets, tick = 100, 5 * time.Minute
	names := make([]string, secrets)
	for i := range names {
		names[i] = fmt.Sprintf(`"service-%d"`, i)
	}
	for n, at := 0, end.AddDate(0, 0, -92); at.Before(end); n, at = n+1, at.Add(tick) {
		request, stamp := fmt.Sprintf("00000000-0000-4000-8000-%012d", n), func(d time.Duration) string { return at.Add(d).UTC().Format(time.RFC3339) }
		head := fmt.Sprintf(`{"time":%q,"level":"INFO","msg":"%%s","requestId":%q,`, at.UTC().Format(time.RFC3339Nano), request)
		sb.AddLogEvent(at, "START RequestId: "+request+" Version: $LATEST\n")
		for secret := n % 6; secret < secrets; secret += 6 {
			id := func(back int) string { return fmt.Sprintf("to-aaaaa-%05d-%016d", secret, n/6+3-back) }
			token := fmt.Sprintf(`"secret":"patrol/service-%d","tokenId":%q,"expiresAt":%q,"issuedAt":%q,"permissionId":%q,"orgId":%q`,
				secret, id(0), stamp(time.Hour), stamp(0), fakedfns.RolePayments, fakedfns.OrgID)
			sb.AddLogEvent(at, fmt.Sprintf(head+`%s,"credId":"cr-aaaaa-bbbbb-%016d","bearerSha256":"%064[3]d","userId":%q}`+"\n", "token minted", token, tokens, fakedfns.UserID))
			sb.AddLogEvent(at, fmt.Sprintf(head+`"outcome":"rotated","reason":"half of its token's life has passed",%s,"previousTokenId":%q,"previousExpiresAt":%q}`+"\n", "rotation", token, id(1), stamp(30*time.Minute)))
			sb.AddLogEvent(at, fmt.Sprintf(head+`"tokenId":%q,"why":"expired"}`+"\n", "token archived", id(3)))
			tokens++
		}
		sb.AddLogEvent(at, fmt.Sprintf(head+`"prefix":"patrol/","working":[%s]}`+"\n", "secrets checked", strings.Join(names, ",")))
		sb.AddLogEvent(at, fmt.Sprintf(head+`"Rotated":17,"Failed":0}`+"\n", "metrics"))
		sb.AddLogEvent(at, "REPORT RequestId: "+request+"\tDuration: 900.00 ms\t\n")
	}
	return tokens
}

// The time is by the wall clock, so it includes the sandbox's work.
func BenchmarkHistory(b *testing.B) {
	sb := sandbox.New(clock.System{}, fakedfns.Quirks{})
	want.NoError(b, sb.Listen("127.0.0.1:0"))
	defer sb.Close()
	tokens := writeQuarter(sb, time.Now())
	for _, format := range []string{"table", "json", "csv"} {
		b.Run(format, func(b *testing.B) {
			out, err := os.Create(filepath.Join(b.TempDir(), "history"))
			want.NoError(b, err)
			defer out.Close()
			cmd := exec.Command(built("patrol"), "history", "--since", "93d", "--format", format)
			cmd.Stdout, cmd.Stderr, cmd.Env = out, os.Stderr, lambdarun.Environ(sandbox.Vars(sb.URL))
			took, mb := measure(b, cmd)
			atMost(b, took.Seconds(), 10, "s")
			atMost(b, mb, 128, "MB")
			b.ReportMetric((cmd.ProcessState.UserTime() + cmd.ProcessState.SystemTime()).Seconds(), "cpu-s")
			printed, err := os.ReadFile(out.Name())
			want.NoError(b, err)
			want.Equal(b, "tokens printed", strings.Count(string(printed), "half of its token's life"), tokens)
		})
	}
}
