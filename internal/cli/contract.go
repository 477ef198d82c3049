package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/aws/aws-sdk-go-v2/aws/arn"
	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/doctor/contract"
	"github.com/patrol-rotator/patrol/internal/settings"
)

const liveVariable = "PATROL_CONTRACT_LIVE"

func (a *app) contractCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "contract",
		Short: "Try what patrol assumes of Dfns, and print a table",
		Long: `Try what patrol assumes of Dfns, and what Dfns leaves undocumented, and print a table.

With --live it logs in to your organisation, makes about a dozen short-lived tokens, and archives them.
Without it, it talks only to a sandbox of its own, and never to your Dfns or AWS.`,
		Example: `  patrol contract
  patrol contract --live --stack patrol`,
		Args: cobra.NoArgs,
	}
	live := cmd.Flags().Bool("live", false, "check your real Dfns organisation ["+liveVariable+"=yes]")
	widerRole := cmd.Flags().String("wider-role", "", "the id of a harmless role that patrol's user does not hold [PATROL_CONTRACT_WIDER_ROLE]")
	otherToken := cmd.Flags().String("other-token", "", "the id of another user's token that has the first allowed role")
	cmd.RunE = action(func(ctx context.Context, _ []string) error {
		if value := os.Getenv(liveVariable); value != "" && !cmd.Flags().Changed("live") {
			if *live = value == "yes"; !*live {
				return usageError("set %s to yes to make tokens in your real organisation, or unset it to use the sandbox", liveVariable)
			}
		}
		given := contract.Given{
			WiderRole:  strings.ToLower(strings.TrimSpace(cmp.Or(*widerRole, os.Getenv("PATROL_CONTRACT_WIDER_ROLE")))),
			OtherToken: strings.ToLower(strings.TrimSpace(*otherToken)),
		}
		if given.OtherToken != "" && !strings.HasPrefix(given.OtherToken, "to-") {
			return usageError("--other-token takes a token's id, which starts with to-, and never its bearer")
		}
		if *live {
			return a.checkLive(ctx, given)
		}
		err := printContract(contract.RunInSandbox(ctx))
		if a.stack() != "" {
			progress("Stack %q was NOT checked: without --live, this talks only to a sandbox of its own. Add --live to check the stack's Dfns.", a.stack())
		}
		return err
	})
	return cmd
}

func (a *app) checkLive(ctx context.Context, given contract.Given) error {
	// The login key is all that this needs of AWS, so its ARN can say the region.
	if key, err := arn.Parse(strings.TrimSpace(a.lookup(settings.LoginKeyID.Env))); err == nil && a.stack() == "" && !a.flags.Changed("region") {
		_ = a.flags.Set("region", key.Region) // the flag exists
	}
	env, err := a.changeEnv(ctx)
	if err != nil {
		return err
	}
	if err := env.Require(contract.Needs...); err != nil {
		return a.orStack(err)
	}
	// A closed terminal may not end the run before it has archived its tokens.
	ctx, stop := signal.NotifyContext(ctx, syscall.SIGHUP)
	defer stop()
	hush := context.AfterFunc(ctx, func() {
		progress("Archiving this run's tokens, which can take three minutes. Interrupt again to leave them to expire.")
	})
	defer hush()
	progress("Checking %s as %s. On a small quota, or one that Dfns does not state, this takes about 10 minutes.", env.APIURL, env.User.Username)
	return printContract(contract.Run(ctx, env, given))
}

func printContract(report contract.Report, err error) error {
	if err != nil {
		return err
	}
	_, err = fmt.Print(report.Table())
	return errors.Join(err, report.Err())
}
