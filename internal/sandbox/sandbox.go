// Package sandbox puts a local Dfns and a local AWS on one HTTP port, with faults
// and a clock, for the demo and the tests. They share no code with the clients that they check.
package sandbox

import (
	"bytes"
	"cmp"
	"io"
	"maps"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/clock"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakeaws"
	"github.com/patrol-rotator/patrol/internal/sandbox/fakedfns"
)

const (
	// Dfns is the Service of a Call that is not to AWS.
	Dfns = "dfns"
	// LoginKey is the KMS key that patrol logs in with.
	LoginKey = "alias/patrol-login"
)

// Call is one request.
type Call struct {
	Service string
	// Op is an AWS operation ("PutSecretValue") or a Dfns route ("DELETE /auth/pats/{id}").
	Op     string
	Caller string // the AWS access key id
	Path   string
	Header http.Header
	Body   []byte
}

func (c Call) String() string { return c.Service + " " + c.Op }

// Action is an AWS call's name in IAM.
func (c Call) Action() string {
	if c.Op == "ListObjectsV2" {
		return "s3:ListBucket"
	}
	return c.Service + ":" + c.Op
}

// Fault is what goes wrong with one call. The zero Fault is nothing.
type Fault struct {
	Delay time.Duration // real time, before anything else
	Stale time.Duration // Secrets Manager reads see the state of this long ago

	// Cut breaks off the reply: after its headers, or with CutLate halfway through its body.
	Cut, CutLate bool

	// With Status, Drop or Hang, the call is not performed unless Perform is set.
	Status  int // answer with this error
	Code    string
	Message string
	Header  http.Header
	Drop    bool // close the connection
	Hang    bool // never answer
	Perform bool
	// Gateway answers Status as something in front of Dfns would: with Message as the whole body, or else an HTML page.
	Gateway bool
}

// Sandbox is the two services. Its methods are safe for concurrent use.
type Sandbox struct {
	*fakedfns.Org
	*fakeaws.Cloud
	URL    string // set by Listen
	clock  clock.Clock
	server *http.Server

	mu         sync.Mutex
	intercept  func(Call) Fault
	actions    map[string][]string // by caller
	promotions []Promotion
}

// New returns a sandbox with patrol's Dfns user and login key, not yet enrolled.
func New(c clock.Clock, quirks fakedfns.Quirks) *Sandbox {
	s := &Sandbox{Org: fakedfns.New(c, quirks), clock: c, actions: map[string][]string{}}
	s.Cloud = fakeaws.New(c, fakeaws.Watcher{Stored: s.stored, Promoted: s.promoted})
	s.AddKey(LoginKey, "ECC_NIST_P256")
	return s
}

// Enroll registers a KMS key for patrol's user, as if it had been done earlier.
func (s *Sandbox) Enroll(keyID string) { s.AddCredential(s.PublicKey(keyID)) }

// Listen serves on address until Close.
func (s *Sandbox) Listen(address string) error { return s.ListenBehind(address, s) }

// ListenBehind is Listen with a handler in front, which passes on what it does not serve itself.
func (s *Sandbox) ListenBehind(address string, front http.Handler) error {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return err
	}
	s.URL = "http://" + listener.Addr().String()
	s.server = &http.Server{Handler: front, ReadHeaderTimeout: time.Minute}
	go func() { _ = s.server.Serve(listener) }() // it returns when Close is called
	return nil
}

// Close stops serving.
func (s *Sandbox) Close() { _ = s.server.Close() }

// Intercept has decide choose the fault of every later call. It may be called
// concurrently, and may use the sandbox. nil means no faults.
func (s *Sandbox) Intercept(decide func(Call) Fault) {
	defer s.lock()()
	s.intercept = decide
}

// Actions returns the AWS actions that a caller has tried.
func (s *Sandbox) Actions(caller string) []string {
	defer s.lock()()
	return slices.Clone(s.actions[caller])
}

func (s *Sandbox) lock() (unlock func()) {
	s.mu.Lock()
	return s.mu.Unlock
}

// note records a call, and returns what decides its fault, which must be called without the lock.
func (s *Sandbox) note(call Call) func(Call) Fault {
	defer s.lock()()
	if tried := s.actions[call.Caller]; call.Service != Dfns && !slices.Contains(tried, call.Action()) {
		s.actions[call.Caller] = append(tried, call.Action())
	}
	return s.intercept
}

func (s *Sandbox) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	const most = 256 << 20
	received := bytes.NewBuffer(make([]byte, 0, min(r.ContentLength, most)+bytes.MinRead))
	if _, err := received.ReadFrom(http.MaxBytesReader(w, r.Body, most)); err != nil {
		panic(http.ErrAbortHandler)
	}
	body := received.Bytes()
	r.Body = io.NopCloser(bytes.NewReader(body))
	signed, toAWS := fakeaws.Identify(r, body)
	call := Call{signed.Service, signed.Op, signed.Caller, r.URL.Path, r.Header, body}
	if !toAWS {
		call.Service, call.Op = Dfns, s.Route(r)
	}
	var fault Fault
	if decide := s.note(call); decide != nil {
		fault = decide(call)
	}
	time.Sleep(fault.Delay)

	reply := httptest.NewRecorder()
	switch perform := fault.Perform || fault.Status == 0 && !fault.Drop && !fault.Hang; {
	case perform && toAWS:
		s.Cloud.Serve(reply, signed, fault.Stale)
	case perform:
		s.Org.Serve(reply, r)
	case !toAWS:
		s.CountRequest()
	}
	if fault.Hang {
		<-r.Context().Done()
	}
	if fault.Drop || fault.Hang {
		panic(http.ErrAbortHandler)
	}
	if fault.Status != 0 {
		reply = httptest.NewRecorder()
		if message := cmp.Or(fault.Message, http.StatusText(fault.Status)); toAWS {
			fakeaws.WriteError(reply, call.Service, fault.Status, fault.Code, message)
		} else if fault.Gateway {
			reply.Header().Set("Content-Type", http.DetectContentType([]byte(cmp.Or(fault.Message, "<html>"))))
			reply.WriteHeader(fault.Status)
			_, _ = reply.WriteString(cmp.Or(fault.Message, "<html><body><h1>"+message+"</h1></body></html>"))
		} else {
			s.WriteError(reply, fault.Status, message)
		}
	}
	maps.Copy(w.Header(), reply.Header())
	maps.Copy(w.Header(), fault.Header)
	w.Header().Set("Date", s.clock.Now().UTC().Format(http.TimeFormat))
	if !fault.Cut && !fault.CutLate {
		w.WriteHeader(reply.Code)
		_, _ = reply.Body.WriteTo(w)
		return
	}
	w.Header().Set("Content-Length", strconv.Itoa(reply.Body.Len()))
	if w.WriteHeader(reply.Code); fault.CutLate {
		_, _ = w.Write(reply.Body.Next(reply.Body.Len() / 2))
	}
	_ = http.NewResponseController(w).Flush()
	panic(http.ErrAbortHandler)
}
