package main

import (
	"context"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/doctor"
	"github.com/patrol-rotator/patrol/internal/text"
)

func (a *app) doctorCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "doctor",
		Short:   "Check every link from the settings to each token, and change nothing",
		Example: "  patrol doctor --stack patrol",
		Args:    cobra.NoArgs,
		RunE: action(func(ctx context.Context, _ []string) error {
			colours := map[doctor.Verdict]text.Colour{doctor.OK: text.Green, doctor.Failed: text.Red, doctor.Skipped: text.Yellow}
			failures := 0
			env, err := a.env(ctx)
			doctor.Run(ctx, env, err, a.stack() != "", func(c doctor.Check) {
				label := fmt.Sprintf("%s  %-12s", colours[c.Verdict].Paint(fmt.Sprintf("%-4s", c.Verdict), useColour()), c.Name)
				if c.Verdict == doctor.Failed {
					failures++
					c.Detail += "\nFix: " + c.Fix
				}
				for line := range strings.SplitSeq(c.Detail, "\n") {
					fmt.Printf("%-18s  %s\n", label, text.Printable(line))
					label = ""
				}
			})
			if failures > 0 {
				return fmt.Errorf("%s failed", text.Count(failures, "check"))
			}
			return nil
		}),
	}
}
