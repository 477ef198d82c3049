package stack_test

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// fakeSAM writes down its arguments. It finds a stack once one has been deployed.
const fakeSAM = `#!/bin/sh
case $1 in
list) test -e "$HOME/deploy" || { echo "Error: the stack does not exist" >&2; exit 1; } ;;
build) test ! -e "$HOME/broken" ;;
deploy) printf '%s\n' "$@" > "$HOME/deploy" ;;
esac
`

var (
	deployFiles = []string{"Makefile", "samconfig.toml", "template.yaml", "tools/deploy.sh"}
	fourValues  = []string{"DfnsOrgId=or-1", "DfnsUsername=o'neil@example.com", "AllowedPermissionIds=pm-1, pm-2", "AlertEmail=ops@example.com"}
)

// checkout is a copy of what make deploy reads, and the parameters of the stack that it deployed.
type checkout struct {
	t         *testing.T
	dir, home string
	stack     testkit.Stack
}

func newCheckout(t *testing.T) checkout {
	for _, tool := range []string{"make", "sh"} {
		if _, err := exec.LookPath(tool); err != nil {
			t.Skip("make deploy needs " + tool)
		}
	}
	c := checkout{t, t.TempDir(), t.TempDir(), testkit.Stack{}}
	for _, name := range deployFiles {
		c.write(filepath.Join(c.dir, name), read(t, name))
	}
	c.write(filepath.Join(c.home, "sam"), fakeSAM)
	return c
}

func (c checkout) write(path, content string) {
	want.NoError(c.t, os.MkdirAll(filepath.Dir(path), 0o700))
	want.NoError(c.t, os.WriteFile(path, []byte(content), 0o700)) //nolint:gosec // one of them is a script
}

func (c checkout) run(args ...string) (string, error) {
	cmd := exec.Command("make", append([]string{"deploy"}, args...)...)
	// A parameter's name in the environment is not a request to change it.
	cmd.Dir, cmd.Env = c.dir, []string{"HOME=" + c.home, "PATH=" + c.home + ":" + os.Getenv("PATH"), "ExistingLoginKeyArn="}
	out, err := cmd.CombinedOutput()
	return string(out), err
}

// deploy returns the arguments of sam deploy. As with SAM, a parameter that is not among them keeps its value.
func (c checkout) deploy(args ...string) []string {
	if out, err := c.run(args...); err != nil {
		c.t.Fatalf("make deploy %q: %v\n%s", args, err, out)
	}
	sent, err := os.ReadFile(filepath.Join(c.home, "deploy"))
	want.NoError(c.t, err)
	for _, override := range regexp.MustCompile(`(?m)^(\w+)="(.*)"$`).FindAllStringSubmatch(string(sent), -1) {
		c.stack[override[1]] = override[2]
	}
	return strings.Split(strings.TrimSpace(string(sent)), "\n")[1:]
}

