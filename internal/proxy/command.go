package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"strings"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/proxy/child"
)

// Command is a program to run with a proxy of its own.
type Command struct {
	Secret string // its name, as it was typed
	Argv   []string
	Keep   []string // DFNS_ variables that it inherits: see CheckKeep
	Allow  Allowed
}

// Run runs the command, and returns its exit status. It takes over the process's signals and
// descriptors, so call it as child.Start asks: from the main goroutine, once in the life of the process.
func (c Command) Run(ctx context.Context, load LoadEnv) (status int, err error) {
	path, err := exec.LookPath(c.Argv[0])
	if err != nil {
		return 0, err
	}
	server, standIns, err := open(ctx, load, c.Secret, Config{Address: netip.MustParseAddrPort("127.0.0.1:0"), Allow: c.Allow})
	if err != nil {
		return 0, err
	}
	defer server.Close()
	env, withheld := child.Environment(os.Environ(), proxiedVariables(standIns), c.Keep)
	process, err := child.Start(ctx, path, c.Argv, env)
	if err != nil {
		return 0, err
	}
	if len(withheld) > 0 { // before Start, a terminal with tostop would stop patrol for this
		server.log.Warn("these variables might be credentials, and are kept from the command: to pass one, add --keep NAME", "variables", withheld)
	}
	// A signal is for the command, which may need Dfns while it winds down.
	serving, stop := context.WithCancel(context.WithoutCancel(ctx))
	served := make(chan int, 1)
	go func() { served <- serve(serving, server) }()
	exit, err := process.Wait()
	stop()
	drained := <-served
	exit.RepeatInterrupt()
	return cmp.Or(exit.Status, drained), err
}

// proxiedVariables are those that a command behind the proxy never inherits, with what it gets instead.
func proxiedVariables(standIns dfnscreds.Secret) consumerenv.Variables {
	vars := consumerenv.VariablesOf(standIns)
	vars[BearerVariable] = ""
	return vars
}

// CheckKeep vets the values of --keep. It repeats none but patrol's own names, since a mistaken one may be a secret.
func CheckKeep(keep []string) error {
	for _, name := range keep {
		if strings.Contains(name, "=") {
			return errors.New("--keep takes a name and no value, since others can read a command line: export the variable, and give --keep NAME")
		}
		if _, replaced := proxiedVariables(dfnscreds.Secret{})[strings.ToUpper(name)]; replaced {
			return fmt.Errorf("--keep cannot pass %s, which the proxy replaces or removes: leave it out, or export the value under another name", name)
		}
	}
	return nil
}
