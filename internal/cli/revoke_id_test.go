package cli

import (
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/patrol-rotator/patrol/internal/managed"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
)

func TestWhatARevocationDoesNotReach(t *testing.T) {
	t.Parallel()
	testscript.Run(t, testscript.Params{Dir: "testdata/unreached", Setup: setup, Cmds: map[string]func(*testscript.TestScript, bool, []string){
		"exits": exits, "sandbox": arrange,
		"rename": func(ts *testscript.TestScript, _ bool, args []string) {
			ts.Value("sandbox").(*sandbox.Sandbox).EditToken(args[0], func(t *fakedfns.Token) { t.Name = args[1] })
		},
		"make-again": func(ts *testscript.TestScript, _ bool, args []string) {
			ts.Value("sandbox").(*sandbox.Sandbox).AddSecret(args[0], map[string]string{managed.TagPermissionID: fakedfns.RolePayments})
		},
	}})
}
