//go:build interop && unix

package interop_test

import (
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
	"github.com/patrol-rotator/patrol/test/examples"
)

// trusting is a service that checks nothing. It reads the wallets with whatever token it finds.
const trusting = `fetch(process.env.DFNS_API_URL + '/wallets', { headers: { authorization: 'Bearer ' + process.env.DFNS_AUTH_TOKEN } })
  .then(async (reply) => console.log(reply.status, await reply.text()))`

func TestAnOldTokenIsNotUsedUnnoticed(t *testing.T) {
	t.Parallel()
	for name, recipe := range examples.Recipes(t) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, _ := rotatedWorld(t)
			bearer := w.AddToken(fakedfns.Token{Name: "old", Role: fakedfns.RolePayments}).Bearer
			tokenOnly := map[string]string{"DFNS_AUTH_TOKEN": bearer}
			all := maps.Clone(consumerenv.VariablesOf(w.Stored("patrol/app")))
			all["DFNS_AUTH_TOKEN"], all["DFNS_ORG_ID"], all["DFNS_CRED_ID"], all["DFNS_PRIVATE_KEY"] = bearer, "or-old", "cr-old", "old"

			plain, onSDK := t.TempDir(), t.TempDir()
			want.NoError(t, os.WriteFile(filepath.Join(plain, "server.js"), []byte(trusting), 0o600))
			want.NoError(t, os.Symlink(filepath.Join(testkit.Root(), "examples", "node", "proxied.js"), filepath.Join(onSDK, "server.js")))
			run := func(dir string, cmd *exec.Cmd) (output string, withOldToken int, err error) {
				cmd.Dir, cmd.Args, cmd.Stdin = dir, append(cmd.Args, fakedfns.Wallet), strings.NewReader("0x0\n")
				var out []byte
				for _, call := range w.Record(func() { out, err = cmd.CombinedOutput() }) {
					if strings.Contains(call.Header.Get("Authorization"), bearer) {
						withOldToken++
					}
				}
				_, _ = w.Output.Write(out)
				return string(out), withOldToken, err
			}
			expect := func(what, dir string, cmd *exec.Cmd, succeeds bool, withOldToken int, says string) {
				t.Helper()
				output, used, err := run(dir, cmd)
				want.Text(t, what+": "+output, says)
				want.Equal(t, what+": it succeeds", err == nil, succeeds)
				want.Equal(t, what+": requests with the old token", used, withOldToken)
			}

			task := recipe.Place(t, w, patrol(t))
			expect("with no file", plain, task.ServiceCommand(all, task.Service.Args...), false, 0, "dfns.env")
			task.StartProxy()
			for _, old := range []map[string]string{nil, tokenOnly, all} {
				expect("the recipe", plain, task.ServiceCommand(old, task.Service.Args...), true, 0, "200 ")
				expect("the recipe, on the SDK", onSDK, task.ServiceCommand(old, task.Service.Args...), true, 0, ": Pending")
			}

			bare := task
			bare.Service.Entrypoint = nil
			expect("Node alone, which is why the recipes have env", plain, bare.ServiceCommand(all, task.Service.Args...), true, 1, "200 ")
			expect("Node alone, with only the token", plain, bare.ServiceCommand(tokenOnly, task.Service.Args...), true, 0, "a real Dfns token")
			expect("Node alone, and the example", onSDK, bare.ServiceCommand(all, task.Service.Args...), false, 0, "not the proxy's stand-in")
		})
	}
}
