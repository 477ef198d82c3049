package consumerenv

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/text"
)

// Variables is a token as Dfns's SDKs look for it, in the clear. An empty one must not be inherited from another secret.
type Variables map[string]string

// VariablesOf returns a token's variables.
func VariablesOf(s dfnscreds.Secret) Variables {
	return Variables{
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

// Over returns an environment of NAME=VALUE pairs with the variables in place.
// It drops their names in any letter case, since Windows and some programs ignore that.
func (vars Variables) Over(inherited []string) (env []string) {
	for _, pair := range inherited {
		name, _, _ := strings.Cut(pair, "=")
		if _, ours := vars[strings.ToUpper(name)]; !ours {
			env = append(env, pair)
		}
	}
	for name, value := range vars {
		if value != "" {
			env = append(env, name+"="+value)
		}
	}
	return env
}

// Shadowed names the variables that have another value in an environment. Node's --env-file and
// most dotenv libraries keep such a value, even an empty one, and ignore the file's.
func (vars Variables) Shadowed(lookup func(name string) (string, bool)) (names []string) {
	for _, name := range slices.Sorted(maps.Keys(vars)) {
		if value, set := lookup(name); set && value != vars[name] {
			names = append(names, name)
		}
	}
	return names
}

// special matches what a shell or a .env file might not take literally.
var special = regexp.MustCompile(`[^\w.:/+=@,-]`)

// ForEval returns shell commands that set the variables, and unset those that are empty.
// They survive an unquoted eval $(…), which joins lines, squeezes spaces and expands wildcards.
func (vars Variables) ForEval() string {
	var out strings.Builder
	for _, name := range slices.Sorted(maps.Keys(vars)) {
		switch value := vars[name]; {
		case value == "":
			fmt.Fprintf(&out, "unset %s;\n", name)
		case !special.MatchString(value):
			fmt.Fprintf(&out, "export %s='%s';\n", name, value)
		default: // the dot keeps a last newline, which $(…) would drop
			fmt.Fprintf(&out, "export %[1]s=\"$(printf %%b. '%[2]s')\"; %[1]s=\"${%[1]s%%.}\";\n", name, special.ReplaceAllStringFunc(value, octal))
		}
	}
	return out.String()
}

func octal(character string) (escaped string) {
	for _, b := range []byte(character) {
		escaped += fmt.Sprintf(`\0%03o`, b)
	}
	return escaped
}

// Dotenv returns a .env file. The format has no way to escape a quote, so a value that would need one is refused.
func (vars Variables) Dotenv() (string, error) {
	var out strings.Builder
	for _, name := range slices.Sorted(maps.Keys(vars)) {
		switch value := strings.ReplaceAll(vars[name], "\r\n", "\n"); {
		case value == "":
		case !special.MatchString(value):
			fmt.Fprintf(&out, "%s=%s\n", name, value)
		case !strings.ContainsAny(value, "\"\\$`") && text.Printable(strings.ReplaceAll(value, "\n", "")) == strings.ReplaceAll(value, "\n", ""):
			fmt.Fprintf(&out, "%s=\"%s\"\n", name, strings.ReplaceAll(value, "\n", `\n`))
		default:
			return "", fmt.Errorf("%s holds a character that a .env file cannot carry, and that Dfns would not send: check the secret's value, or use --format json", name)
		}
	}
	return out.String(), nil
}
