// Package cli is patrol's commands: flags in, text out. The work is in the packages that they call.
package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/admin"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

const (
	exitFailed   = 1
	exitUsage    = 2
	exitFindings = 3
	// exitBrokenPipe is what a shell shows for a command that died of SIGPIPE.
	exitBrokenPipe = 141
)

// exitError is an error with an exit status. With no err, nothing is printed.
type exitError struct {
	status int
	err    error
}

func (e exitError) Error() string { return fmt.Sprint(e.err) }

func usageError(format string, args ...any) error {
	return exitError{exitUsage, fmt.Errorf(format, args...)}
}

// exitWith passes on the exit status of something that has spoken for itself, unless err kept it from running.
func exitWith(status int, err error) error {
	if err != nil || status == 0 {
		return err
	}
	return exitError{status: status}
}

// changing is set once a command sets out to change something.
var changing atomic.Bool

// Main runs the command that the arguments name, and exits if it fails. version may be empty.
func Main(version string) {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // the first signal lets a run clean up, and a second ends it
	// A reader that leaves must not end the process, which may be halfway through a change or have a login to end.
	// The signal is caught and not ignored, because the command under exec would inherit an ignored one.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)
	cmd, err := newRoot(version), refuseCredentials(os.Args[1:])
	if err == nil {
		cmd, err = cmd.ExecuteContextC(ctx)
	}
	if err == nil {
		return
	}
	exit, ok := errors.AsType[exitError](err)
	if !ok {
		exit = exitError{exitUsage, err} // cobra's own, since action wraps ours
	}
	if exit.err != nil {
		switch exit.err = withoutBrokenPipe(exit.err); {
		case exit.err == nil && changing.Load():
			return // the change was made, and only its report was lost
		case exit.err == nil:
			os.Exit(exitBrokenPipe)
		}
		for line := range strings.Lines(redact.Text(exit.err.Error())) {
			if line = strings.TrimSpace(line); line != "" {
				fmt.Fprintln(os.Stderr, "patrol:", text.Printable(line))
			}
		}
		if exit.status == exitUsage {
			fmt.Fprintf(os.Stderr, "Run '%s --help' for usage.\n", cmd.CommandPath())
		}
	}
	os.Exit(exit.status)
}

// withoutBrokenPipe returns what is left of err without the news that standard output has lost its reader.
func withoutBrokenPipe(err error) error {
	if !isBrokenPipe(err) {
		return err
	}
	var others []error
	if joined, ok := errors.AsType[joinedError](err); ok {
		for _, one := range joined.Unwrap() {
			others = append(others, withoutBrokenPipe(one))
		}
	}
	return errors.Join(others...)
}

type joinedError interface {
	error
	Unwrap() []error
}

// isBrokenPipe is false for a network connection, which can break in the same way.
func isBrokenPipe(err error) bool {
	write, ok := errors.AsType[*os.PathError](err)
	return ok && write.Path == os.Stdout.Name() && errors.Is(write, syscall.EPIPE)
}

// output is standard output for a command that has more to do, or a verdict to give, whether or not anybody reads.
type output struct{}

func (output) Write(p []byte) (int, error) {
	n, err := os.Stdout.Write(p)
	if isBrokenPipe(err) {
		return len(p), nil
	}
	return n, err
}

// action adapts a command's body, whose errors mean failure unless they say otherwise.
func action(run func(ctx context.Context, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := run(cmd.Context(), args)
		if _, ok := errors.AsType[exitError](err); ok || err == nil {
			return err
		}
		if _, ok := errors.AsType[admin.InputError](err); ok {
			return exitError{exitUsage, err}
		}
		return exitError{exitFailed, err}
	}
}

// actionWith is action for a body that starts from what load returns, such as the settings.
func actionWith[T any](load func(context.Context) (T, error), run func(ctx context.Context, loaded T, args []string) error) func(*cobra.Command, []string) error {
	return action(func(ctx context.Context, args []string) error {
		loaded, err := load(ctx)
		if err != nil {
			return err
		}
		return run(ctx, loaded, args)
	})
}

// Each group of commands is in the order of use.
func init() { cobra.EnableCommandSorting = false }

func newRoot(version string) *cobra.Command {
	root := &cobra.Command{
		Use:   "patrol",
		Short: "Rotate and audit Dfns personal access tokens",
		Long: `patrol keeps short-lived, narrowly scoped Dfns tokens fresh in AWS Secrets Manager,
and reports the tokens that are stale or hold too much.

Exit status: 0 fine, 1 failed or incomplete, 2 wrong usage, 3 audit findings.
NAME is a secret's full name or ARN, or its name without the prefix.`,
		Example: `  patrol demo
  DFNS_AUTH_TOKEN=... patrol audit
  patrol status --stack patrol`,
		Version:       buildVersion(version),
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	a := &app{flags: root.PersistentFlags()}
	root.PersistentPreRun = func(cmd *cobra.Command, args []string) {
		warnOfIdlePolicy(cmd)
		a.beginWaiting(cmd, args)
	}
	a.flags.String("profile", "", "the AWS profile, which outranks any credentials in the environment [AWS_PROFILE]")
	a.flags.String("region", "", "the AWS region [AWS_REGION]")
	a.flags.String("stack", "", "take the settings from this deployed stack, and rotate through its function [PATROL_STACK]")
	for _, v := range settings.All {
		a.flags.String(v.Flag, "", v.Help+" ["+v.Env+"]")
	}
	root.SetUsageTemplate(strings.Replace(root.UsageTemplate(),
		"Global Flags:\n{{.InheritedFlags.FlagUsages | trimTrailingWhitespaces}}", "Run 'patrol --help' for --stack and the other settings.", 1))
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, cmd := range commands {
			cmd.GroupID = title
		}
		root.AddCommand(commands...)
	}
	group("For a first look", demoCommand(), sandboxCommand())
	group("For operators", a.enrollCommand(), a.addCommand(), a.setCommand(), a.removeCommand(), a.rotateCommand(), a.contractCommand())
	group("For services", a.execCommand(), a.proxyCommand(), a.getCommand())
	group("For the person on call", a.statusCommand(), a.doctorCommand(), a.traceCommand(), a.revokeCommand(), a.pauseCommand(), a.resumeCommand())
	group("For security and auditors", a.auditCommand(), a.reportCommand(), a.watchCommand(), a.historyCommand())
	// Left alone, cobra answers an unknown shell with its help and status 0.
	root.InitDefaultCompletionCmd()
	if completion, _, err := root.Find([]string{"completion"}); err == nil {
		completion.RunE = func(*cobra.Command, []string) error { return usageError("name a shell: bash, zsh, fish or powershell") }
	}
	return root
}

func buildVersion(version string) string {
	if info, ok := debug.ReadBuildInfo(); ok {
		return cmp.Or(version, info.Main.Version)
	}
	return cmp.Or(version, "unknown")
}
