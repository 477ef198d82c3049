package released_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// cli is the built program, and the sandbox that is all it can reach.
type cli struct{ path, sandboxURL string }

// run returns what a command printed. vars are NAME=VALUE.
func (c cli) run(t *testing.T, args string, vars ...string) (string, error) {
	t.Helper()
	command := exec.CommandContext(t.Context(), c.path, strings.Fields(args)...)
	for name, value := range sandbox.Vars(c.sandboxURL) {
		if value != "" {
			command.Env = append(command.Env, name+"="+value)
		}
	}
	command.Env = append(command.Env, vars...)
	output, err := command.CombinedOutput()
	return string(output), err
}

func (c cli) mustRun(t *testing.T, args string, vars ...string) string {
	t.Helper()
	output, err := c.run(t, args, vars...)
	if err != nil {
		t.Fatalf("patrol %s: %v\n%s", args, err, output)
	}
	return output
}

func TestCLI(t *testing.T) {
	world := testkit.Start(t, sandbox.Quirks{})
	patrol := cli{filepath.Join(t.TempDir(), "patrol.exe"), world.URL}
	build := exec.CommandContext(t.Context(), "go", "build", "-ldflags=-s -w", "-buildvcs=false", "-o", patrol.path, "./cmd/patrol")
	build.Dir, build.Stderr = testkit.Root(), os.Stderr
	want.NoError(t, build.Run())

	// The program reads the system's clock, so the sandbox's has to end there.
	world.Clock.Advance(time.Since(world.Clock.Now()) - 50*time.Minute)
	world.Manage("patrol/overdue")
	tick(t, world)
	world.Clock.Advance(50 * time.Minute)
	world.AddKey(signingKey, "ECC_NIST_P256")
	world.Manage("patrol/local")
	world.Manage("patrol/kms", "patrol:signing-key="+signingKey)
	rotate(t, world, `{"secrets": ["local", "kms"]}`, appID)

	// --help stops a command once its flags are parsed, and an unknown flag or choice is still an error.
	t.Run("commands and flags", func(t *testing.T) {
		for _, line := range releasedList(t, "commands.txt") {
			command, _, _ := strings.Cut(line, " -")
			output, err := patrol.run(t, strings.TrimPrefix(line, "patrol")+" --help")
			if err != nil || !regexp.MustCompile(`Usage:\s+`+command+`\s`).MatchString(output) {
				t.Errorf("released in commands.txt, and now refused: %s\n%.300s", line, output)
			}
		}
	})
	t.Run("exported variables", func(t *testing.T) {
		output := patrol.mustRun(t, "get local --format env") + patrol.mustRun(t, "get kms --format env")
		var names []string
		for _, match := range regexp.MustCompile(`(?m)^export (\w+)=`).FindAllStringSubmatch(output, -1) {
			names = append(names, match[1])
		}
		wantKept(t, "variables-exported.txt", names)
	})
	t.Run("status fields", func(t *testing.T) {
		world.Manage("patrol/resting", "patrol:paused=true")
		world.EditSecret("patrol/kms", func(secret *sandbox.Secret) { secret.Tags["patrol:seconds-valid"] = "7200" })
		world.Manage("patrol/empty")
		world.Manage("patrol/mistagged", "patrol:seconds-valid=soon")
		output, err := patrol.run(t, "status --format json")
		want.Error(t, err, "exit status 1")
		wantKept(t, "status-fields.txt", fieldsOf(t, []byte(output[:strings.LastIndex(output, "}")+1])))
	})
	t.Run("PATROL_STACK", func(t *testing.T) {
		calls := world.Record(func() { _, _ = patrol.run(t, "status", "PATROL_STACK=chosen") }) // the sandbox has no stacks
		want.Equal(t, "the stack is looked up", slices.ContainsFunc(calls, func(call sandbox.Call) bool {
			return strings.Contains(string(call.Body), "StackName=chosen")
		}), true)
	})
	t.Run("DFNS_AUTH_TOKEN", func(t *testing.T) {
		token := world.AddToken(sandbox.Token{Name: "auditor", Role: sandbox.RoleAudit})
		patrol.mustRun(t, "audit --fail-on none", "DFNS_AUTH_TOKEN="+token.Bearer)
		want.Equal(t, "the token is used", world.Token(token.ID).LastUsed.IsZero(), false)
	})
}

func TestVariables(t *testing.T) {
	for _, line := range releasedList(t, "variables.txt") {
		name, value, _ := strings.Cut(line, "=")
		loaded, err := settings.Load(func(asked string) string { return map[string]string{name: value}[asked] })
		want.NoError(t, err)
		if !strings.Contains(string(encode(t, loaded))+loaded.User.CredID, value) {
			t.Errorf("released in variables.txt, and now ignored: %s", name)
		}
	}
}
