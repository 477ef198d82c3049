package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/settings"
)

func (a *app) historyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "history [NAME...]",
		Short: "Show every token, failure, revocation and gap of a period",
		Long: `Show each secret's tokens, failed attempts, revocations and times with no valid token, from the
rotate function's log. What the log cannot say is shown as unknown. It asks Dfns nothing.`,
		Example: `  patrol history payments --since 24h --stack patrol
  patrol history --since 2026-10-01 --until 2026-12-31 --format csv > quarter.csv`,
	}
	since := cmd.Flags().String("since", "7d", "the period's start: a `DATE`, a time in UTC, or how long ago")
	until := cmd.Flags().String("until", "now", "its end, likewise: a `DATE` counts whole")
	format := choiceFlag(cmd, "format", "how to print the history", "table", "json", "csv")
	stdout := bomFlag(cmd, format)
	cmd.RunE = action(func(ctx context.Context, names []string) error {
		query, err := period(*since, *until, time.Now().Truncate(time.Second).Add(time.Second))
		if err != nil {
			return err
		}
		env, err := a.env(ctx)
		if err == nil {
			err = a.requireLog(env)
		}
		if err != nil {
			return err
		}
		debug.SetMemoryLimit(88 << 20) // a soft limit: a long history is cheap to scan, and nearly all that it allocates is garbage
		var done func()
		query.Names = names
		query.Progress, done = percentDone("Reading the log")
		h, err := history.Read(ctx, env, query)
		if done(); h == nil || err != nil && len(h.Secrets) == 0 {
			return err
		}
		write := map[string]func(io.Writer) error{"table": h.Table, "json": h.JSON, "csv": h.CSV}[*format]
		return errors.Join(write(stdout()), err)
	})
	return cmd
}

func period(since, until string, now time.Time) (q history.Query, err error) {
	if q.Since, err = history.ParseMoment(since, now, false); err != nil {
		return q, usageError("--since: %w", err)
	}
	if q.Until, err = history.ParseMoment(until, now, true); err != nil {
		return q, usageError("--until: %w", err)
	}
	if !q.Since.Before(q.Until) || !q.Since.Before(now) {
		return q, usageError("the period is empty: give a --since (now %q) that is past, and before --until", since)
	}
	return q, nil
}

func (a *app) requireLog(env settings.Env) error {
	if env.RotateLogGroup == "" && a.stack() != "" {
		return fmt.Errorf("stack %q has no output RotateLogGroup: deploy this release to it, or pass --rotate-log-group with the name of its RotateLogs resource", a.stack())
	}
	return a.orStack(env.Require(settings.RotateLogGroup))
}

// percentDone keeps one line of progress on a terminal, until done clears it.
func percentDone(doing string) (show func(percent int), done func()) {
	if !isTerminal(os.Stderr) {
		return func(int) {}, func() {}
	}
	prompting.Store(true) // so that no other progress is written over it
	shown := -1
	show = func(percent int) {
		if percent != shown {
			shown = percent
			fmt.Fprintf(os.Stderr, "\r%s: %d%%", doing, percent)
		}
	}
	show(0)
	return show, func() { fmt.Fprintf(os.Stderr, "\r%*s\r", len(doing)+len(": 100%"), "") }
}