// documented returns the arguments of the first make deploy under a heading.
func documented(t *testing.T, page, heading string) []string {
	_, section, _ := strings.Cut(read(t, page), heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	command := regexp.MustCompile(`(?m)^ *make deploy (.*)$`).FindStringSubmatch(section)
	if command == nil {
		t.Fatalf("%s has no make deploy under %q", page, heading)
	}
	return strings.Fields(command[1])
}

func TestTheDocumentedFirstDeployIsOneCommandWithFourValues(t *testing.T) {
	for page, heading := range map[string]string{"README.md": "## Deploy it", "docs/deployment.md": "## 2. Deploy the stack"} {
		c := newCheckout(t)
		c.deploy(documented(t, page, heading)...)
		want.Equal(t, page+"'s values", len(c.stack), 4)
		for parameter := range slices.Chunk(testkit.Template("Parameters").Content, 2) {
			if testkit.Child(parameter[1], "Default") == nil && c.stack[parameter[0].Value] == "" {
				t.Errorf("%s does not give %s", page, parameter[0].Value)
			}
		}
	}
}

func TestADeploySendsWhatItIsGivenAndSavesNothing(t *testing.T) {
	c := newCheckout(t)
	want.Equal(t, "the first deploy", c.deploy(fourValues...), []string{
		"--parameter-overrides", `AlertEmail="ops@example.com"`, `AllowedPermissionIds="pm-1, pm-2"`, `DfnsOrgId="or-1"`, `DfnsUsername="o'neil@example.com"`,
	})
	want.Equal(t, "a change", c.deploy("NativeRotation=true", "AlertEmail="), []string{"--parameter-overrides", `AlertEmail=""`, `NativeRotation="true"`})
	want.Equal(t, "an upgrade", c.deploy(), []string{})
	want.Equal(t, "another stack", c.deploy("PATROL_STACK=staging", "AWS_REGION=eu-west-1"), []string{"--stack-name", "staging"})
	saved, err := os.ReadFile(filepath.Join(c.dir, "samconfig.toml"))
	want.NoError(t, err)
	want.Equal(t, "samconfig.toml", string(saved), read(t, "samconfig.toml"))
}

func TestABadDeployIsRefusedWithTheNextStep(t *testing.T) {
	for name, bad := range map[string]struct {
		args          []string
		saved, inHome string
		says          string
	}{
		"no values":        {says: "needs: DfnsOrgId DfnsUsername AllowedPermissionIds AlertEmail."},
		"one missing":      {args: fourValues[1:], says: "needs: DfnsOrgId."},
		"one empty":        {args: append([]string{"DfnsOrgId="}, fourValues[1:]...), says: "DfnsOrgId is empty"},
		"a misspelt name":  {args: append([]string{"nativerotation=true"}, fourValues...), says: "nativerotation is not a parameter"},
		"a resource":       {args: append([]string{"LoginKey=k"}, fourValues...), says: "LoginKey is not a parameter"},
		"a quotation mark": {args: append([]string{`DfnsAppId="ap-1"`}, fourValues...), says: "DfnsAppId has a quotation mark"},
		"saved answers":    {args: fourValues, saved: `parameter_overrides = "ExistingLoginKeyArn=\"\""` + "\r\n", says: "Delete that setting"},
		"a failed build":   {args: fourValues, inHome: "broken", says: "Error 1"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCheckout(t)
			c.write(filepath.Join(c.dir, "samconfig.toml"), read(t, "samconfig.toml")+bad.saved)
			if bad.inHome != "" {
				c.write(filepath.Join(c.home, bad.inHome), "")
			}
			out, err := c.run(bad.args...)
			want.Error(t, err)
			want.Text(t, out, bad.says)
			_, err = os.Stat(filepath.Join(c.home, "deploy"))
			want.Equal(t, "nothing was deployed", os.IsNotExist(err), true)
		})
	}
}

func TestTheRunbookReplacesTheLoginKeyForGood(t *testing.T) {
	const oldKey, newKey = "<LoginKey.Arn>", "NEW_ARN"
	c := newCheckout(t)
	wantKey := func(when, key, retired string) {
		want.Equal(t, when+", the stack makes a key", c.stack.Has("LoginKey"), key == oldKey)
		want.Equal(t, when+", the functions' key", c.stack.Strings(testkit.Template("Globals", "Function", "Environment", "Variables", "PATROL_LOGIN_KEY_ID")), []string{key})
		want.Equal(t, when+", the CLI's key", c.stack.Strings(testkit.Template("Outputs", "LoginKeyArn", "Value")), []string{key})
		for _, role := range resourcesOfType("AWS::IAM::Role") {
			want.Equal(t, when+", "+role+" signs with "+key, allows(c.stack, role, request{"kms:Sign", key, nil}), true)
			want.Equal(t, when+", "+role+" signs with "+retired, allows(c.stack, role, request{"kms:Sign", retired, nil}), false)
		}
		misconfigured := maps.Clone(c.stack)
		misconfigured["FirstSecretSigningKeyArn"] = key
		want.Equal(t, when+", a consumer signs with "+key, allows(misconfigured, "ConsumerPolicy", request{"kms:Sign", key, nil}), false)
	}
	c.deploy(fourValues...)
	wantKey("at first", oldKey, newKey)

	c.deploy(documented(t, "docs/runbook.md", "## Replace the login key")...)
	wantKey("once replaced", newKey, oldKey)
	want.Equal(t, "the old key is kept as it leaves the stack", fateOf("LoginKey").Removed, true)

	for when, args := range map[string][]string{"after an upgrade": nil, "after the first command again": fourValues, "after another change": {"LogRetentionDays=30"}} {
		c.deploy(args...)
		wantKey(when, newKey, oldKey)
	}
}
