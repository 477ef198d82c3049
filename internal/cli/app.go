package cli

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/patrol-rotator/patrol/internal/admin"
	"github.com/patrol-rotator/patrol/internal/cli/stack"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/settings/timeout"
)

// app finds the settings: in flags first, then in the stack if one is named, and otherwise in the environment.
type app struct {
	flags *pflag.FlagSet
	// deployed is the stack, once env has read it.
	deployed stack.Stack
	// timeouts is nil for a command that must never give up on a service.
	timeouts *timeout.Watch
}

func (a *app) stack() string {
	if flag := a.flags.Lookup("stack"); flag.Changed {
		return strings.TrimSpace(flag.Value.String())
	}
	return strings.TrimSpace(os.Getenv("PATROL_STACK"))
}

func (a *app) lookup(name string) string {
	for _, v := range settings.All {
		switch flag := a.flags.Lookup(v.Flag); {
		case v.Env != name:
		case flag.Changed:
			return flag.Value.String()
		case v == settings.Policy && a.deployed.Outputs == nil: // an offline audit never reads the stack
		case v == settings.RotateLogGroup && a.deployed.Outputs[v.Output] == "": // an older stack lacks the output
		case a.stack() != "" && v.Output != "":
			return a.deployed.Outputs[v.Output]
		case v == settings.CredID && os.Getenv("DFNS_AUTH_TOKEN") != "":
			return "" // that token's credential, as get and exec set it, and not the login key's
		}
	}
	return os.Getenv(name)
}

// localEnv returns the settings without touching AWS.
func (a *app) localEnv() (settings.Env, error) {
	s, err := settings.Load(a.lookup)
	return settings.Env{Settings: s, Clock: clock.System{}, Log: slog.New(slog.DiscardHandler), Timeouts: a.timeouts}, err
}

// env returns the settings, with the stack's, and the AWS configuration.
func (a *app) env(ctx context.Context) (settings.Env, error) {
	env, err := a.localEnv()
	if err != nil {
		return env, err
	}
	var atTerminal stack.Ask
	if isTerminal(os.Stdin) {
		atTerminal = ask
	}
	flag := func(name string) string { return strings.TrimSpace(a.flags.Lookup(name).Value.String()) }
	if env.AWS, err = stack.LoadAWS(ctx, env, flag("profile"), flag("region"), atTerminal); err != nil {
		return env, err
	}
	if a.stack() != "" {
		if a.deployed, err = stack.Read(ctx, env.AWS, a.stack()); err != nil {
			return env, fmt.Errorf("stack %q in %s: %w", a.stack(), env.AWS.Region, err)
		}
		env.Settings, err = settings.Load(a.lookup)
	}
	env.Budget = env.RunBudget()
	return env, err
}

// changeEnv is env for the commands that change something. It says where.
func (a *app) changeEnv(ctx context.Context) (settings.Env, error) {
	env, err := a.env(ctx)
	if err != nil {
		return env, err
	}
	changing.Store(true)
	account := a.deployed.Account
	if a.stack() == "" {
		// STS may be out of reach, as in a VPC, and that must not hold up a revocation.
		brief, cancel := context.WithTimeout(ctx, 2*time.Second)
		defer cancel()
		account, _ = stack.Account(brief, env.AWS)
	}
	progress("%s", stack.Where(account, env.AWS.Region, a.stack()))
	return env, nil
}

// rotationEnv is changeEnv for the commands that go through the stack's function, which has settings of its own.
func (a *app) rotationEnv(ctx context.Context) (settings.Env, error) {
	for _, v := range settings.All {
		if a.stack() != "" && v.Output != "" && a.flags.Changed(v.Flag) {
			return settings.Env{}, usageError("--%s cannot change what the function of stack %q does: deploy the stack with the new value", v.Flag, a.stack())
		}
	}
	return a.changeEnv(ctx)
}

// admin is for the commands that add, change or remove a secret.
func (a *app) admin(ctx context.Context) (*admin.Admin, error) {
	env, err := a.rotationEnv(ctx)
	if err != nil {
		return nil, err
	}
	secrets, err := admin.New(env, progress)
	return secrets, a.orStack(err)
}

// invoke runs one of the stack's functions, by the name of its output.
func (a *app) invoke(ctx context.Context, env settings.Env, function string, payload []byte) ([]byte, error) {
	progress("Invoking %s", a.deployed.Outputs[function])
	return stack.Invoke(ctx, env.AWS, a.deployed.Outputs[function], payload)
}

// orStack adds the other way of supplying settings to an error about missing ones.
func (a *app) orStack(err error) error {
	if err == nil || a.stack() != "" {
		return err
	}
	return fmt.Errorf("%w\nor pass --stack NAME to take the settings from a deployed stack", err)
}
