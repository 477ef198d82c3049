package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"net"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/demo"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
)

func demoCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "demo",
		Short:   "See a rotation and an audit, with no account and no network",
		Example: "  patrol demo",
		Args:    cobra.NoArgs,
		RunE: action(func(ctx context.Context, _ []string) error {
			dir, err := os.MkdirTemp("", "patrol-demo-")
			if err != nil {
				return err
			}
			return demo.Run(ctx, os.Stdout, useColour(), dir)
		}),
	}
}

func sandboxCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "sandbox",
		Short: "Serve a local Dfns and AWS to try patrol against",
		Long: `Serve a local Dfns and AWS, with a made-up organisation, until interrupted.
It prints the shell exports that point patrol at it. It keeps everything in memory,
and checks no AWS credentials, so put nothing real in it.

Every command works against it. It has a stack called patrol, and the secrets app, payments
and native. Nothing runs on a schedule, and history sees only the runs made with --stack.
It also exports SANDBOX_LENT_TOKEN, a colleague's bearer for patrol watch add, and
SANDBOX_SPARE_KEY, a KMS key to try as a signing key or as the next login key.`,
		Example: `  patrol sandbox > sandbox.env
  . ./sandbox.env && patrol rotate --stack patrol    # in a second terminal

  patrol sandbox --env-vars env.json    # for sam local invoke`,
		Args: cobra.NoArgs,
	}
	listen := cmd.Flags().String("listen", "127.0.0.1:4599", "the address to serve on")
	envVars := cmd.Flags().String("env-vars", "", "write the `FILE` for sam local invoke --env-vars")
	unenrolled := cmd.Flags().Bool("unenrolled", false, "leave the login key unenrolled, to try patrol enroll")
	cmd.RunE = action(func(ctx context.Context, _ []string) error {
		stack, extras, err := startSandbox(*listen, !*unenrolled)
		if err != nil {
			return err
		}
		sb := stack.Sandbox
		defer sb.Close()

		host, port, _ := net.SplitHostPort(sb.URL[len("http://"):]) // it is a listener's address
		if !pat.IsLocal(host) {
			progress("Warning: anyone who can reach %s can use the sandbox.", *listen)
			host = "127.0.0.1"
		}
		if *envVars != "" {
			if err := writeEnvVars(*envVars, "http://host.docker.internal:"+port); err != nil {
				return err
			}
		}
		if _, err := fmt.Print(shellExports(sandbox.Vars("http://"+net.JoinHostPort(host, port))) + shellExports(extras)); err != nil {
			return err
		}
		progress("The sandbox is at %s. Press Ctrl-C to stop it.", sb.URL)
		for ctx.Err() == nil {
			progress("Enrolment code, good for 60 seconds: %s", sb.NewCode())
			_ = clock.System{}.Sleep(ctx, 45*time.Second) // the loop ends with ctx
		}
		return nil
	})
	return cmd
}

// startSandbox serves the made-up organisation, with a stack called patrol. extras is what some commands need as input.
func startSandbox(address string, enrolled bool) (stack *demo.Stack, extras map[string]string, err error) {
	sb := sandbox.New(clock.System{}, fakedfns.Quirks{})
	demo.Furnish(sb, time.Now())
	if enrolled {
		sb.Enroll(sandbox.LoginKey)
	}
	colleague := sb.AddUser(fakedfns.User{Username: "finance@example.com", Roles: []string{fakedfns.RoleAudit, fakedfns.RoleMinter, fakedfns.RolePayments}})
	forgotten := sb.AddToken(fakedfns.Token{Name: "year-end-script", UserID: colleague, Role: fakedfns.RolePayments, Created: time.Now().AddDate(-1, 0, 0)})
	sb.AddActions(fakedfns.Action{At: time.Now().Add(-time.Hour), UserID: colleague, CredID: forgotten.CredID, Path: "/wallets/" + fakedfns.Wallet + "/transfers"})
	extras = map[string]string{
		"SANDBOX_LENT_TOKEN": sb.AddToken(fakedfns.Token{Name: "lent to patrol", UserID: colleague, Role: fakedfns.RoleAudit}).Bearer,
		"SANDBOX_SPARE_KEY":  sb.AddKey("alias/spare", "ECC_NIST_P256"),
	}
	first := sb.AddSecret("patrol/app", map[string]string{managed.TagPermissionID: fakedfns.RolePayments}) // as the template names it
	stack = &demo.Stack{Sandbox: sb, Name: "patrol", Outputs: map[string]string{"FirstSecretArn": first}}
	if err := sb.ListenBehind(address, stack); err != nil {
		return nil, nil, fmt.Errorf("%w: pick another address with --listen", err)
	}
	return stack, extras, nil
}

// writeEnvVars writes the file for sam local invoke, which passes on only the variables that the template declares.
func writeEnvVars(path, url string) error {
	vars := sandbox.Vars(url)
	file := struct{ Parameters map[string]string }{map[string]string{}}
	for _, v := range settings.All {
		file.Parameters[v.Env] = vars[v.Env]
	}
	data, err := json.MarshalIndent(file, "", "  ")
	if err != nil {
		return err
	}
	return os.WriteFile(path, append(data, '\n'), 0o600)
}
