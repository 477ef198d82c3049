package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/doctor"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

func (a *app) doctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check every link from the settings to each token, and change nothing",
		Long: `Check every link from the settings to each token, and change nothing. With a stack or
--rotate-log-group, it also reads the rotate function's latest scheduled runs from its log.

The exit status is 1 if any check fails. A skip is a check that could not be made, and is no failure.`,
		Example: `  patrol doctor --stack patrol
  patrol doctor --format json`,
		Args: cobra.NoArgs,
	}
	format := choiceFlag(cmd, "format", "how to print the checks", "table", "json")
	cmd.RunE = action(func(ctx context.Context, _ []string) error {
		var checks []doctor.Check
		failures, notChecked := 0, []string{}
		env, err := a.env(ctx)
		doctor.Run(ctx, env, err, a.stack() != "", func(check doctor.Check) {
			if check.Verdict == doctor.Failed {
				failures++
			}
			if check.Verdict == doctor.Skipped && !slices.Contains(notChecked, check.Name) {
				notChecked = append(notChecked, check.Name)
			}
			if *format == "table" {
				printCheck(check)
			}
			check.Detail = redact.Text(check.Detail)
			checks = append(checks, check)
		})
		if *format == "json" {
			if err := printJSON(struct {
				Healthy    bool           `json:"healthy"`
				NotChecked []string       `json:"notChecked"`
				Checks     []doctor.Check `json:"checks"`
			}{failures == 0, notChecked, checks}); err != nil {
				return err
			}
		}
		if failures > 0 {
			return fmt.Errorf("%s failed", text.Count(failures, "check"))
		}
		return nil
	})
	return cmd
}

func printCheck(check doctor.Check) {
	colours := map[doctor.Verdict]text.Colour{doctor.OK: text.Green, doctor.Failed: text.Red, doctor.Skipped: text.Yellow}
	label := fmt.Sprintf("%s  %-12s", colours[check.Verdict].Paint(fmt.Sprintf("%-4s", check.Verdict), useColour()), check.Name)
	if check.Fix != "" {
		check.Detail += "\nFix: " + check.Fix
	}
	for line := range strings.SplitSeq(check.Detail, "\n") {
		fmt.Printf("%-18s  %s\n", label, text.Printable(line))
		label = ""
	}
}
