//go:build interop && linux

package interop_test

import (
	"bytes"
	"crypto/tls"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"mime/multipart"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/lambdarun"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

const standIn = "a-stand-in-of-thirty-two-letters"

// sidecar is the built proxy, as a process on the real clock.
type sidecar struct {
	*exec.Cmd
	address string
}

func startSidecar(t *testing.T, w *testkit.World, stderr io.Writer, env ...string) sidecar {
	envFile := filepath.Join(t.TempDir(), "dfns.env")
	s := sidecar{Cmd: exec.Command(patrol(t), "proxy", "app", "--listen", "127.0.0.1:0", "--env-file", envFile)}
	s.Env, s.Stderr = append(append(lambdarun.Environ(sandbox.Vars(w.URL)), "PATROL_PROXY_TOKEN="+standIn), env...), stderr
	want.NoError(t, s.Start())
	t.Cleanup(func() { _ = s.Process.Kill(); _ = s.Wait() })
	testkit.Eventually(t, "the proxy listens", func() bool {
		content, _ := os.ReadFile(envFile)
		s.address = regexp.MustCompile(`127.0.0.1:\d+`).FindString(string(content))
		return s.address != ""
	})
	return s
}

// call returns the status and the outcome, or else the error.
func (s sidecar) call(method, path, contentType string, body io.Reader) string {
	req, _ := http.NewRequest(method, "http://"+s.address+path, body)
	req.Header = http.Header{"Authorization": {"Bearer " + standIn}, "Content-Type": {contentType}}
	resp, err := (&http.Client{Timeout: 90 * time.Second}).Do(req)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	if _, err := io.Copy(io.Discard, resp.Body); err != nil {
		return err.Error()
	}
	return fmt.Sprint(resp.StatusCode, " ", resp.Header.Get(dfnscreds.OutcomeHeader))
}

func (s sidecar) transfer() string {
	return s.call(http.MethodPost, "/wallets/wa-1/transfers", "application/json", strings.NewReader("{}"))
}

func TestASidecarOutlivesItsStandardError(t *testing.T) {
	t.Parallel()
	for _, state := range []string{"closed", "full"} {
		w, _ := rotatedWorld(t)
		reader, writer, err := os.Pipe()
		want.NoError(t, err)
		s := startSidecar(t, w, writer)
		defer reader.Close()
		if state == "closed" {
			want.NoError(t, reader.Close())
		}
		for range 300 { // more than a pipe holds
			want.Equal(t, state, s.call(http.MethodGet, "/"+strings.Repeat("x", 400), "", nil), "404 ")
		}
		want.Equal(t, state, []string{s.transfer(), s.transfer()}, []string{"200 answered", "200 answered"})
		want.NoError(t, s.Process.Signal(syscall.SIGTERM))
		want.NoError(t, s.Wait())
	}
}

func TestAWriteThatTheShutdownCutsOffIsUnknown(t *testing.T) {
	t.Parallel()
	for name, signals := range map[string]int{"after the drain": 1, "at a second signal": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			w, _ := rotatedWorld(t)
			s := startSidecar(t, w, &w.Output)
			w.Intercept(func(c sandbox.Call) sandbox.Fault {
				if c.Op != transferOp {
					return sandbox.Fault{}
				}
				for range signals {
					_ = s.Process.Signal(syscall.SIGTERM)
					time.Sleep(200 * time.Millisecond) // or the two would arrive as one
				}
				return sandbox.Fault{Hang: true, Perform: true}
			})
			want.Equal(t, "reply", s.transfer(), "502 unknown")
			want.Error(t, s.Wait(), "exit status 1")
			want.Text(t, w.Output.String(), `"outcome":"unknown"`, "shutting down", "were cut off")
		})
	}
}

func TestASilentConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	w, _ := rotatedWorld(t)
	certified := httptest.NewTLSServer(nil)
	certified.Close()
	config := &tls.Config{Certificates: certified.TLS.Certificates, NextProtos: []string{"h2"}}
	front, roots := w.Front(config), filepath.Join(t.TempDir(), "roots.pem")
	want.NoError(t, os.WriteFile(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certified.Certificate().Raw}), 0o600))
	secret := w.Stored("patrol/app")
	secret.BaseURL = "https://" + front.Address
	value, _ := secret.Encode()
	w.SetValue("patrol/app", string(value))

	base := &http.Transport{} // the plainest that a program can give, which takes to HTTP/2 by itself
	base.CloseIdleConnections()
	base.TLSClientConfig.RootCAs = certified.Client().Transport.(*http.Transport).TLSClientConfig.RootCAs
	library := dfnscreds.New(sandbox.AWSConfig(w.URL, "consumer"), "patrol/app", dfnscreds.WithBase(base)).Client()
	library.Timeout = 2 * time.Second
	s := startSidecar(t, w, &w.Output, "SSL_CERT_FILE="+roots)
	callers := map[string]func() bool{
		"the proxy": func() bool { return s.transfer() == "200 answered" },
		"the library": func() bool {
			resp, err := library.Get("/wallets")
			return err == nil && resp.Body.Close() == nil && resp.ProtoMajor == 2
		},
	}
	for name, works := range callers {
		want.Equal(t, name+" works", works(), true)
	}
	front.Silence()
	var wg sync.WaitGroup
	for name, works := range callers {
		wg.Go(func() {
			began := time.Now()
			want.Equal(t, name+" works on the silent connection", works(), false)
			testkit.Eventually(t, name+" recovers", works)
			t.Logf("%s recovered after %s", name, time.Since(began).Round(time.Second))
		})
	}
	wg.Wait()
}

func TestASidecarStaysUnder200MB(t *testing.T) {
	const size = 15 << 20
	text := func(c string) string { return `{"a":"` + strings.Repeat(c, size/len(c)) + `"}` }
	var form bytes.Buffer
	parts := multipart.NewWriter(&form)
	want.NoError(t, parts.WriteField("data", text("x")))
	want.NoError(t, parts.Close())
	asked, _ := json.Marshal(map[string]string{"userActionPayload": text("x")})
	longPath, _ := json.Marshal(map[string]string{"userActionHttpPath": strings.Repeat("\x7f", size)})
	const transfers = "/wallets/wa-1/transfers"

	w, _ := rotatedWorld(t)
	s := startSidecar(t, w, nil)
	var wg sync.WaitGroup
	send := func(times int, path, contentType, body, reply string, statesLength bool) {
		for range times {
			reader := io.Reader(strings.NewReader(body))
			if !statesLength {
				reader = io.MultiReader(reader)
			}
			wg.Go(func() { want.Equal(t, path, s.call(http.MethodPost, path, contentType, reader), reply) })
		}
	}
	// Meanwhile, headers that never end.
	for range 300 {
		conn, err := net.Dial("tcp", s.address)
		want.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		fmt.Fprint(conn, "GET / HTTP/1.1\r\n")
		for i := range 95 {
			fmt.Fprintf(conn, "%d: %s\r\n", i, strings.Repeat("x", 180))
		}
	}
	// And bodies that never end, of which those that stay small are never cut off.
	for i := range 100 {
		conn, err := net.Dial("tcp", s.address)
		want.NoError(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		go fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n%s", transfers, s.address, standIn, size, strings.Repeat(" ", 63<<10+i%2<<16))
	}
	send(6, transfers, "application/json", text("x"), "200 answered", true)
	send(1, transfers, "application/json", text("\x01"), "200 answered", false) // which quoting makes six times the size
	send(2, transfers, parts.FormDataContentType(), form.String(), "200 answered", false)
	send(2, "/auth/action/init", "application/json", string(asked), "200 not-sent", false)
	send(1, "/auth/action/init", "application/json", string(longPath), "200 not-sent", true)
	// And small writes with large replies.
	large := sandbox.Fault{Status: http.StatusConflict, Message: strings.Repeat("x", 2<<20)}
	w.Intercept(func(c sandbox.Call) sandbox.Fault {
		return map[bool]sandbox.Fault{true: large}[c.Op == transferOp && len(c.Body) == 2]
	})
	wg.Wait()
	send(100, transfers, "application/json", "{}", "409 answered", true)
	wg.Wait()

	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.Process.Pid))
	want.NoError(t, err)
	kB, _ := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1])
	if t.Logf("peak: %d MB", kB>>10); kB<<10 >= 200e6 {
		t.Error("that is over 200 MB")
	}
}
