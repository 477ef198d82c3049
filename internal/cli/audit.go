package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/patrol-rotator/patrol/internal/audit"
	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/audit/report"
	"github.com/patrol-rotator/patrol/internal/audit/source"
	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

type auditOptions struct {
	from, logs                []string
	logsComplete              bool
	asOf                      string
	format, failOn, dateOrder *string
	all, strict               *bool
	stdout                    func() io.Writer
}

func (a *app) auditCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "audit [--from FILE...] [--logs FILE] [--policy FILE]",
		Short: "Report the tokens that are stale or hold too much",
		Long: `Report the tokens that are stale or hold too much. It changes nothing, and reads from the first of:

  --from            saved replies of GET /auth/pats, /auth/service-accounts and others; no network
  --stack           whatever the stack's own audit reads
  DFNS_AUTH_TOKEN   Dfns, with that token; no AWS account
  the settings      Dfns and Secrets Manager, with the audit secret or the login key

--policy takes a YAML file or an s3:// URL. The exit status is 3 for findings at or above
--fail-on, and 1 if a source failed or, with --strict, was denied or cut short.`,
		Example: `  DFNS_AUTH_TOKEN=... patrol audit
  patrol audit --from pats.json service-accounts.json --logs actions.csv
  patrol audit --stack patrol --format html > report.html`,
	}
	var options auditOptions
	cmd.Flags().StringArrayVar(&options.from, "from", nil, "a saved reply; `FILE` may be - for standard input")
	cmd.Flags().StringArrayVar(&options.logs, "logs", nil, "an exported action log, as a CSV `FILE`; repeat it for several")
	cmd.Flags().BoolVar(&options.logsComplete, "logs-complete", false, "vouch that the log covers the whole usage window and every user")
	cmd.Flags().StringVar(&options.asOf, "as-of", "", "judge as of this `TIME`, such as 2026-12-01 (default now)")
	options.format = choiceFlag(cmd, "format", "the form of the report", "table", "json", "csv", "html")
	options.all = allFlag(cmd)
	options.dateOrder = choiceFlag(cmd, "date-order", "whether the day or the month comes first in a log that a spreadsheet saved", "auto", "dmy", "mdy")
	options.failOn = choiceFlag(cmd, "fail-on", "the least severity that gives exit status 3", "high", "critical", "medium", "low", "none")
	options.strict, options.stdout = strictFlag(cmd), bomFlag(cmd, options.format)
	cmd.RunE = action(func(ctx context.Context, more []string) error {
		if len(more) > 0 && options.from == nil {
			return usageError("%q is not a flag: saved replies go after --from", more[0])
		}
		options.from = append(options.from, more...)
		warnOfIdleAuditFlags(cmd.Flags(), options)
		return a.audit(ctx, options)
	})
	return cmd
}

func (a *app) audit(ctx context.Context, options auditOptions) (err error) {
	now := time.Now()
	if options.asOf != "" {
		if now, err = clock.Parse(clock.InISOOrder(options.asOf)); err != nil {
			return usageError("--as-of: %v", err)
		}
	}
	backdated := time.Since(now) > time.Minute
	if slices.Contains(options.logs, "-") && slices.Contains(options.from, "-") {
		return usageError("standard input can be --from or --logs, not both")
	}
	token := strings.TrimSpace(os.Getenv("DFNS_AUTH_TOKEN"))
	withAWS := options.from == nil && (a.stack() != "" || token == "")
	env, err := a.localEnv()
	if err == nil && withAWS && a.stack() == "" && job.RequireIdentity(env.Settings) != nil {
		return usageError("there is nothing to audit with: set DFNS_AUTH_TOKEN, or pass --from FILE or --stack NAME, or:\n%v", job.RequireIdentity(env.Settings))
	}
	if err == nil && (withAWS || strings.HasPrefix(env.Policy, "s3://")) {
		env, err = a.env(ctx)
	}
	if err != nil {
		return err
	}
	policy, err := job.LoadPolicy(ctx, env)
	if err != nil {
		return err
	}

	window := policy.UsageWindow
	if options.logs != nil || time.Until(now) > time.Minute {
		window = 0 // the files stand in for the live log, or it is yet to be written
	}
	var inv audit.Inventory
	switch {
	case options.from != nil:
		inv, err = readSavedLists(ctx, options.from)
	case withAWS:
		progress("Reading %s and Secrets Manager", env.APIURL)
		inv = job.Collect(ctx, env, now, window)
	default:
		progress("Reading %s with DFNS_AUTH_TOKEN", env.APIURL)
		inv, err = collectWithToken(ctx, env, token, now, window)
	}
	if err != nil {
		return err
	}
	if options.logs != nil {
		log := source.NewSavedLog(inv.Tokens, policy.UsageWindow, now)
		log.DateOrder = source.DateOrder(*options.dateOrder)
		if err := readFiles(ctx, options.logs, pat.MaxLog, log.Add); err != nil {
			return err
		}
		usage, coverage := log.Finish(options.logsComplete)
		inv.Usage = usage
		log.NameUsers(&inv)
		inv.SetCoverage(coverage)
	}
	inv.Backdated = backdated
	r := audit.Evaluate(inv, policy, now)
	return auditStatus(r, errors.Join(printAudit(options.stdout(), r, *options.format, *options.all), r.Err()), *options.strict, *options.failOn)
}

