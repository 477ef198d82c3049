//go:build bench

package bench_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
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

// writeTokens makes n tokens of up to 300 days old, on 50 roles of 20 operations.
// Most are stale and have unused writes, so the report is a large one.
func writeTokens(w io.Writer, n int) {
	fmt.Fprint(w, `{"items":[`)
	for i := range n {
		operations := `"Wallets:Create","Wallets:Transfers:Create","Webhooks:Create"`
		for j := range 16 {
			operations += fmt.Sprintf(`,"Service%d:Read"`, i%50+j)
		}
		operations += map[bool]string{true: `,"Keys:Export"`, false: `,"Keys:Read"`}[i%10 == 0]
		fmt.Fprintf(w, `%s{"tokenId":"to-aaaaa-bbbbb-%016d","name":"service %[2]d","kind":"Pat","isActive":true,"dateCreated":%q,"credId":"cr-aaaaa-bbbbb-%016[2]d",`+
			`"linkedUserId":"us-1","publicKey":"SHA256:%043[2]d","permissionAssignments":[{"permissionId":"pm-%[4]d","permissionName":"Role %[4]d","operations":[%[5]s]}]}`,
			strings.Repeat(",", min(i, 1)), i, time.Now().AddDate(0, 0, -i%300).Format(time.RFC3339), i%50, operations)
	}
	fmt.Fprint(w, `]}`)
}

func writeLog(w io.Writer, tokens, rows int, from time.Time, span time.Duration, users ...string) {
	if users == nil {
		users = strings.Fields("us-0 us-1 us-2 us-3 us-4 us-5 us-6")
	}
	fmt.Fprintln(w, "Date Performed,Audit Log ID,User ID,Username,Primary Credential ID,Action Path,Summary")
	for i := range rows {
		fmt.Fprintf(w, "%s,uj-aaaaa-bbbbb-%016d,%s,service@example.com,cr-aaaaa-bbbbb-%016d,/wallets/wa-aaaaa-bbbbb-%016[2]d/transfers,\"Transfer, signed\"\n",
			from.Add(span/time.Duration(rows)*time.Duration(i)).UTC().Format("2006-01-02T15:04:05.000Z"), i, users[i%len(users)], i%tokens)
	}
}

func save(b *testing.B, write func(io.Writer)) string {
	file, err := os.Create(filepath.Join(b.TempDir(), "input"))
	want.NoError(b, err)
	defer file.Close()
	out := bufio.NewWriter(file)
	write(out)
	want.NoError(b, out.Flush())
	return file.Name()
}

// reportCPU gives an ended command's processor time for each of its audits, which a busy machine distorts less than the elapsed time.
func reportCPU(b *testing.B, cmd *exec.Cmd, audits float64) {
	b.ReportMetric((cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime()).Seconds()/audits, "cpu-s")
}

const month = 30 * 24 * time.Hour

// auditFiles runs the CLI on saved files, with 100 log rows to a token.
func auditFiles(b *testing.B, tokens int, format string) (took time.Duration, mb float64) {
	list := save(b, func(w io.Writer) { writeTokens(w, tokens) })
	log := save(b, func(w io.Writer) { writeLog(w, tokens, 100*tokens, time.Now().Add(-month), month) })
	var samples []time.Duration
	for range 3 {
		var out strings.Builder
		cmd := exec.Command(built("patrol"), "audit", "--from", list, "--logs", log, "--format", format, "--fail-on", "none")
		cmd.Stdout, cmd.Stderr, cmd.Env = &out, os.Stderr, lambdarun.Environ(nil)
		took, peak := measure(b, cmd)
		samples, mb = append(samples, took), max(mb, peak)
		reportCPU(b, cmd, 1)
		want.Text(b, out.String(), "no use of Wallets:Create, Webhooks:Create.")
	}
	return median(samples), mb
}

func BenchmarkAuditFiles(b *testing.B) {
	for _, target := range []struct {
		format      string
		seconds, mb float64
	}{{"json", 3, 128}, {"html", 6, 160}} {
		format := target.format
		b.Run(format, func(b *testing.B) {
			tenth, _ := auditFiles(b, 1000, format)
			took, mb := auditFiles(b, 10_000, format)
			atMost(b, took.Seconds(), target.seconds, "s")
			atMost(b, mb, target.mb, "MB")
			atMost(b, took.Seconds()/tenth.Seconds(), 12, "x-a-tenth")
		})
	}
}

// The function reads the same amount over HTTP, compares it with the last report, and writes all three formats.
// It also reads 100 roles, each with a token that no list shows, and 10,000 wallets, of which half are open.
// Half of the log's rows are signed by employees who are not watched.
func BenchmarkAuditFunction(b *testing.B) {
	tenth, _ := auditFunction(b, 1000)
	took, mb := auditFunction(b, 10_000)
	atMost(b, took.Seconds(), 6, "s")
	atMost(b, mb, 160, "MB")
	atMost(b, took.Seconds()/tenth.Seconds(), 12, "x-a-tenth")
}

// auditFunction times the second of two audits, with as many wallets as tokens.
func auditFunction(b *testing.B, tokens int) (took time.Duration, mb float64) {
	sb := sandbox.New(clock.System{}, fakedfns.Quirks{})
	sb.Enroll(sandbox.LoginKey)
	var users []string
	for i := range 5 {
		users = append(users, fmt.Sprint("us-", i), sb.AddUser(fakedfns.User{Username: fmt.Sprint("employee ", i), Roles: []string{fakedfns.RoleMinter}}))
	}
	for i := range 100 {
		role := sb.AddRole(fakedfns.Role{Name: fmt.Sprint("role ", i), Operations: []string{"Wallets:Read", []string{"Wallets:Transfers:Create", "Keys:Read"}[i%2]}})
		sb.AddToken(fakedfns.Token{Name: fmt.Sprint("unlisted ", i), UserID: users[1], Role: role, Created: time.Now().AddDate(-1, 0, 0)})
	}
	sb.AddPolicy(fakedfns.Policy{Filters: `{"walletTags":{"hasAny":["cold"]}}`})
	for i := range tokens {
		sb.AddWallet(fakedfns.ListedWallet{Name: fmt.Sprint("wallet ", i), Tags: []string{[]string{"cold", "deposit"}[i%2]}})
	}
	files := map[string]string{
		"/auth/pats":        save(b, func(w io.Writer) { writeTokens(w, tokens) }),
		"/auth/action/logs": save(b, func(w io.Writer) { writeLog(w, tokens, 100*tokens/5, time.Now(), month, users...) }), // for each of five windows
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if time.Sleep(latency); files[r.URL.Path] != "" {
			http.ServeFile(w, r, files[r.URL.Path])
		} else if strings.HasPrefix(r.URL.Path, "/auth/action/logs/") {
			fmt.Fprint(w, `{"firstFactorCredential":{"kind":"Key"}}`)
		} else {
			sb.ServeHTTP(w, r)
		}
	}))
	defer server.Close()
	function := start(b, "audit", sandbox.Vars(server.URL))
	defer reportCPU(b, function.cmd, 2)
	defer function.stop()
	function.invoke(timeout)
	reply, took := function.invoke(timeout)
	want.Text(b, reply, fmt.Sprint(`"complete":true,"tokens":`, tokens+100), `"new":0`)
	want.Text(b, string(sb.Object("latest/report.json")), fmt.Sprint(100*tokens, " signed actions"), "5 credentials of unwatched users looked up", "unseen-token", fmt.Sprint(tokens/2, " open"))
	return took, peakMB(function.cmd)
}
