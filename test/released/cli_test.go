package released_test

import (
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// --help stops a command once its flags are parsed, and an unknown flag or choice is still an error.
// Starting the program is what costs, so each command is run once, with all of its flags.
func TestCommandsAndFlags(t *testing.T) {
	t.Parallel()
	patrol := cli{testkit.Start(t, fakedfns.Quirks{})}
	flagsOf := map[string]string{}
	for _, line := range releasedList(t, "*/commands.txt") {
		command, _, _ := strings.Cut(line, " -")
		flagsOf[command] += strings.TrimPrefix(line, command)
	}
	for command, flags := range flagsOf {
		t.Run(command, func(t *testing.T) {
			t.Parallel()
			output, err := patrol.run(t, strings.TrimPrefix(command, "patrol")+flags+" --help")
			if err != nil || !regexp.MustCompile(`Usage:\s+`+command+`\s`).MatchString(output) {
				t.Errorf("released in commands.txt, and now refused: %s%s\n%.300s", command, flags, output)
			}
		})
	}
}

func TestCLI(t *testing.T) {
	t.Parallel()
	world := testkit.Start(t, fakedfns.Quirks{})
	patrol := cli{world}

	// The program reads the system's clock, so the sandbox's has to end there.
	world.Clock.Advance(time.Since(world.Clock.Now()) - 50*time.Minute)
	world.Manage("patrol/overdue")
	tick(t, world)
	world.Clock.Advance(50 * time.Minute)
	world.AddKey(signingKey, "ECC_NIST_P256")
	world.Manage("patrol/local")
	world.Manage("patrol/kms", "patrol:signing-key="+signingKey)
	rotate(t, world, `{"secrets": ["local", "kms"]}`, appID)

	t.Run("exported variables", func(t *testing.T) {
		output := patrol.mustRun(t, "get local --format env") + patrol.mustRun(t, "get kms --format env")
		wantKept(t, "*/variables-exported.txt", exportedIn(output))
	})
	t.Run("status fields", func(t *testing.T) {
		world.Manage("patrol/resting", "patrol:paused=true")
		world.EditSecret("patrol/kms", func(secret *fakeaws.Secret) { secret.Tags["patrol:seconds-valid"] = "7200" })
		world.Manage("patrol/empty")
		world.Manage("patrol/mistagged", "patrol:seconds-valid=soon")
		world.Manage("patrol/copy")
		world.Replicate("patrol/copy", "us-east-1", fakeaws.Region)
		world.Manage("patrol/stopped")
		rotate(t, world, `{"secrets": ["stopped"]}`)
		pause(world, "patrol/stopped")
		rotate(t, world, `{"secrets": ["stopped"], "revoke": true}`)
		wantKept(t, "*/status-fields.txt", fieldsOf(t, patrol.mustFail(t, "status --format json")))
	})
	t.Run("doctor fields", func(t *testing.T) {
		wantKept(t, "*/doctor-fields.txt", slices.Concat(
			fieldsOf(t, patrol.mustFail(t, "doctor --format json")),
			fieldsOf(t, patrol.mustFail(t, "doctor --format json", "PATROL_LOGIN_KEY_ID=alias/absent"))))
	})
	t.Run("exit statuses", func(t *testing.T) {
		_, err := patrol.run(t, "get")
		want.Error(t, err, "exit status 2")
		_, err = patrol.run(t, "audit")
		want.Error(t, err, "exit status 3")
	})
	t.Run("PATROL_STACK", func(t *testing.T) {
		calls := world.Record(func() { _, _ = patrol.run(t, "status", "PATROL_STACK=chosen") }) // the sandbox has no stacks
		want.Equal(t, "the stack is looked up", slices.ContainsFunc(calls, func(call sandbox.Call) bool {
			return strings.Contains(string(call.Body), "StackName=chosen")
		}), true)
	})
	t.Run("PATROL_CONTRACT_LIVE", func(t *testing.T) {
		_, err := patrol.run(t, "contract", "PATROL_CONTRACT_LIVE=perhaps")
		want.Error(t, err, "exit status 2")
	})
	t.Run("DFNS_AUTH_TOKEN", func(t *testing.T) {
		token := world.AddToken(fakedfns.Token{Name: "auditor", Role: fakedfns.RoleAudit})
		patrol.mustRun(t, "audit --fail-on none", "DFNS_AUTH_TOKEN="+token.Bearer)
		want.Equal(t, "the token is used", world.Token(token.ID).LastUsed.IsZero(), false)
	})
}

func exportedIn(output string) (names []string) {
	for _, match := range regexp.MustCompile(`(?m)^export (\w+)=`).FindAllStringSubmatch(output, -1) {
		names = append(names, match[1])
	}
	return names
}

func TestSandboxVariables(t *testing.T) {
	t.Parallel()
	command := cli{testkit.Start(t, fakedfns.Quirks{})}.command(t, "sandbox --listen 127.0.0.1:0")
	wantKept(t, "*/variables-sandbox.txt", exportedIn(serve(t, command, regexp.MustCompile(`(?i)enrolment code`)).String()))
}

func TestVariables(t *testing.T) {
	t.Parallel()
	for _, line := range releasedList(t, "*/variables.txt") {
		name, value, _ := strings.Cut(line, "=")
		loaded, err := settings.Load(func(asked string) string { return map[string]string{name: value}[asked] })
		want.NoError(t, err)
		if !strings.Contains(string(encode(t, loaded))+loaded.User.CredID, value) {
			t.Errorf("released in variables.txt, and now ignored: %s", name)
		}
	}
}
