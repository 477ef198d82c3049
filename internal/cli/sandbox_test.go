package cli

import (
	"encoding/json"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/patrol-rotator/patrol/internal/audit/job"
	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/rotation"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/settings"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// underSamLocal returns a function's surroundings as sam local invoke makes them: those of
// the file's variables that the template declares, and the developer's own region and keys.
func underSamLocal(t *testing.T, function, file string) settings.Env {
	data, err := os.ReadFile(file)
	want.NoError(t, err)
	var given struct{ Parameters map[string]string }
	want.NoError(t, json.Unmarshal(data, &given))
	for name, value := range given.Parameters {
		if testkit.Template("Globals", "Function", "Environment", "Variables", name) == nil &&
			testkit.Template("Resources", function, "Properties", "Environment", "Variables", name) == nil {
			value = ""
		}
		t.Setenv(name, value)
	}
	for name, value := range map[string]string{
		"AWS_SAM_LOCAL": "true", "AWS_REGION": "ap-southeast-2", "AWS_DEFAULT_REGION": "ap-southeast-2",
		"AWS_ACCESS_KEY_ID": "developer", "AWS_SECRET_ACCESS_KEY": "developer", "AWS_PROFILE": "", "AWS_DEFAULT_PROFILE": "",
		"AWS_CONFIG_FILE": os.DevNull, "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_EC2_METADATA_DISABLED": "true",
	} {
		t.Setenv(name, value)
	}
	env, err := settings.LambdaEnv(t.Context())
	want.NoError(t, err)
	env.Log = slog.New(slog.DiscardHandler)
	return env
}

func TestTheFileForSamLocalWorksInAnyRegion(t *testing.T) {
	sb := serve(t)
	sb.AddSecret("patrol/app", map[string]string{managed.TagPermissionID: fakedfns.RolePayments})
	file := filepath.Join(t.TempDir(), "env.json")
	want.NoError(t, writeEnvVars(file, sb.URL))

	engine, err := rotation.New(underSamLocal(t, "RotateFunction", file))
	want.NoError(t, err)
	result, err := engine.Handle(t.Context(), nil)
	want.NoError(t, err)
	want.Equal(t, "secrets and warnings", []int{len(result.Secrets), len(result.Warnings)}, []int{1, 0})

	auditor, err := job.New(underSamLocal(t, "AuditFunction", file))
	want.NoError(t, err)
	_, err = auditor.Handle(t.Context(), nil)
	want.NoError(t, err)
	want.Text(t, string(sb.Object("latest/report.json")), "patrol/app")
}
