package main

import (
	"cmp"
	"context"
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"os/signal"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/patrol-rotator/patrol/internal/proxy"
)

// execBehindProxy runs a command with a proxy of its own, and takes its exit status.
func (a *app) execBehindProxy(ctx context.Context, name string, argv []string) error {
	path, err := exec.LookPath(argv[0])
	if err != nil {
		return err
	}
	log := proxyLog()
	server, standIns, err := a.openProxy(ctx, name, proxy.Config{Address: netip.MustParseAddrPort("127.0.0.1:0"), Log: log})
	if err != nil {
		return err
	}
	env, withheld := proxiedEnv(os.Environ(), variables(standIns))
	if len(withheld) > 0 {
		log.Warn("these variables might be credentials, and are kept from the command: to pass one, run it as `-- env NAME=VALUE COMMAND`", "variables", withheld)
	}
	// A signal is for the command, which may need Dfns while it winds down.
	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	served := make(chan error, 1)
	go func() { served <- server.Serve(serving) }()
	err = supervise(ctx, &exec.Cmd{Path: path, Args: argv, Env: env, Stdin: os.Stdin, Stdout: os.Stdout, Stderr: os.Stderr})
	stop()
	return cmp.Or(err, <-served)
}

var (
	plainID      = regexp.MustCompile(`_IDS?$`)
	credentialID = regexp.MustCompile(`KEY|CRED`)
)

// proxiedEnv returns the environment with the stand-ins. Any other DFNS_ variable
// might be a credential, so only ids such as DFNS_WALLET_ID are inherited; withheld names the rest.
func proxiedEnv(inherited []string, standIns map[string]string) (env, withheld []string) {
	var hasProxy bool
	var direct []string
	for _, pair := range inherited {
		name, value, _ := strings.Cut(pair, "=")
		upper := strings.ToUpper(name)
		_, replaced := standIns[upper]
		switch {
		case replaced || upper == standInVariable:
			continue
		case strings.HasPrefix(upper, "DFNS_") && (!plainID.MatchString(upper) || credentialID.MatchString(upper)):
			withheld = append(withheld, name)
			continue
		case upper == "HTTP_PROXY" || upper == "ALL_PROXY":
			hasProxy = true
		case upper == "NO_PROXY" && value != "":
			direct = append(direct, value)
		}
		env = append(env, pair)
	}
	// Many clients would send even a loopback request, stand-in and all, to the network's proxy.
	if hasProxy && !slices.Contains(direct, "*") {
		hosts := strings.Join(append(slices.Compact(direct), "127.0.0.1"), ",")
		env = append(env, "NO_PROXY="+hosts, "no_proxy="+hosts) // the last of a name wins
	}
	for name, value := range standIns {
		if value != "" {
			env = append(env, name+"="+value)
		}
	}
	return env, withheld
}

// supervise runs child and passes signals on to it, unless ctx has ended
// already. Death by a signal is status 128 plus its number, as in a shell.
func supervise(ctx context.Context, child *exec.Cmd) error {
	signals := make(chan os.Signal, 8)
	for _, sig := range passedSignals {
		if !signal.Ignored(sig) { // as under nohup, which the child should inherit
			signal.Notify(signals, sig)
		}
	}
	defer close(signals)
	defer signal.Stop(signals)
	if err := ctx.Err(); err != nil {
		return err
	}
	if err := child.Start(); err != nil {
		return err
	}
	go func() {
		for sig := range signals {
			if !fromKeyboard(sig) {
				_ = child.Process.Signal(sig) // it may have just ended
			}
		}
	}()
	err := child.Wait()
	exit, ok := errors.AsType[*exec.ExitError](err)
	if !ok {
		return err
	}
	if status, ok := exit.Sys().(syscall.WaitStatus); ok && status.Signaled() {
		return exitError{status: 128 + int(status.Signal())}
	}
	return exitError{status: exit.ExitCode()}
}
