package cli

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/spf13/pflag"

	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/settings"
)

// checkPeriodFlags refuses what speaks only of the latest report, since a script would take its silence for a pass.
func checkPeriodFlags(flags *pflag.FlagSet, format string) error {
	if !flags.Changed("since") {
		if flags.Changed("until") {
			return usageError("--until needs --since")
		}
		return nil
	}
	for _, name := range []string{"refresh", "strict", "fail-on"} {
		if flags.Changed(name) {
			return usageError("--%s is for the latest report: run it without --since", name)
		}
	}
	if format == "html" {
		return usageError("a period has no page: use --format table, json or csv with --since")
	}
	return nil
}

func (a *app) reportPeriod(ctx context.Context, out io.Writer, since, until, format string) error {
	query, err := period(since, until, time.Now().Truncate(time.Second).Add(time.Second))
	if err != nil {
		return err
	}
	env, err := a.env(ctx)
	if err != nil {
		return err
	}
	if err := env.Require(settings.ReportBucket); err != nil {
		return a.orStack(err)
	}
	show, done := percentDone("Reading the reports")
	p, err := job.ReadPeriod(ctx, env, query.Since, query.Until, show)
	if done(); err != nil {
		return err
	}
	write := map[string]func(io.Writer) error{"table": p.Table, "json": p.JSON, "csv": p.CSV}[format]
	return errors.Join(write(out), p.Err())
}
