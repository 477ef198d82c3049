package proxy_test

import (
	"bytes"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/proxy"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/testkit"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

func (s sidecar) dial() net.Conn {
	conn, err := net.Dial("tcp", strings.TrimPrefix(s.url, "http://"))
	want.NoError(s.t, err)
	s.t.Cleanup(func() { _ = conn.Close() })
	return conn
}

// pay sends a transfer with a chunked body of this size, as an HTTP client does. It returns the status and the outcome.
func (s sidecar) pay(size int) string {
	req, _ := http.NewRequest(http.MethodPost, s.url+"/wallets/wa-1/transfers", io.MultiReader(strings.NewReader(strings.Repeat(" ", size))))
	req.Header.Set("Authorization", "Bearer "+s.bearer)
	resp, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 20 * time.Second}).Do(req)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	return fmt.Sprint(resp.StatusCode, " ", dfnscreds.Outcome(resp, nil))
}

// hold keeps transfers unanswered until release is called, and counts them.
func (s sidecar) hold() (held *atomic.Int32, release func()) {
	held, released := new(atomic.Int32), make(chan struct{})
	s.Intercept(func(c sandbox.Call) sandbox.Fault {
		if c.Op == transferOp {
			held.Add(1)
			<-released
		}
		return sandbox.Fault{}
	})
	release = sync.OnceFunc(func() { close(released) })
	s.t.Cleanup(release)
	return held, release
}

func TestChunkedWritesAreAtDfnsTogether(t *testing.T) {
	s := start(t)
	held, release := s.hold()
	sizes := []int{17 << 10, 17 << 10, 64 << 10, 100 << 10, 100 << 10, 1 << 20}
	var wg sync.WaitGroup
	for _, size := range sizes {
		wg.Go(func() { want.Equal(t, "reply", s.pay(size), "200 answered") })
	}
	testkit.Eventually(t, "all are at Dfns at once", func() bool { return int(held.Load()) == len(sizes) })
	release()
	wg.Wait()
}

// stall starts a transfer, sends that much of its body once the proxy asks for it, and sends no more.
func (s sidecar) stall(framing string, sent int) net.Conn {
	conn := s.dial()
	_ = conn.SetDeadline(time.Now().Add(20 * time.Second))
	fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nExpect: 100-continue\r\n%s\r\n\r\n", transfer, conn.RemoteAddr(), s.bearer, framing)
	if got := s.receive(conn); got.status != http.StatusContinue {
		s.t.Fatalf("a stalled caller holds up another: got %+v", got)
	}
	if strings.Contains(framing, "chunked") {
		fmt.Fprintf(conn, "%x\r\n", 15<<20)
	}
	go conn.Write(bytes.Repeat([]byte{' '}, sent)) //nolint:errcheck // the proxy may cut it off
	return conn
}

const (
	smallLength = "Content-Length: 100"
	largeLength = "Content-Length: 15000000"
	chunked     = "Transfer-Encoding: chunked"
)

func TestCallersThatStallHoldUpNoPayment(t *testing.T) {
	for name, c := range map[string]struct {
		callers int
		framing string
		sent    int
	}{
		"small":                 {200, smallLength, 1},
		"large":                 {200, largeLength, 20 << 10},
		"chunked":               {200, chunked, 20 << 10},
		"more than memory":      {200, chunked, 300 << 10},
		"near their ends":       {2, largeLength, 14 << 20},
		"more than connections": {600, smallLength, 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := start(t)
			var stalled []net.Conn
			for range c.callers {
				stalled = append(stalled, s.stall(c.framing, c.sent))
			}
			if c.callers*c.sent > 16<<20 {
				testkit.Eventually(t, "they hold all the memory", s.server.MemoryIsTaken)
			}
			for _, size := range []int{2, 20 << 10, 200 << 10} { // the last may wait until one of them is cut off
				want.Equal(t, fmt.Sprint("a payment of ", size), s.pay(size), "200 answered")
			}
			if name == "more than connections" {
				got := s.receive(stalled[0])
				want.Text(t, fmt.Sprint(got.status, got.outcome, got.body), "503not-sent", "arriving too slowly")
			}
			want.Equal(t, "transfers", s.Transfers(), 3)
		})
	}
}

