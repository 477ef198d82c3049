//go:build unix

package examples_test

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/cli"
	"github.com/patrol-rotator/patrol/internal/managed/consumerenv"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
	"github.com/patrol-rotator/patrol/test/examples"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"patrol": func() { cli.Main("") }})
}

func TestTheRecipesAreHardened(t *testing.T) {
	for name, r := range examples.Recipes(t) {
		t.Run(name, func(t *testing.T) {
			want.Equal(t, "the service's user, who must read a file of mode 0600", r.Service.User, r.Proxy.User)
			want.Equal(t, "the user is not root", regexp.MustCompile(`^[1-9]\d*:[1-9]\d*$`).MatchString(r.Proxy.User), true)
			want.Equal(t, "confined", []bool{r.Proxy.Confined, r.Service.Confined}, []bool{true, true})
			want.Equal(t, "read-only mounts", []bool{r.Proxy.Mount.ReadOnly, r.Service.Mount.ReadOnly}, []bool{false, true})
			want.Equal(t, "the service waits for the proxy", r.ServiceWaits, true)
			want.Equal(t, "a probe has more than its own 5 seconds", r.ProbeSeconds > 5, true)
			want.Equal(t, "the proxy has time to drain", r.StopSeconds >= 30, true)
		})
	}
}

func TestARecipesProxyServesAndItsProbesTell(t *testing.T) {
	patrol, err := exec.LookPath("patrol")
	want.NoError(t, err)
	for name, recipe := range examples.Recipes(t) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w := testkit.Start(t, fakedfns.Quirks{})
			w.Clock.Advance(time.Since(w.Clock.Now())) // a process is on the real clock
			w.Manage("patrol/app")
			tick(t, w)
			task := recipe.Place(t, w, patrol)
			for _, probe := range task.Probes {
				want.Error(t, task.Patrol(probe).Run(), "exit status 1")
			}
			proxy := task.StartProxy()
			for _, probe := range task.Probes {
				want.NoError(t, task.Patrol(probe).Run())
			}

			args := task.ServiceCommand(nil, task.Service.Args...).Args
			at := slices.IndexFunc(args, func(arg string) bool { return strings.HasPrefix(arg, "--env-file=") })
			file := strings.TrimPrefix(args[at], "--env-file=")
			want.Equal(t, "the folder of the service's file", filepath.Dir(file), task.Volume)
			content, err := os.ReadFile(file)
			want.NoError(t, err)
			want.Text(t, string(content), "DFNS_API_URL=http://"+task.Address+"\n")
			standIn := regexp.MustCompile(`DFNS_AUTH_TOKEN=(\S+)`).FindStringSubmatch(string(content))[1]
			wallet := "http://" + task.Address + "/wallets/" + fakedfns.Wallet
			want.Equal(t, "a transfer, and a write that --allow does not list",
				[]int{post(t, wallet+"/transfers", standIn), post(t, wallet+"/signatures", standIn)}, []int{200, 403})
			want.Equal(t, "transfers", w.Transfers(), 1)

			want.NoError(t, proxy.Process.Signal(syscall.SIGTERM))
			want.NoError(t, proxy.Wait())
		})
	}
}

func TestAServiceInheritsNothingThatWouldWinOverItsFile(t *testing.T) {
	vars := map[string]string{"DFNS_WALLET_ID": "kept"}
	for name := range consumerenv.VariablesOf(dfnscreds.Secret{}) {
		vars[name] = "old"
	}
	for name, recipe := range examples.Recipes(t) {
		out, err := recipe.Place(t, nil, "").ServiceCommand(vars, "env").Output()
		want.NoError(t, err)
		want.Equal(t, name, regexp.MustCompile(`DFNS_.*`).FindAllString(string(out), -1), []string{"DFNS_WALLET_ID=kept"})
	}
}

func post(t *testing.T, url, bearer string) int {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader("{}"))
	want.NoError(t, err)
	request.Header.Set("Authorization", "Bearer "+bearer)
	reply, err := new(http.Transport).RoundTrip(request)
	want.NoError(t, err)
	want.NoError(t, reply.Body.Close())
	return reply.StatusCode
}
