package main

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/managed"
)

func (a *app) getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get NAME",
		Short: "Print a secret, with its bearer and private key",
		Long:  "Print a secret, with its bearer and private key. An expired token is refused.\nNAME may be an ARN, which is read in its own region.",
		Example: `  patrol get payments
  patrol get payments --field authToken
  eval "$(patrol get payments --format env)"`,
		Args: cobra.ExactArgs(1),
	}
	format := choiceFlag(cmd, "format", "JSON, or exports for a POSIX shell", "json", "env")
	field := cmd.Flags().String("field", "", "print only the field with this `NAME`")
	cmd.MarkFlagsMutuallyExclusive("format", "field")
	cmd.RunE = action(func(ctx context.Context, args []string) error {
		s, err := a.secret(ctx, args[0])
		if err != nil {
			return err
		}
		if *format == "env" {
			_, err := fmt.Print(shellExports(variables(s)))
			return err
		}
		encoded, err := s.Encode()
		if err != nil {
			return err
		}
		if cmd.Flags().Changed("field") {
			return printField(encoded, *field)
		}
		return printJSON(json.RawMessage(encoded))
	})
	return cmd
}

func printField(object []byte, name string) error {
	var fields map[string]json.RawMessage
	if err := json.Unmarshal(object, &fields); err != nil {
		return err
	}
	for key, raw := range fields {
		if strings.EqualFold(key, strings.TrimSpace(name)) {
			value := string(raw)
			_ = json.Unmarshal(raw, &value) // a number stays as it is written
			_, err := fmt.Println(strings.TrimSuffix(value, "\n"))
			return err
		}
	}
	return usageError("this secret has no field %q: use one of %s", name, strings.Join(slices.Sorted(maps.Keys(fields)), ", "))
}

func (a *app) execCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "exec NAME -- COMMAND...",
		Short: "Run a command with a secret's token in its environment",
		Long: `Run a command with DFNS_API_URL, DFNS_ORG_ID, DFNS_AUTH_TOKEN, DFNS_CRED_ID, and either
DFNS_PRIVATE_KEY or DFNS_KMS_KEY_ID and DFNS_KMS_ALGORITHM. Signals and the exit status pass through.
The token is read once and will expire, so this suits jobs and not long-running services.`,
		Example: "  patrol exec payments -- ./nightly-payout.sh",
		Args: func(cmd *cobra.Command, args []string) error {
			if cmd.ArgsLenAtDash() != 1 || len(args) < 2 {
				return usageError("give one NAME, then --, then the command")
			}
			return nil
		},
	}
	cmd.RunE = action(func(ctx context.Context, args []string) error {
		path, err := exec.LookPath(args[1])
		if err != nil {
			return err
		}
		s, err := a.secret(ctx, args[0])
		if err != nil {
			return err
		}
		vars := variables(s)
		env := slices.DeleteFunc(os.Environ(), func(pair string) bool {
			name, _, _ := strings.Cut(pair, "=")
			_, ours := vars[name]
			return ours
		})
		for name, value := range vars {
			if value != "" {
				env = append(env, name+"="+value)
			}
		}
		return become(path, args[1:], env)
	})
	return cmd
}

func (a *app) secret(ctx context.Context, name string) (dfnscreds.Secret, error) {
	env, err := a.env(ctx)
	if err != nil {
		return dfnscreds.Secret{}, err
	}
	return dfnscreds.New(env.AWS, managed.FullName(env.SecretPrefix, name)).Secret(ctx)
}

// variables has an empty value for each one that must not be inherited from another secret.
func variables(s dfnscreds.Secret) map[string]string {
	return map[string]string{
		"DFNS_API_URL":       s.BaseURL,
		"DFNS_APP_ID":        s.AppID,
		"DFNS_ORG_ID":        s.OrgID,
		"DFNS_AUTH_TOKEN":    s.AuthToken.Reveal(),
		"DFNS_CRED_ID":       s.CredID,
		"DFNS_PRIVATE_KEY":   s.PrivateKey.Reveal(),
		"DFNS_KMS_KEY_ID":    s.KMSKeyID,
		"DFNS_KMS_ALGORITHM": s.KMSAlgorithm,
	}
}
