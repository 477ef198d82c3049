package cli

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/settings"
)

func (a *app) getCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "get NAME",
		Short: "Print a secret, with its bearer and private key",
		Long: `Print a secret, with its bearer and private key. An expired or revoked token is refused.
NAME may be an ARN, which is read in its own region.

Give --format env to eval, or source it. export $(…) and xargs cannot carry a key, since it has spaces in it.
If get fails, eval still succeeds and any old token stays set, so in a script use exec.
A variable that is already set wins over a .env file, so unset the old ones where the file is read.`,
		Example: `  patrol get payments
  patrol get payments --field authToken
  eval "$(patrol get payments --format env)"
  patrol get payments --format dotenv > .env`,
		Args: cobra.ExactArgs(1),
	}
	format := choiceFlag(cmd, "format", "JSON, exports for a POSIX shell, or a .env file", "json", "env", "dotenv")
	field := cmd.Flags().String("field", "", "print only the field with this `NAME`")
	cmd.MarkFlagsMutuallyExclusive("format", "field")
	cmd.RunE = actionWith(a.env, func(ctx context.Context, env settings.Env, args []string) error {
		token, err := consumerenv.Token(ctx, env, args[0])
		if err != nil {
			return err
		}
		switch *format {
		case "env":
			_, err := fmt.Print(consumerenv.VariablesOf(token).ForEval())
			return err
		case "dotenv":
			return printDotenv(consumerenv.VariablesOf(token))
		}
		encoded, err := token.Encode()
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

func printDotenv(vars consumerenv.Variables) error {
	file, err := vars.Dotenv()
	if err != nil {
		return err
	}
	if names := vars.Shadowed(os.LookupEnv); len(names) > 0 {
		progress("Warning: a variable that is set wins over a .env file, so a program started here would keep its old %s. Unset each, or use `patrol exec`.", strings.Join(names, ", "))
	}
	_, err = fmt.Print(file)
	return err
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
