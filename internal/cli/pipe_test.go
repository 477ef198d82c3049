//go:build unix

package cli

import (
	"bytes"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit/lambdarun"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// process returns patrol as a process that has not started, pointed at sb.
func process(t *testing.T, sb *sandbox.Sandbox, args string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), "patrol", strings.Fields(args)...) // TestMain puts it on the PATH
	cmd.Env = append(lambdarun.Environ(sandbox.Vars(sb.URL)), "GORACE=atexit_sleep_ms=0", "GOGC=800")
	return cmd
}

// closedPipe returns the end of a pipe whose reader has left.
func closedPipe(t *testing.T) *os.File {
	reader, writer, err := os.Pipe()
	want.NoError(t, err)
	want.NoError(t, reader.Close())
	t.Cleanup(func() { _ = writer.Close() })
	return writer
}

func exitStatus(cmd *exec.Cmd) int {
	_ = cmd.Run() // the state has the result
	return cmd.ProcessState.ExitCode()
}

func TestAReaderThatLeavesStopsNoChange(t *testing.T) {
	t.Parallel()
	sb := serve(t)
	lender := sb.AddUser(fakedfns.User{Username: "lender@example.com", Roles: []string{fakedfns.RoleAudit}})
	lent := sb.AddToken(fakedfns.Token{Name: "lent", UserID: lender, Role: fakedfns.RoleAudit})
	unread := func(args string, status int) {
		t.Helper()
		cmd := process(t, sb, args)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(lent.Bearer), closedPipe(t), closedPipe(t)
		want.Equal(t, args+": exit status and open logins", []int{exitStatus(cmd), sb.OpenLogins()}, []int{status, 0})
	}
	unread("add app --permission-id "+fakedfns.RolePayments, 0)
	unread("rotate app missing --force --format json", exitFailed)
	unread("doctor", 0)
	unread("watch add", 0)
	unread("revoke --all --pause --yes", 0)
	want.Equal(t, "paused", sb.Secret("patrol/app").Tags[managed.TagPaused], "true")
	for _, token := range sb.Tokens() {
		want.Equal(t, token.Name+" works", token.Works(time.Now()), token.ID == lent.ID)
	}
}

func TestACommandThatOnlyPrintsEndsQuietlyWithoutAReader(t *testing.T) {
	t.Parallel()
	sb := serve(t)
	want.NoError(t, process(t, sb, "add app --permission-id "+fakedfns.RolePayments).Run())
	for args, status := range map[string]int{
		"status --format json":         0,
		"get app --field tokenId":      exitBrokenPipe,
		"audit --fail-on low":          exitBrokenPipe, // it never came to its verdict, so 0 would be false
		"sandbox --listen 127.0.0.1:0": exitBrokenPipe,
	} {
		var said bytes.Buffer
		cmd := process(t, sb, args)
		cmd.Stdout, cmd.Stderr = closedPipe(t), &said
		want.Equal(t, args, exitStatus(cmd), status)
		want.Equal(t, args+" complains: "+said.String(), strings.Contains(said.String(), "patrol:"), false)
	}

	// The command under exec dies of SIGPIPE, as it would without patrol.
	cmd := process(t, sb, "exec app -- yes")
	cmd.Stdout = closedPipe(t)
	want.Error(t, cmd.Run(), "signal: broken pipe")
}

func TestAnInterruptLeavesNoLoginOpen(t *testing.T) {
	t.Parallel()
	for _, command := range []string{"enroll", "doctor"} {
		for op, fault := range map[string]sandbox.Fault{
			"POST /auth/login": {Delay: 200 * time.Millisecond},
			"PUT /auth/logout": {Status: http.StatusTooManyRequests},
		} {
			t.Run(command+" at "+op, func(t *testing.T) {
				t.Parallel()
				sb := serve(t)
				cmd := process(t, sb, command)
				var starting sync.Mutex
				var interrupted, loggedOut atomic.Bool
				sb.Intercept(func(call sandbox.Call) sandbox.Fault {
					if call.Op != op || interrupted.Swap(true) {
						if call.Op == "PUT /auth/logout" {
							loggedOut.Store(true)
						}
						return sandbox.Fault{}
					}
					starting.Lock()
					defer starting.Unlock()
					_ = cmd.Process.Signal(os.Interrupt) // it is waiting for this reply
					return fault
				})
				starting.Lock()
				err := cmd.Start()
				starting.Unlock()
				want.NoError(t, err)
				_ = cmd.Wait() // an interrupt may fail it
				want.Equal(t, "logged out", loggedOut.Load(), true)
			})
		}
	}
}