func TestAFullProxyIsNotReady(t *testing.T) {
	s := start(t)
	held, release := s.hold()
	var wg sync.WaitGroup
	for range 128 {
		wg.Go(func() { want.Equal(t, "reply", s.pay(2), "200 answered") })
	}
	testkit.Eventually(t, "all are at Dfns", func() bool { return held.Load() == 128 })
	want.Text(t, s.readiness(), "status 503", "too many requests")
	want.Text(t, s.call("GET /healthz", ""), "status 200")
	release()
	wg.Wait()
	want.Text(t, s.readiness(), "status 200")

	for range 460 {
		s.dial()
	}
	want.Text(t, s.readiness(), "status 503", "too many connections")
}

func TestABodyOfUnstatedLengthIsSentWholeOrRefused(t *testing.T) {
	s := start(t)
	for size, status := range map[int]int{2: 200, 100 << 10: 200, dfnscreds.MaxBody + 1: 413} {
		conn := s.dial()
		go fmt.Fprintf(conn, "%s HTTP/1.1\r\nHost: %s\r\nAuthorization: Bearer %s\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%s\r\n0\r\n\r\n",
			transfer, conn.RemoteAddr(), s.bearer, size, strings.Repeat(" ", size))
		want.Equal(t, fmt.Sprint("status for ", size), s.receive(conn).status, status)
	}
}

func TestACallerThatSendsAllBeforeItReadsStillGetsItsRefusal(t *testing.T) {
	s := start(t)
	got := s.send(s.dial(), "POST /auth/pats", strings.Repeat(" ", 8<<20))
	want.Equal(t, "reply", fmt.Sprint(got.status, got.outcome, got.err), "403not-sent<nil>")
}

func TestHeaderLinesAreLimitedAndABodysAreNot(t *testing.T) {
	s := start(t)
	conn := s.dial()
	for range 3 {
		want.Equal(t, "status", s.send(conn, transfer, strings.Repeat("\n", 5000), slices.Repeat([]string{"X-A: 1"}, 90)...).status, 200)
	}
	want.Equal(t, "status", s.send(conn, transfer, "{}", slices.Repeat([]string{"X-A: 1"}, 1000)...).status, 400)
	want.Equal(t, "status", s.send(s.dial(), transfer, "{}", "Trailer: "+strings.Repeat("a,", 2000)).status, 400)
}

func TestABurstIsServedAndIdleConnectionsShutNobodyOut(t *testing.T) {
	s := start(t)
	var wg sync.WaitGroup
	for range 300 {
		conn := s.dial()
		wg.Go(func() { want.Equal(t, "status", s.send(conn, "GET /wallets", "").status, 200) })
	}
	wg.Wait()
	for range 600 { // more than may be open, and none is closed by its caller
		want.Equal(t, "status", s.send(s.dial(), "GET /healthz", "").status, 200)
	}
}

func TestDroppedLinesAreCountedAndTold(t *testing.T) {
	out, unblock, blocked := &badLog{}, make(chan struct{}), make(chan struct{})
	s := world(t).serve(proxy.Config{Log: proxy.NewLog(out)})
	out.breakWith(func() error { close(blocked); <-unblock; return io.ErrClosedPipe })
	s.log.Info("the line that blocks")
	<-blocked
	for range 4096 + 4 {
		s.log.Info("filler")
	}
	s.expect(200, 3, transfer, "{}")
	want.Text(t, s.readiness(), "status 200", `"droppedLogLines":5`)
	out.breakWith(nil)
	close(unblock)
	testkit.Eventually(t, "the count is logged", func() bool { return strings.Contains(out.String(), `"msg":"log lines were dropped","dropped":7`) })
}
