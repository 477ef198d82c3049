package child_test

import (
	"cmp"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const (
	ctrlC, ctrlD, ctrlZ, ctrlBackslash = "\x03", "\x04", "\x1a", "\x1c"

	patience = 10 * time.Second
)

// session is a program under test, and the far end of its terminal or of its output.
type session struct {
	*testing.T
	patrol string // what $patrol names: plain or proxied
	cmd    *exec.Cmd
	far    *os.File
	unread string
}

// underBoth holds exec --proxy to what plain exec does, by running one test under each.
func underBoth(t *testing.T, name string, test func(*session)) {
	for _, patrol := range []string{"plain", "proxied"} {
		t.Run(name+"/"+patrol, func(t *testing.T) { test(&session{T: t, patrol: patrol}) })
	}
}

func (s *session) needs(program string) {
	if _, err := exec.LookPath(program); err != nil {
		s.Skip(err)
	}
}

// start runs a script in a session of its own, and closes near.
func (s *session) start(near *os.File, attributes syscall.SysProcAttr, script string) {
	defer near.Close()
	s.Cleanup(func() { _ = s.far.Close() })
	bin := s.TempDir()
	for name := range programs {
		want.NoError(s, os.Symlink(must(os.Executable()), filepath.Join(bin, name)))
	}
	attributes.Setsid = true
	s.cmd = exec.Command("sh", "-c", script)
	s.cmd.Env = []string{"PATH=" + bin + ":" + os.Getenv("PATH"), "patrol=" + s.patrol, "PS1=prompt> ", "TERM=dumb", "HISTFILE=", "GORACE=atexit_sleep_ms=0"}
	s.cmd.Dir, s.cmd.Stdin, s.cmd.Stdout, s.cmd.Stderr, s.cmd.SysProcAttr = bin, near, near, near, &attributes
	err := s.cmd.Start()
	if err != nil && attributes.Cloneflags != 0 {
		s.Skip("no PID namespace: ", err)
	}
	want.NoError(s, err)
	s.Cleanup(func() { _, _ = s.cmd.Process.Kill(), s.cmd.Wait() })
}

func (s *session) onTerminal(script string) {
	s.far = os.NewFile(uintptr(must(unix.Open("/dev/ptmx", unix.O_RDWR|unix.O_NOCTTY|unix.O_NONBLOCK|unix.O_CLOEXEC, 0))), "pty")
	want.NoError(s, unix.IoctlSetPointerInt(int(s.far.Fd()), unix.TIOCSPTLCK, 0))
	number := must(unix.IoctlGetUint32(int(s.far.Fd()), unix.TIOCGPTN))
	near := must(os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0))
	s.start(near, syscall.SysProcAttr{Setctty: true}, "stty -echo noflsh; "+script)
}

func (s *session) withoutTerminal(attributes syscall.SysProcAttr, script string) {
	pair := must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0))
	want.NoError(s, unix.SetNonblock(pair[0], true))
	s.far = os.NewFile(uintptr(pair[0]), "far")
	s.start(os.NewFile(uintptr(pair[1]), "near"), attributes, script)
}

// atPrompt types a line into an interactive shell.
func (s *session) atPrompt(line string) {
	s.onTerminal("if command -v bash; then exec bash --norc --noediting -ib; else exec sh -i; fi")
	s.expect("prompt> ")
	s.send(line + "\n")
}

func (s *session) send(keys string) { must(s.far.WriteString(keys)) }

// expect reads to the end of a match. It returns what came before, and then the match's groups.
func (s *session) expect(pattern string) []string {
	s.Helper()
	want.NoError(s, s.far.SetReadDeadline(time.Now().Add(patience)))
	wanted := regexp.MustCompile(`(?s)^(.*?)` + pattern)
	for buffer := make([]byte, 4096); ; {
		if match := wanted.FindStringSubmatch(s.unread); match != nil {
			s.unread = s.unread[len(match[0]):]
			return match[1:]
		}
		n, err := s.far.Read(buffer)
		if s.unread += string(buffer[:n]); err != nil {
			s.Fatalf("no %q in %q: %v", pattern, s.unread, err)
		}
	}
}

// ready waits until a probe runs and patrol is past its start. It returns the process ids of both.
func (s *session) ready() (patrol, command int) {
	s.Helper()
	match := s.expect(`ready (\d+) (\d+)\.`)
	patrol, command = must(strconv.Atoi(match[1])), must(strconv.Atoi(match[2]))
	handle := must(os.FindProcess(command)) // which, unlike the id, cannot come to mean another process
	s.Cleanup(func() { _ = handle.Kill() })
	if s.patrol == "proxied" && !strings.Contains(match[0], "a log line") {
		s.expect("a log line")
	}
	return patrol, command
}

// gotOnce checks that the probe gets sig, and that patrol has no second one on its way.
func (s *session) gotOnce(patrol int, sig unix.Signal) {
	s.Helper()
	s.expect("got <" + sig.String() + ">")
	want.NoError(s, unix.Kill(patrol, fence))
	if more := s.expect("got <" + fence.String() + ">")[0]; strings.Contains(more, "got") {
		s.Errorf("after %s: %q", sig, more)
	}
}

// reads checks that a line typed now goes to the probe.
func (s *session) reads(line string) {
	s.Helper()
	s.send(line + "\n")
	s.expect("read <" + line + ">")
}

// becomes waits for a process to be in one of these states of /proc/PID/stat, where X is also gone.
// The kernel tells only a parent of such a change, so this has to poll.
func (s *session) becomes(pid int, states string) {
	s.Helper()
	for deadline := time.Now().Add(patience); ; time.Sleep(time.Millisecond) {
		seen := threadStates(pid)
		if strings.Trim(seen, states) == "" {
			return
		}
		if time.Now().After(deadline) {
			s.Fatalf("the threads of %d are in states %s, and not in %s", pid, seen, states)
		}
	}
}

// threadStates has a letter for each thread. One that has yet to stop could still read what is typed for the shell.
func threadStates(pid int) (states string) {
	for _, path := range must(filepath.Glob(fmt.Sprintf("/proc/%d/task/*/stat", pid))) {
		if stat, err := os.ReadFile(path); err == nil {
			_, rest, _ := strings.Cut(string(stat), ") ")
			states += rest[:1]
		}
	}
	return cmp.Or(states, "X")
}
