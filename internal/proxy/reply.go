package proxy

import (
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
	"github.com/patrol-rotator/patrol/internal/redact"
	"github.com/patrol-rotator/patrol/internal/text"
)

// hopByHop are the reply headers that describe the connection to Dfns.
var hopByHop = []string{"Connection", "Keep-Alive", "Proxy-Authenticate", "Trailer", "Transfer-Encoding", "Upgrade", "Alt-Svc"}

// refusal is an error of the proxy's own.
type refusal struct {
	status  int
	message string
}

// exchange is a caller's request, and the ways to answer it. Each of them logs one line.
type exchange struct {
	w        http.ResponseWriter
	r        *http.Request
	began    time.Time
	log      *Log
	bearer   redact.String
	listener *listener
}

// refuse puts the message both where Dfns's TypeScript SDK reads it and where the Python one does.
func (x exchange) refuse(e *refusal, outcome string) {
	type detail struct {
		Status  int    `json:"status"`
		Message string `json:"message"`
	}
	message := "patrol proxy: " + e.message
	body, _ := json.Marshal(struct { // it has only plain fields
		Error   detail `json:"error"`
		Message string `json:"message"`
	}{detail{e.status, message}, message})
	if e.status == http.StatusUnauthorized {
		x.w.Header().Set("WWW-Authenticate", "Bearer")
	}
	if pat.IsWrite(x.r.Method) {
		x.w.Header().Set(dfnscreds.OutcomeHeader, outcome)
	}
	x.record(e.status, e.message)

	// A caller that is still sending would meet a reset in place of the reply, so the rest of its body is taken,
	// unless its connection is needed.
	control := http.NewResponseController(x.w)
	_ = control.EnableFullDuplex()
	if x.r.ContentLength != 0 {
		x.w.Header().Set("Connection", "close")
	}
	x.sendJSON(e.status, body)
	if x.r.ContentLength != 0 && control.Flush() == nil {
		linger := 5 * time.Second
		if x.listener.nearlyFull() {
			linger = 100 * time.Millisecond
		}
		_ = control.SetReadDeadline(time.Now().Add(linger))
		_, _ = io.Copy(io.Discard, x.r.Body)
	}
}

func (x exchange) sendJSON(status int, body []byte) {
	x.w.Header().Set("Content-Type", "application/json")
	x.w.Header().Set("Content-Length", strconv.Itoa(len(body)+1))
	x.w.WriteHeader(status)
	_, _ = x.w.Write(append(body, '\n'))
}

// pass gives the caller a reply as it is, but for a credential that an error quotes.
// The reply to a write is in memory, so only the caller can cut it short.
func (x exchange) pass(resp *http.Response) {
	for name, values := range resp.Header {
		if !slices.Contains(hopByHop, name) {
			x.w.Header()[name] = values
		}
	}
	write := pat.IsWrite(x.r.Method)
	if write {
		if resp.StatusCode/100 == 3 {
			x.w.Header().Del("Location") // a client would follow it, and so send the write again
		}
		// A caller may never read, so the log comes first, and its memory is not its own for long.
		x.record(resp.StatusCode, "")
		_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(30 * time.Second))
	}
	switch err := copyBody(x.w, resp); {
	case write:
	case err != nil:
		x.record(resp.StatusCode, "the reply was cut short")
		panic(http.ErrAbortHandler) // so that the caller cannot take a part for the whole
	default:
		x.record(resp.StatusCode, "")
	}
}

func copyBody(w http.ResponseWriter, resp *http.Response) error {
	body := io.Reader(resp.Body)
	if resp.StatusCode >= http.StatusBadRequest {
		start, err := io.ReadAll(io.LimitReader(body, 1<<20))
		if err != nil {
			return err
		}
		w.Header().Del("Content-Length")
		body = io.MultiReader(strings.NewReader(redact.Text(string(start))), body)
	}
	w.WriteHeader(resp.StatusCode)
	// Without the wrapper, net/http sends the headers and the body in two writes.
	_, err := io.Copy(struct{ io.Writer }{w}, body)
	return err
}

// record logs the request, with no header, query or body.
func (x exchange) record(status int, problem string) {
	safe := func(outside string) string { return text.Clip(redact.Text(outside, x.bearer), 500) }
	level, attrs := slog.LevelInfo, []slog.Attr{
		slog.String("method", safe(x.r.Method)), slog.String("path", safe(x.r.URL.Path)),
		slog.Int("status", status), slog.Int64("ms", time.Since(x.began).Milliseconds()),
	}
	if pat.IsWrite(x.r.Method) {
		attrs = append(attrs, slog.String("outcome", x.w.Header().Get(dfnscreds.OutcomeHeader)))
		if problem == "" && x.r.Context().Err() != nil {
			problem = "the caller had gone before the reply"
		}
	}
	if problem != "" {
		level, attrs = slog.LevelWarn, append(attrs, slog.String("error", safe(problem)))
	}
	x.log.LogAttrs(x.r.Context(), level, "request", attrs...)
}
