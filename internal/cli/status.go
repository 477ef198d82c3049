package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/history"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/rotation/plan"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
	"github.com/patrol-rotator/patrol/internal/text/wrap"
)

func (a *app) statusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status [NAME...]",
		Short: "Show each secret's role, time left and next rotation",
		Long: `Show each secret's role, time left and next rotation, from Secrets Manager.
A paused secret shows as revoked once its revocation has finished. With a stack or
--rotate-log-group, it also reads the rotate function's latest scheduled runs from its log.

The exit status is 1 if a secret is overdue, down or in error, or if those runs are failing.
With NAME, another secret's failure does not count. A log that cannot be read in a few seconds
is "not checked", and changes no exit status. It asks Dfns nothing: doctor does.`,
		Example: `  patrol status --stack patrol
  patrol status --format json`,
	}
	format := choiceFlag(cmd, "format", "how to print the secrets", "table", "json")
	cmd.RunE = actionWith(a.env, func(ctx context.Context, env settings.Env, names []string) error {
		engine, err := rotation.New(env)
		if err != nil {
			return a.orStack(err)
		}
		status, err := engine.Status(ctx, names)
		if err != nil {
			return err
		}
		runs := history.ReadLatest(ctx, env)
		verdict := judgeStatus(status.Secrets, runs, len(names) > 0)
		if *format == "json" {
			return errors.Join(verdict, printJSON(struct {
				rotation.Status
				ScheduledRuns history.Latest `json:"scheduledRuns"`
			}{status, runs}))
		}
		table := statusTable(status, useColour()) + "\n"
		if len(status.Secrets) == 0 {
			progress("%s", noSecrets(env))
			table = ""
		}
		_, err = fmt.Fprint(output{}, table, runsLines(runs, useColour()))
		return errors.Join(verdict, err)
	})
	return cmd
}

// judgeStatus marks as unhealthy each secret that the scheduled runs fail to look after, and returns
// what calls for exit status 1. With named, failing runs count only if they concern these secrets.
func judgeStatus(secrets []rotation.SecretStatus, runs history.Latest, named bool) error {
	unhealthy, failing := 0, runs.State == history.Failing && (!named || len(runs.FailedSecrets) == 0)
	for i := range secrets {
		secret := &secrets[i]
		if leftAlone := secret.Paused || secret.State == plan.Replica; runs.Fails(secret.Name) && !leftAlone {
			failing, secret.Healthy = true, false
			secret.Detail = strings.TrimPrefix(secret.Detail+"; the scheduled runs are failing for it", "; ")
		}
		if !secret.Healthy {
			unhealthy++
		}
	}
	var errs []error
	if failing {
		errs = append(errs, errors.New("rotation is failing: "+runs.Detail))
	}
	if unhealthy > 0 {
		errs = append(errs, fmt.Errorf("%d of %s unhealthy: run `patrol doctor`", unhealthy, text.Count(len(secrets), "secret")))
	}
	return errors.Join(errs...)
}

func runsLines(runs history.Latest, colour bool) string {
	tint := map[history.RunState]text.Colour{history.NotChecked: text.Yellow, history.Succeeding: text.Green, history.Failing: text.Red}[runs.State]
	return "Scheduled runs: " + tint.Paint(runs.State.String(), colour) + "\n  " + wrap.Text(runs.Detail, len("  "), statusWidth) + "\n"
}

const statusWidth = 80

// statusTable fits 80 columns and leaves nothing out. So a secret's role and note
// go below it, and a name that is too long for its column has a line to itself.
func statusTable(status rotation.Status, colour bool) string {
	const width, longestName, line = statusWidth, 45, "%-*s  %-7s  %-9s  %s\n"
	nameWidth := len("SECRET")
	for _, s := range status.Secrets {
		if n := len(text.Printable(s.Name)); n <= longestName {
			nameWidth = max(nameWidth, n)
		}
	}
	var out strings.Builder
	fmt.Fprintf(&out, line, nameWidth, "SECRET", "STATE", "TIME LEFT", "NEXT ROTATION")
	for _, s := range status.Secrets {
		name, tint := text.Printable(s.Name), healthColour(s.Healthy)
		if len(name) > nameWidth {
			fmt.Fprintln(&out, wrap.Text(s.Name, 0, width))
			name = ""
		}
		if s.State == plan.Stopped {
			tint = text.Yellow
		}
		left, next := statusTimes(s, status.At)
		fmt.Fprintf(&out, line, nameWidth, name, tint.Paint(fmt.Sprintf("%-7s", s.State), colour), left, next)
		if s.PermissionID != "" {
			fmt.Fprintln(&out, "  role", wrap.Text(s.PermissionID, len("  role "), width))
		}
		if s.Detail != "" {
			fmt.Fprintln(&out, "  note", wrap.Text(s.Detail, len("  note "), width))
		}
	}
	return out.String()
}

func statusTimes(s rotation.SecretStatus, now time.Time) (left, next string) {
	left, next = "-", "-"
	if s.SecondsLeft > 0 {
		left = roughly(s.ExpiresAt.Sub(now))
	}
	if s.NextRotation.After(now) {
		next = "in " + roughly(s.NextRotation.Sub(now))
	} else if !s.NextRotation.IsZero() {
		next = "next tick"
	}
	return left, next
}

func roughly(d time.Duration) string {
	switch minutes := int(d.Minutes()); {
	case minutes < 60:
		return fmt.Sprintf("%dm", minutes)
	case minutes < 48*60:
		return fmt.Sprintf("%dh%02dm", minutes/60, minutes%60)
	default:
		return fmt.Sprintf("%dd", minutes/(24*60))
	}
}
