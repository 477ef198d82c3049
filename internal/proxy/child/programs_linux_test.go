package child_test

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/patrol-rotator/patrol/internal/proxy/child"
)

// fence has a higher number than any signal under test, so it is handled after those sent before it.
const fence = unix.Signal(40)

// The test binary is also the programs that the tests run, under these names.
var programs = map[string]func(args []string){"plain": plain, "proxied": proxied, "probe": probe}

func TestMain(m *testing.M) {
	if program, ok := programs[filepath.Base(os.Args[0])]; ok {
		program(os.Args[1:])
		return
	}
	// Under nohup the programs would inherit an ignored SIGHUP. One that is caught here starts with its default action there.
	signal.Notify(make(chan os.Signal, 1), unix.SIGHUP)
	os.Exit(m.Run())
}

func must[T any](value T, err error) T {
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
	return value
}

func withOwnPID() []string { return append(os.Environ(), "PATROL_PID="+strconv.Itoa(os.Getpid())) }

// plain is `patrol exec`.
func plain(argv []string) {
	must(0, syscall.Exec(must(exec.LookPath(argv[0])), argv, withOwnPID())) //nolint:gosec // running it is the point
}

// proxied is `patrol exec --proxy`. As process 1 it has a credential_process whose status is yet to be collected.
func proxied(argv []string) {
	credentials := exec.Command("sh", "-c", "exit 3")
	if os.Getpid() == 1 {
		started := make(chan error)
		go func() { started <- credentials.Start() }()
		must(0, <-started)
		must(0, unix.Waitid(unix.P_PID, credentials.Process.Pid, new(unix.Siginfo), unix.WEXITED|unix.WNOWAIT, nil))
	}
	process := must(child.Start(context.Background(), must(exec.LookPath(argv[0])), argv, withOwnPID()))
	must(io.ReadAll(os.Stdin)) // as a credential_process might
	fmt.Fprintln(os.Stderr, "a log line")
	exit := must(process.Wait())
	if os.Getpid() == 1 {
		fmt.Fprintln(os.Stderr, "credential_process:", credentials.Wait())
	}
	exit.RepeatInterrupt()
	os.Exit(exit.Status)
}

// probe reports the signals that it gets. With "lead" it makes its own process group, as timeout does.
// With "read" it also reports lines of input, until their end.
func probe(args []string) {
	if slices.Contains(args, "lead") {
		_ = unix.Setpgid(0, 0) // a session's leader may not, and need not
	}
	signals := make(chan os.Signal, 16)
	signal.Notify(signals, unix.SIGHUP, unix.SIGINT, unix.SIGQUIT, unix.SIGTERM, unix.SIGUSR1, unix.SIGUSR2, unix.SIGALRM, unix.SIGWINCH, fence)
	fmt.Fprintf(os.Stderr, "ready %s %d.\n", os.Getenv("PATROL_PID"), os.Getpid())
	if slices.Contains(args, "read") {
		go func() {
			for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
				fmt.Fprintf(os.Stderr, "read <%s>\n", lines.Text())
			}
			os.Exit(0)
		}()
	}
	for sig := range signals {
		fmt.Fprintf(os.Stderr, "got <%s>\n", sig)
	}
}
