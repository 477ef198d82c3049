package released_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-lambda-go/lambdacontext"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// linesIn describes a log's fields, each after the words by which a reader picks out its line.
func linesIn(t *testing.T, log string) (lines []string) {
	t.Helper()
	for line := range strings.Lines(log) {
		entry := decode[map[string]any](t, []byte(line))
		kind := fmt.Sprint(entry["level"], " ", entry["msg"])
		for _, name := range map[any][]string{"rotation": {"outcome"}, "token archived": {"why"}}[entry["msg"]] {
			kind += fmt.Sprintf(" (%v)", entry[name])
		}
		fields := fieldsOf(t, []byte(line))
		for name, value := range entry {
			if _, err := time.Parse(time.RFC3339, fmt.Sprint(value)); err == nil {
				fields = append(fields, "."+name+" is RFC 3339")
			}
		}
		for _, field := range fields {
			lines = append(lines, kind+": "+field)
		}
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// rotateLog has the rotate function write every kind of line, and returns its standard output.
// It changes the process's variables and output, so its test cannot be parallel.
func rotateLog(t *testing.T) string {
	t.Helper()
	world := testkit.Start(t, fakedfns.Quirks{})
	for name, value := range sandbox.Vars(world.URL) {
		t.Setenv(name, value)
	}
	output, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	want.NoError(t, err)
	defer output.Close()
	stdout := os.Stdout
	os.Stdout = output
	deployed, err := settings.LambdaEnv(t.Context())
	os.Stdout = stdout
	want.NoError(t, err)

	env := world.Env(testkit.AsRotate)
	env.Log = deployed.Log
	var invocations int
	var callsTake time.Duration
	invoke := func(after time.Duration, event string, refused ...string) {
		world.Clock.Advance(after)
		world.Intercept(func(call sandbox.Call) sandbox.Fault {
			if world.Clock.Advance(callsTake); slices.Contains(refused, call.Op) {
				return sandbox.Fault{Status: 400, Code: "AccessDeniedException", Message: "refused"}
			}
			return sandbox.Fault{}
		})
		invocations++
		lambda := &lambdacontext.LambdaContext{AwsRequestID: fmt.Sprintf("00000000-0000-4000-8000-%012d", invocations)}
		_, _ = invokeRotate(lambdacontext.NewContext(t.Context(), lambda), t, env, event) // failures are logged too
	}
	arn := world.Manage("patrol/app")
	invoke(0, `{"dryRun": true}`)
	invoke(0, `{}`)
	invoke(time.Minute, `{}`, "GET /auth/pats")
	invoke(time.Minute, `{"force": true}`, "PutSecretValue")
	invoke(time.Minute, `{"secrets": ["app"], "revoke": true}`)
	version, _ := world.BeginRotation("patrol/app", false)
	for _, event := range releasedList(t, "v1/events-native.txt") {
		invoke(time.Second, strings.NewReplacer("$ARN", arn, "$VERSION", version, "$TOKEN", testkit.RotationToken).Replace(event))
	}
	invoke(2*time.Hour, `{}`, "POST /auth/login", "UpdateSecretVersionStage")
	invoke(time.Minute, `{}`, "DELETE /auth/pats/{id}")
	invoke(time.Hour, `{}`)
	world.EditSecret("patrol/app", func(secret *fakeaws.Secret) { secret.Tags["patrol:paused"] = "true" })
	invoke(time.Minute, `{"secrets": ["app"], "revoke": true}`)

	// Time is up before a secret is reached.
	world.EditSecret("patrol/app", func(secret *fakeaws.Secret) { delete(secret.Tags, "patrol:paused") })
	callsTake = time.Hour
	invoke(time.Hour, `{}`)

	log, err := os.ReadFile(output.Name())
	want.NoError(t, err)
	_, _ = world.Output.Write(log) // to be checked for leaks
	return string(log)
}

func TestRotateLogKeepsItsLines(t *testing.T) {
	today := linesIn(t, rotateLog(t))
	wantKept(t, "*/rotate-log.txt", today)
	for _, line := range linesIn(t, string(sample(t, "v2/rotate-log.jsonl"))) {
		if !slices.Contains(today, line) {
			t.Errorf("released in rotate-log.jsonl, and now missing: %s", line)
		}
	}
}
