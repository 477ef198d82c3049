package released_test

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

var listening = regexp.MustCompile(`"url":"(http://[^"]+)"`)

// startProxy runs a proxy in dir, for a new secret, and returns its URL and its log.
func startProxy(t *testing.T, dir, flags string, vars ...string) (patrol cli, url string, log *testkit.Buffer) {
	t.Helper()
	patrol = cli{testkit.Start(t, fakedfns.Quirks{})}
	catchUp(patrol.world)
	patrol.world.Manage("patrol/app")
	tick(t, patrol.world)
	command := patrol.command(t, "proxy app --listen 127.0.0.1:0 "+flags, vars...)
	command.Dir = dir
	log = serve(t, command, listening)
	return patrol, listening.FindStringSubmatch(log.String())[1], log
}

// send returns the status of a request.
func send(t *testing.T, method, url, bearer string) int {
	t.Helper()
	status, _, _ := ask(t, method, url, bearer)
	return status
}

// ask returns the reply to a request.
func ask(t *testing.T, method, url, bearer string) (status int, header http.Header, body []byte) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, url, strings.NewReader(`{}`))
	want.NoError(t, err)
	request.Header.Set("Authorization", "Bearer "+bearer)
	reply, err := new(http.Transport).RoundTrip(request)
	want.NoError(t, err)
	defer reply.Body.Close()
	body, err = io.ReadAll(reply.Body)
	want.NoError(t, err)
	return reply.StatusCode, reply.Header, body
}

func wantOnlyBearer(t *testing.T, world *testkit.World, url, bearer string) {
	t.Helper()
	transfers := url + "/wallets/" + fakedfns.Wallet + "/transfers"
	want.Equal(t, "with another bearer", send(t, http.MethodPost, transfers, "another"), http.StatusUnauthorized)
	want.Equal(t, "with the released bearer", send(t, http.MethodPost, transfers, bearer), http.StatusOK)
	want.Equal(t, "transfers", world.Transfers(), 1)
}

// restart starts a proxy on a copy of a file that the release's proxy wrote, and returns what the file then holds.
func restart(t *testing.T, flag, name, bearer string) (url, content string) {
	t.Helper()
	dir := t.TempDir()
	want.NoError(t, os.WriteFile(filepath.Join(dir, name), sample(t, "v2/"+name), 0o600))
	patrol, url, _ := startProxy(t, dir, flag+" "+name)
	wantOnlyBearer(t, patrol.world, url, bearer)
	after, err := os.ReadFile(filepath.Join(dir, name))
	want.NoError(t, err)
	return url, string(after)
}

func TestTheProxyKeepsAStoredTokenFile(t *testing.T) {
	t.Parallel()
	stored := string(sample(t, "v2/proxy-token"))
	_, today := restart(t, "--token-file", "proxy-token", strings.TrimSpace(stored))
	want.Equal(t, "the file", today, stored)
}

func TestTheProxyKeepsTheBearerOfAStoredEnvFile(t *testing.T) {
	t.Parallel()
	stored := map[string]string{}
	for _, line := range releasedList(t, "v2/proxy.env") {
		name, value, _ := strings.Cut(line, "=")
		stored[name] = value
	}
	url, today := restart(t, "--env-file", "proxy.env", stored["DFNS_AUTH_TOKEN"])

	// The port and the stand-in key are new at each start.
	stored["DFNS_API_URL"] = url
	stored["DFNS_PRIVATE_KEY"], _, _ = strings.Cut(stored["DFNS_PRIVATE_KEY"], `\n`)
	for name, value := range stored {
		want.Text(t, "\n"+today, "\n"+name+"="+value)
	}
}

func TestTheProxysVariableHealthAndLog(t *testing.T) {
	t.Parallel()
	const bearer = "thirty-two-characters-of-any-use"
	patrol, url, log := startProxy(t, t.TempDir(), "", "PATROL_PROXY_TOKEN="+bearer)
	wantOnlyBearer(t, patrol.world, url, bearer)
	testkit.Eventually(t, "both requests are logged", func() bool { return strings.Count(log.String(), `"msg":"request"`) >= 2 })
	wantKept(t, "*/proxy-log.txt", linesIn(t, log.String()))

	want.Equal(t, "GET /healthz", send(t, http.MethodGet, url+"/healthz", ""), http.StatusOK)
	patrol.mustRun(t, "proxy --check --listen "+strings.TrimPrefix(url, "http://"))
}

func TestTheProxysOutcomesAndReadiness(t *testing.T) {
	t.Parallel()
	const bearer = "thirty-two-characters-of-any-use"
	patrol, url, _ := startProxy(t, t.TempDir(), "", "PATROL_PROXY_TOKEN="+bearer)
	outcomeOf := func(bearer string) string {
		_, header, _ := ask(t, http.MethodPost, url+"/wallets/"+fakedfns.Wallet+"/transfers", bearer)
		return header.Get("Patrol-Outcome")
	}
	want.Equal(t, "a write that Dfns answers", outcomeOf(bearer), "answered")
	want.Equal(t, "a write that the proxy refuses", outcomeOf("another"), "not-sent")

	status, _, body := ask(t, http.MethodGet, url+"/readyz", "")
	want.Equal(t, "GET /readyz", status, http.StatusOK)
	wantKept(t, "*/proxy-readiness.txt", fieldsOf(t, body))
	patrol.mustRun(t, "proxy --ready --listen "+strings.TrimPrefix(url, "http://"))

	patrol.world.Fail("POST /wallets/{id}/transfers", sandbox.Fault{Drop: true, Perform: true})
	want.Equal(t, "a write whose answer is lost", outcomeOf(bearer), "unknown")
}