func readSavedLists(ctx context.Context, paths []string) (audit.Inventory, error) {
	var lists source.SavedLists
	if err := readFiles(ctx, paths, pat.MaxList, lists.Add); err != nil {
		return audit.Inventory{}, err
	}
	return lists.Inventory(), nil
}

func collectWithToken(ctx context.Context, env settings.Env, token string, now time.Time, window time.Duration) (audit.Inventory, error) {
	dfns, err := env.Dfns()
	if err != nil {
		return audit.Inventory{}, err
	}
	session := dfns.Session(redact.New(strings.TrimPrefix(token, "Bearer ")), "", nil)
	return source.Collect(ctx, source.Live{Dfns: session, Now: now, Window: window}), nil
}

func allFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("all", false, "list every fix and finding in the table, and group nothing")
}

func strictFlag(cmd *cobra.Command) *bool {
	return cmd.Flags().Bool("strict", false, "exit 1 if a source was denied or cut short, as for one that failed")
}

// terminal describes standard output. COLUMNS sets the width where that is no terminal.
func terminal(all bool) report.Terminal {
	width, _, err := term.GetSize(int(os.Stdout.Fd()))
	if err != nil {
		width, _ = strconv.Atoi(os.Getenv("COLUMNS")) // failing that, the table has a default
	}
	return report.Terminal{Colour: useColour(), Width: max(width, 0), All: all}
}

func printAudit(out io.Writer, r audit.Report, format string, all bool) error {
	render := map[string]func(io.Writer, audit.Report) error{
		"json": report.JSON, "csv": report.CSV, "html": report.HTML,
		"table": func(w io.Writer, r audit.Report) error { return report.Table(w, r, terminal(all)) },
	}[format]
	if format == "csv" { // it has no place for these
		for _, c := range r.Coverage {
			if c.Status == audit.Skipped {
				progress("Not read: %s: %s", c.Source, c.Detail)
			}
		}
		for _, warning := range r.Warnings {
			progress("Warning: %s", warning)
		}
	}
	return render(out, r)
}

// auditStatus returns the exit status that a report calls for. A failure comes before findings.
func auditStatus(r audit.Report, failure error, strict bool, failOn string) error {
	if strict {
		failure = errors.Join(failure, job.StrictErr(r))
	}
	if failure != nil || failOn == "none" {
		return failure
	}
	if open := job.OpenAtOrAbove(r, audit.Severity(failOn)); open > 0 {
		return exitError{exitFindings, fmt.Errorf("%s at or above %s", text.Count(open, "finding"), failOn)}
	}
	return nil
}

// readFiles reads each file in turn. A read cannot be interrupted, so on a signal it is left behind.
func readFiles(ctx context.Context, paths []string, limit int64, read func(io.Reader) error) error {
	done := make(chan error, 1)
	go func() {
		var err error
		for _, path := range paths {
			err = errors.Join(err, readFile(path, limit, read))
		}
		done <- err
	}()
	select {
	case err := <-done:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

// readFile refuses a file that is too large before reading any of it.
func readFile(path string, limit int64, read func(io.Reader) error) (err error) {
	file, name := os.Stdin, "standard input"
	if path != "-" {
		if file, err = os.Open(path); err != nil {
			return err
		}
		defer file.Close()
		name = path
	}
	if info, statErr := file.Stat(); statErr == nil && info.Size() > limit {
		err = pat.TooLarge(limit)
	} else {
		err = read(file)
	}
	if errors.Is(err, pat.ErrTooLarge) {
		return fmt.Errorf("%s: %w: audit it in parts", name, err)
	} else if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}
