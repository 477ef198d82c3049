//go:build !race

package source_test

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"io"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/policy"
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
	_, err := source.ReadPolicy(strings.NewReader("deny: [&a " + strings.Repeat("A", 400_000) + strings.Repeat(", *a", 60_000) + "]"))
	want.Error(t, err, "limit")

	// One long role, and many tokens that only name it.
	holders := func(tokens, operations int) io.Reader {
		var list strings.Builder
		const token = `{"tokenId":"to-%d","isActive":true,"dateCreated":"2026-01-01","permissionAssignments":[{"permissionId":"pm-1"%s}]}`
		names := make([]string, operations)
		for i := range names {
			names[i] = fmt.Sprintf(`"Permissions:New%04d"`, i)
		}
		fmt.Fprintf(&list, token, -1, `,"operations":[`+strings.Join(names, ",")+"]")
		for i := range tokens {
			fmt.Fprintf(&list, token, i, "")
		}
		return strings.NewReader(list.String())
	}
	want.Error(t, new(source.SavedLists).Add(holders(5000, 5000)), "limit")
	if os.Getenv("PATROL_SOAK") == "1" { // just under the limits
		var most source.SavedLists
		want.NoError(t, most.Add(holders(99_000, 48)))
		want.Equal(t, "tokens judged", len(audit.Evaluate(most.Inventory(), policy.Default(), now).Tokens), 99_001)
	}

	var packed bytes.Buffer
	compressor, _ := gzip.NewWriterLevel(&packed, gzip.BestSpeed)
	_, _ = io.Copy(compressor, io.LimitReader(endless("[", " "), 130<<20))
	want.NoError(t, compressor.Close())
	want.Error(t, new(source.SavedLists).Add(&packed), "limit")

	for _, c := range lists {
		want.Error(t, new(source.SavedLists).Add(endless(c[0], c[1])), "limit")
	}
	for _, c := range logs {
		want.Error(t, source.NewSavedLog(nil, 0, now).Add(endless(c[0], c[1])), c[2])
	}
}
