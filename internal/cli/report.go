package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/audit/report"
	"github.com/patrol-rotator/patrol/internal/cli/stack"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

func (a *app) reportCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "report",
		Short: "Print the audit function's latest report",
		Long: `Print the audit function's latest report. The exit status is 1 if that audit was incomplete, and
3 if a finding at or above --fail-on is open, even one that the audit could not check again.

With --since, list each finding of the period's stored reports, with when it was first seen, when it
was resolved, and whether the policy changed then. The exit status is 1 if the period has no report,
or one cannot be read.`,
		Example: `  patrol report --stack patrol
  patrol report --refresh --format html > report.html
  patrol report --since 2026-10-01 --until 2026-12-31 --format csv --bom > quarter.csv`,
		Args: cobra.NoArgs,
	}
	format := choiceFlag(cmd, "format", "how to print the report", "table", "json", "csv", "html")
	all := allFlag(cmd)
	refresh := cmd.Flags().Bool("refresh", false, "run the audit function first")
	failOn := choiceFlag(cmd, "fail-on", "the least severity that gives exit status 3", "none", "critical", "high", "medium", "low")
	strict, stdout := strictFlag(cmd), bomFlag(cmd, format)
	since := cmd.Flags().String("since", "", "list the findings of a period that starts at a `DATE`, a time in UTC, or so long ago")
	until := cmd.Flags().String("until", "now", "its end, likewise: a `DATE` counts whole")
	cmd.RunE = action(func(ctx context.Context, _ []string) error {
		if err := cmp.Or(checkPeriodFlags(cmd.Flags(), *format), checkReportFlags(cmd.Flags(), *refresh)); err != nil {
			return err
		}
		if cmd.Flags().Changed("since") {
			return a.reportPeriod(ctx, stdout(), *since, *until, *format)
		}
		load := a.env
		if *refresh {
			load = a.rotationEnv
		}
		env, err := load(ctx)
		if err != nil {
			return err
		}
		if err := env.Require(settings.ReportBucket); err != nil {
			return a.orStack(err)
		}
		latest, err := latestReport(ctx, env)
		var auditErr error
		if *refresh {
			before := latest.GeneratedAt
			auditErr = a.runAuditFunction(ctx, env)
			// An incomplete audit fails after it has written its report. An older report must not pass for it.
			if latest, err = latestReport(ctx, env); auditErr != nil && latest.GeneratedAt.Equal(before) {
				return auditErr
			}
		}
		if errors.Is(err, job.ErrNoReport) {
			return fmt.Errorf("%w: run `patrol report --refresh`", err)
		} else if err != nil {
			return err
		}
		if age := env.Clock.Now().Sub(latest.GeneratedAt); age > 24*time.Hour {
			progress("Warning: this report is from %s, so the schedule may have stopped. --refresh makes a new one.", text.Minute(latest.GeneratedAt))
		}
		err = printLatest(ctx, stdout(), env, latest, *format, *all)
		return auditStatus(latest, errors.Join(err, cmp.Or(auditErr, latest.Err())), *strict, *failOn)
	})
	return cmd
}

// runAuditFunction invokes the stack's function or, with no stack, runs its code here.
func (a *app) runAuditFunction(ctx context.Context, env settings.Env) error {
	if a.stack() != "" {
		_, err := a.invoke(ctx, env, stack.AuditFunction, []byte("{}"))
		return err
	}
	auditor, err := job.New(env)
	if err != nil {
		return a.orStack(err)
	}
	_, err = auditor.Handle(ctx, nil)
	return err
}

func latestReport(ctx context.Context, env settings.Env) (audit.Report, error) {
	body, err := job.OpenLatest(ctx, env, "json")
	if err != nil {
		return audit.Report{}, err
	}
	defer body.Close()
	var latest audit.Report
	if err := json.NewDecoder(body).Decode(&latest); err != nil {
		return audit.Report{}, fmt.Errorf("the latest report is damaged, so run `patrol report --refresh`: %w", err)
	} else if latest.Version != audit.ReportVersion {
		return audit.Report{}, fmt.Errorf("the latest report has version %d: install the patrol that the stack runs", latest.Version)
	}
	return latest, nil
}

// printLatest prints a stored file as it is. Only the table is not stored.
func printLatest(ctx context.Context, out io.Writer, env settings.Env, latest audit.Report, format string, all bool) error {
	if format == "table" {
		return report.Table(out, latest, terminal(all))
	}
	body, err := job.OpenLatest(ctx, env, format)
	if err != nil {
		return err
	}
	defer body.Close()
	_, err = io.Copy(out, body)
	return err
}
