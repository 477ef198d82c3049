package cli

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/cli/stack"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

func (a *app) rotateCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "rotate [NAME...]",
		Short: "Rotate the secrets that are due",
		Long:  `Rotate the named secrets, or all of them, if they are due. The old tokens work until they expire.`,
		Example: `  patrol rotate --stack patrol
  patrol rotate payments --force
  patrol rotate --dry-run --format json`,
	}
	force := cmd.Flags().Bool("force", false, "rotate even if not due, and replace a value that is not patrol's")
	dryRun := cmd.Flags().Bool("dry-run", false, "say what would be rotated, and change nothing")
	format := choiceFlag(cmd, "format", "how to print the result", "table", "json")
	cmd.RunE = actionWith(a.rotationEnv, func(ctx context.Context, env settings.Env, names []string) error {
		return a.rotate(ctx, env, rotation.Event{Secrets: names, Force: *force, DryRun: *dryRun}, *format)
	})
	return cmd
}

// runEvent runs an event, through the stack's function if there is a stack.
func (a *app) runEvent(ctx context.Context, env settings.Env, event rotation.Event) (result rotation.Result, err error) {
	event.ReturnFailures = true // which also keeps the run from counting as a tick
	if a.deployed.Name == "" {
		engine, err := rotation.New(env)
		if err != nil {
			return result, a.orStack(err)
		}
		return engine.Run(ctx, event)
	}
	payload, err := json.Marshal(event)
	if err == nil {
		payload, err = a.invoke(ctx, env, stack.RotateFunction, payload)
	}
	if err == nil {
		err = json.Unmarshal(payload, &result)
	}
	return result, cmp.Or(err, result.Err())
}

// rotate runs an event, and prints the result.
func (a *app) rotate(ctx context.Context, env settings.Env, event rotation.Event, format string) error {
	result, err := a.runEvent(ctx, env, event)
	return a.printRotation(env, result, err, format)
}

// printRotation prints a run's result, and adds to the run's error whatever else it left undone.
func (a *app) printRotation(env settings.Env, result rotation.Result, err error, format string) error {
	if err != nil && len(result.Secrets) == 0 {
		return err
	}

	errs := []error{err}
	for _, warning := range result.Warnings {
		errs = append(errs, errors.New("clean-up failed: "+warning))
	}
	var rows []row
	for _, s := range result.Secrets {
		if s.Outcome == rotation.Deferred {
			errs = append(errs, errors.New(s.Name+": there was no time left, or no room in the request budget (PATROL_DFNS_REQUESTS_PER_MINUTE) or in Dfns's quota: run this again"))
		}
		if s.Stopped && s.Reason == "" {
			s.Reason = "stopped, with no working token until: patrol resume " + a.asArguments(s.Name)
		}
		rows = append(rows, resultRow(s))
	}
	errs = append(errs, printList(format, result, []string{"SECRET", "OUTCOME", "TOKEN", "EXPIRES", "NOTE"}, rows, noSecrets(env)))
	return errors.Join(errs...)
}

func noSecrets(env settings.Env) string {
	return fmt.Sprintf("There is no secret under %s in %s. Make one with: patrol add NAME --permission-id ROLE", env.SecretPrefix, env.AWS.Region)
}

func resultRow(s rotation.SecretResult) row {
	expires, note := "-", s.Reason
	if !s.ExpiresAt.IsZero() {
		expires = s.ExpiresAt.Format(time.RFC3339)
	}
	if s.Revoked != nil {
		note = "revoked " + text.Count(len(s.Revoked), "token")
	}
	colours := map[rotation.Outcome]text.Colour{rotation.Rotated: text.Green, rotation.Deferred: text.Yellow, rotation.Failed: text.Red}
	return row{colours[s.Outcome], []string{s.Name, string(s.Outcome), cmp.Or(s.TokenID, "-"), expires, note}}
}
