package cli

import (
	"context"
	"os"
	"os/exec"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/proxy"
	"github.com/patrol-rotator/patrol/internal/proxy/child"
)

func (a *app) execCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec NAME -- COMMAND...",
		Short: "Run a command with a secret's token in its environment",
		Long: `Run a command with DFNS_API_URL, DFNS_ORG_ID, DFNS_AUTH_TOKEN, DFNS_CRED_ID, and either
DFNS_PRIVATE_KEY or DFNS_KMS_KEY_ID and DFNS_KMS_ALGORITHM. Signals and the exit status pass through.
The token is read once and will expire, so give a long-running service --proxy.`,
		Example: "  patrol exec payments -- ./nightly-payout.sh",
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return usageError("give one NAME, then --, then the command")
			}
			return nil
		},
	}
	proxied := cmd.Flags().Bool("proxy", false, "give the command stand-ins and a proxy of its own, so that it outlives rotations")
	keep := cmd.Flags().StringArray("keep", nil, "with --proxy, let the command inherit the DFNS_ variable `NAME`; repeat it for more")
	allow := allowFlag(cmd)
	cmd.RunE = action(func(ctx context.Context, args []string) error {
		allowed, err := allow()
		switch {
		case err != nil:
			return err
		case *proxied:
			if err := proxy.CheckKeep(*keep); err != nil {
				return exitError{exitUsage, err}
			}
			return exitWith(proxy.Command{Secret: args[0], Argv: args[1:], Keep: *keep, Allow: allowed}.Run(ctx, a.env))
		case len(*keep) > 0:
			return usageError("--keep is for --proxy: add that, or leave --keep out, since plain exec passes your other variables anyway")
		case len(allowed) > 0:
			return usageError("--allow is for --proxy: without a proxy the command holds the real token, and nothing can limit it")
		}
		path, err := exec.LookPath(args[1])
		if err != nil {
			return err
		}
		env, err := a.env(ctx)
		if err != nil {
			return err
		}
		token, err := consumerenv.Token(ctx, env, args[0])
		if err != nil {
			return err
		}
		exit, err := child.Become(path, args[1:], consumerenv.VariablesOf(token).Over(os.Environ()))
		return exitWith(exit.Status, err)
	})
	return cmd
}
