package cli

import (
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/admin"
	"github.com/patrol-rotator/patrol/internal/doctor"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/text"
)

func (a *app) addCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "add NAME --permission-id ROLE",
		Short: "Create a managed secret and give it its first token",
		Example: `  patrol add payments --permission-id pm-... --stack patrol
  patrol add reporting --permission-id Reader --seconds-valid 1d --signing-key alias/reporting`,
		Args: cobra.ExactArgs(1),
	}
	change := changeFlags(cmd, strconv.Itoa(managed.DefaultSecondsValid))
	_ = cmd.MarkFlagRequired("permission-id") // the flag exists
	cmd.RunE = action(func(ctx context.Context, args []string) error {
		name := strings.TrimSpace(args[0])
		if !settings.SecretName.MatchString(name) {
			return usageError("%q cannot name a secret: use only letters, digits and /_+=.@-", name)
		}
		secrets, err := a.admin(ctx)
		if err != nil {
			return err
		}
		secret, err := secrets.Add(ctx, name, change())
		if err != nil {
			return err
		}
		progress("Created %s", secret.ARN)
		a.warnOfLife(ctx, secrets.Env, managed.FullName(secrets.Env.SecretPrefix, name), secret.Life())
		reportBudget(ctx, secrets.Env, secret)
		if err := a.rotate(ctx, secrets.Env, rotation.Event{Secrets: []string{secret.ARN}}, "table"); err != nil {
			return fmt.Errorf("%w\nthe secret stays, and a deployed stack's schedule will keep trying: see `patrol doctor`, and to try again now run: patrol rotate %s",
				err, a.asArguments(managed.FullName(secrets.Env.SecretPrefix, name)))
		}
		return nil
	})
	return cmd
}

// changeFlags adds the flags that add and set share, and returns the function that reads them.
func changeFlags(cmd *cobra.Command, defaultLife string) func() admin.Change {
	flags := cmd.Flags()
	flags.String("permission-id", "", "the token's Dfns `ROLE`, from the allow list: its id, or its name")
	flags.String("seconds-valid", defaultLife, "each token's `LIFE`, such as 3600, 90m, 2h or 1d")
	flags.String("signing-key", "", "a KMS `KEY` for consumers to sign with, in place of a private key in the secret")
	given := func(name string) *string {
		if flag := flags.Lookup(name); flag.Changed || flag.DefValue != "" {
			return new(flag.Value.String())
		}
		return nil
	}
	return func() admin.Change {
		return admin.Change{Role: given("permission-id"), Life: given("seconds-valid"), SigningKey: given("signing-key")}
	}
}

// reportBudget only informs: a short budget slows rotation, and is no reason to withhold the first token.
func reportBudget(ctx context.Context, env settings.Env, changed managed.Secret) {
	switch budget, err := doctor.BudgetAfter(ctx, env, changed); {
	case err != nil:
		progress("The request budget was not checked: %v", err)
	case budget.Fix != "":
		progress("Warning: %s.", budget.Detail)
		progress("Fix: %s.", budget.Fix)
	default:
		progress("Budget: %s.", budget.Detail)
	}
}

func (a *app) setCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "set NAME",
		Short: "Change a secret's role, its tokens' life or its signing key",
		Long:  "Change a secret's tags, checked as add checks them. The next tick gives it a token to match.\nThe old token works until it expires, unless you revoke it.",
		Example: `  patrol set payments --seconds-valid 2h
  patrol set payments --permission-id Reader`,
		Args: cobra.ExactArgs(1),
	}
	change := changeFlags(cmd, "")
	noKey := cmd.Flags().Bool("no-signing-key", false, "go back to a private key in the secret")
	cmd.MarkFlagsOneRequired("permission-id", "seconds-valid", "signing-key", "no-signing-key")
	cmd.MarkFlagsMutuallyExclusive("signing-key", "no-signing-key")
	cmd.RunE = actionWith(a.admin, func(ctx context.Context, secrets *admin.Admin, args []string) error {
		wanted := change()
		wanted.NoSigningKey = *noKey
		secret, err := secrets.Set(ctx, args[0], wanted)
		if err != nil {
			return err
		}
		if secret.Paused() {
			progress("It is paused, so it gets no token to match until: patrol resume %s", a.asArguments(secret.Name))
		} else {
			progress("Its token has not changed yet. The next tick tries to give it one to match. To do that now, and see the result: patrol rotate %s", a.asArguments(secret.Name))
		}
		if owner := a.deployed.Owner(secret); owner != "" {
			progress("Warning: stack %q owns this secret, so a deploy can undo this. Change the stack's parameters too.", owner)
		}
		a.warnOfLife(ctx, secrets.Env, secret.Name, secret.Life())
		reportBudget(ctx, secrets.Env, secret)
		return nil
	})
	return cmd
}

// asArguments is a secret's name with the flags that said where it is, so that a suggested command can be pasted.
func (a *app) asArguments(name string) string {
	for _, flag := range []string{"stack", "profile", "region"} {
		if a.flags.Changed(flag) {
			name += " --" + flag + " " + text.ShellWord(a.flags.Lookup(flag).Value.String())
		}
	}
	return name
}

func (a *app) removeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "remove NAME",
		Short: "Revoke a secret's tokens, and delete it",
		Long: fmt.Sprintf(`Pause a secret, revoke its tokens, and delete it. It can be restored for %d days, without them.
Nothing is deleted until every token is known to be dead. After a failure, run it again.`, managed.RecoveryDays),
		Example: "  patrol remove reporting --stack patrol",
		Args:    cobra.ExactArgs(1),
	}
	yes := cmd.Flags().BoolP("yes", "y", false, "do not ask")
	cmd.RunE = actionWith(a.admin, func(ctx context.Context, secrets *admin.Admin, args []string) error {
		return secrets.Remove(ctx, args[0], admin.Removal{
			Owner:   a.deployed.Owner,
			Confirm: func(question string) bool { return *yes || confirm(ctx, question) },
			Run:     func(event rotation.Event) (rotation.Result, error) { return a.runEvent(ctx, secrets.Env, event) },
		})
	})
	return cmd
}
