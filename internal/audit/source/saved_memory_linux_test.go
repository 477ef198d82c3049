//go:build !race

package source_test

import (
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func TestEndlessInputIsRefusedUnderAMemoryCap(t *testing.T) {
	if os.Getenv("PATROL_TEST_CAPPED") == "" {
		child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$") //nolint:gosec // it runs this test binary again
		child.Env = append(os.Environ(), "PATROL_TEST_CAPPED=1")
		if out, err := child.CombinedOutput(); err != nil {
			t.Fatalf("%v: %.1000s", err, out)
		}
		return
	}
	want.NoError(t, syscall.Setrlimit(syscall.RLIMIT_DATA, &syscall.Rlimit{Cur: 1 << 30, Max: 1 << 30}))
	endless := func(start, unit string) io.Reader {
		readers, chunk := []io.Reader{strings.NewReader(start)}, strings.Repeat(unit, 1<<20/len(unit)+1)
		for range 2048 {
			readers = append(readers, strings.NewReader(chunk))
		}
		return io.MultiReader(readers...)
	}
	lists := [][2]string{{`[{"name":"`, "a"}, {`[{"accessTokens":[`, "0,"}}
	logs := [][3]string{{header, "a", "1 MiB"}}
	if os.Getenv("PATROL_SOAK") == "1" {
		const token = `{"tokenId":"a","isActive":true,"dateCreated":"2026-01-01","permissionAssignments":[%s{}]},`
		lists = append(lists, [2]string{"[", fmt.Sprintf(token, strings.Repeat("{},", 990_000))})
		logs = append(logs, [3]string{header, "1/2/26,1,us-1,a,cr-a,/x,\n", "--date-order"})
	}
	for _, c := range lists {
		want.Error(t, new(source.SavedLists).Add(endless(c[0], c[1])), "limit")
	}
	for _, c := range logs {
		want.Error(t, source.NewSavedLog(nil, 0, now).Add(endless(c[0], c[1])), c[2])
	}
}
