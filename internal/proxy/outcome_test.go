package proxy_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/sandbox"
	"github.com/patrol-rotator/patrol/internal/testkit/want"
)

// These tests are of dfnscreds without the proxy. They are here so that the mutants of a write's path can name them.

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

// library returns a Transport that has read the secret. Calls under /wallets go to wallets, unless that is nil.
func (s sidecar) library(wallets roundTripper, options ...dfnscreds.Option) *dfnscreds.Transport {
	base := roundTripper(func(req *http.Request) (*http.Response, error) {
		if wallets != nil && strings.HasPrefix(req.URL.Path, "/wallets") {
			return wallets(req)
		}
		return http.DefaultTransport.RoundTrip(req)
	})
	library := dfnscreds.New(sandbox.AWSConfig(s.URL, "consumer"), app, append(options, dfnscreds.WithClock(s.Clock), dfnscreds.WithBase(base))...)
	_, err := library.Secret(s.t.Context())
	want.NoError(s.t, err)
	return library
}

// do returns the outcome of "METHOD PATH", and its error.
func do(ctx context.Context, client *http.Client, line string, body io.Reader) (string, error) {
	method, path, _ := strings.Cut(line, " ")
	req, _ := http.NewRequestWithContext(ctx, method, path, body)
	resp, err := client.Do(req)
	if err == nil {
		_ = resp.Body.Close()
	}
	return dfnscreds.Outcome(resp, err), err
}

// told is every way in which a caller can learn the outcome from an error.
func told(err error) string {
	says := func(outcome error) bool { return strings.Contains(fmt.Sprint(err), outcome.Error()) }
	return fmt.Sprint(dfnscreds.Outcome(nil, err), " is ", errors.Is(err, dfnscreds.ErrNotSent), errors.Is(err, dfnscreds.ErrOutcomeUnknown),
		" says ", says(dfnscreds.ErrNotSent), says(dfnscreds.ErrOutcomeUnknown))
}

const (
	toldNotSent = "not-sent is true false says true false"
	toldUnknown = "unknown is false true says false true"
	toldNothing = "unknown is false false says false false"
)

func TestAWriteDoesNotTakeItsOutcomeFromAnotherInItsGroup(t *testing.T) {
	for _, status := range []int{http.StatusForbidden, http.StatusUnauthorized} {
		s := world(t)
		client, arrived := s.library(nil).Client(), make(chan struct{})
		s.Intercept(func(c sandbox.Call) sandbox.Fault {
			if c.Op == transferOp {
				close(arrived)
				return sandbox.Fault{Hang: true, Perform: true}
			} else if strings.Contains(string(c.Body), "second") {
				s.renew(time.Hour) // so that a 401 is worth a repeat
				return sandbox.Fault{Status: status}
			}
			return sandbox.Fault{}
		})
		var first error
		group, ctx := errgroup.WithContext(t.Context())
		group.Go(func() error { _, first = do(ctx, client, transfer, strings.NewReader(`"first"`)); return first })
		group.Go(func() error {
			<-arrived
			_, err := do(ctx, client, transfer, strings.NewReader(`"second"`))
			return err
		})
		want.Equal(t, "the second's own outcome", told(group.Wait()), toldNotSent)
		want.Equal(t, "the first's own outcome", told(first), toldUnknown)
	}
}

func TestNoErrorFromElsewhereChangesAnOutcome(t *testing.T) {
	s := world(t)
	s.FailTimes("POST /auth/action/init", 1, sandbox.Fault{Status: http.StatusUnauthorized})
	_, refused := do(t.Context(), s.library(nil).Client(), transfer, nil)
	_, wrongHost := do(t.Context(), s.library(nil).Client(), "POST https://127.0.0.1:1/wallets", nil)
	for _, foreign := range []error{
		dfnscreds.ErrNotSent, dfnscreds.ErrOutcomeUnknown, refused, wrongHost, &net.OpError{Op: "dial", Err: io.EOF},
		errors.Join(dfnscreds.ErrNotSent, dfnscreds.ErrOutcomeUnknown),
	} {
		foreign = errors.Join(foreign, context.DeadlineExceeded)
		sent := 0
		failing := s.library(func(*http.Request) (*http.Response, error) { sent++; return nil, foreign }).Client()
		s.renew(time.Hour)
		_, err := do(t.Context(), failing, transfer, nil)
		want.Equal(t, "its own outcome after a base's error", told(err), toldUnknown)
		want.Equal(t, "sent at most once", sent, 1)
		want.Equal(t, "a deadline, a refusal", []bool{errors.Is(err, context.DeadlineExceeded), errors.Is(err, dfnscreds.ErrWrongHost)}, []bool{true, false})
		_, err = do(t.Context(), failing, "GET /wallets", nil)
		want.Equal(t, "a read has no outcome", told(err), toldNothing)

		cutReply := s.library(func(*http.Request) (*http.Response, error) {
			return &http.Response{StatusCode: http.StatusOK, Body: io.NopCloser(iotest.ErrReader(foreign))}, nil
		}, dfnscreds.WithSDK("any")).Client()
		action := standInFrom(t, cutReply)
		for range 2 {
			req, _ := http.NewRequest(http.MethodPost, "/wallets/wa-1/transfers", nil)
			req.Header.Set("X-Dfns-Useraction", action)
			_, err = cutReply.Do(req) //nolint:bodyclose // it fails
			want.Equal(t, "its own outcome after a reply's error", told(err), toldUnknown)
		}
		want.Equal(t, "the user action stays spent", errors.Is(err, dfnscreds.ErrBadUserAction), true)

		library := s.library(nil, dfnscreds.WithSDK("any"))
		_, err = do(t.Context(), library.Client(), transfer, iotest.ErrReader(foreign))
		want.Equal(t, "its own outcome after a body's error", told(err), toldNotSent)

		cannotSign := dfnscreds.New(sandbox.AWSConfig(s.URL, "consumer"), app, dfnscreds.WithClock(s.Clock), dfnscreds.WithSDK("any"),
			dfnscreds.WithBase(roundTripper(func(*http.Request) (*http.Response, error) { return nil, foreign })))
		_, err = do(t.Context(), cannotSign.Client(), transfer, nil)
		want.Equal(t, "its own outcome after an error in signing", told(err), toldNotSent)
		want.NoError(t, cannotSign.Ready())
	}
}

func TestAWriteThatWasSentDoesNotShowWhyAnotherWasNot(t *testing.T) {
	s := world(t)
	_, noConnection := do(t.Context(), s.library(new(http.Transport{
		DialContext: func(context.Context, string, string) (net.Conn, error) {
			return nil, &net.OpError{Op: "dial", Err: io.EOF}
		},
	}).RoundTrip).Client(), transfer, nil)
	_, itsOwn := errors.AsType[*net.OpError](noConnection)
	want.Equal(t, "a write shows its own cause", itsOwn, true)

	sdk := s.library(nil, dfnscreds.WithSDK("any")).Client()
	req, _ := http.NewRequest(http.MethodPost, "/wallets/wa-2/transfers", nil)
	req.Header.Set("X-Dfns-Useraction", standInFrom(t, sdk))
	_, badAction := sdk.Do(req) //nolint:bodyclose // it fails
	want.Equal(t, "a write matches its own refusal", errors.Is(badAction, dfnscreds.ErrBadUserAction), true)

	for _, cause := range []error{noConnection, badAction} {
		ctx, cancel := context.WithCancelCause(t.Context())
		s.Intercept(func(c sandbox.Call) sandbox.Fault {
			if c.Op != transferOp {
				return sandbox.Fault{}
			}
			cancel(cause)
			return sandbox.Fault{Hang: true, Perform: true}
		})
		req, _ := http.NewRequestWithContext(ctx, http.MethodPost, "/wallets/wa-1/transfers", nil)
		_, err := s.library(nil).RoundTrip(req) //nolint:bodyclose // it fails
		cancel(nil)
		_, anothers := errors.AsType[*url.Error](err)
		_, dial := errors.AsType[*net.OpError](err)
		want.Equal(t, "outcome", told(err), toldUnknown)
		want.Equal(t, "another's error, dial or refusal", []bool{anothers, dial, errors.Is(err, dfnscreds.ErrBadUserAction)}, []bool{false, false, false})
	}
}

// A connection that a base holds itself reports the headers that it writes, and no GotConn.
func TestAWriteWhoseHeadersWereWrittenIsNeverNotSent(t *testing.T) {
	s := world(t)
	s.Fail(transferOp, sandbox.Fault{Drop: true, Perform: true})
	_, err := do(t.Context(), s.library(func(req *http.Request) (*http.Response, error) {
		httptrace.ContextClientTrace(req.Context()).GetConn(req.URL.Host) // as a pool that has no connection does
		conn, err := new(http.Transport).NewClientConn(req.Context(), req.URL.Scheme, req.URL.Host)
		want.NoError(t, err)
		defer conn.Close() //nolint:errcheck // the other end has closed it
		return conn.RoundTrip(req)
	}).Client(), transfer, strings.NewReader("{}"))
	want.Equal(t, "transfers and outcome", fmt.Sprint(s.Transfers(), " ", told(err)), "1 "+toldUnknown)
}

// standInFrom returns a user action for a transfer with no body, from a client made WithSDK.
func standInFrom(t *testing.T, client *http.Client) string {
	resp, err := client.Post("/auth/action/init", "application/json", strings.NewReader(`{"userActionHttpMethod":"POST","userActionHttpPath":"/wallets/wa-1/transfers"}`))
	want.NoError(t, err)
	defer resp.Body.Close()
	signed, err := client.Post("/auth/action", "application/json", resp.Body)
	want.NoError(t, err)
	defer signed.Body.Close()
	reply, _ := io.ReadAll(signed.Body)
	return strings.Split(string(reply), `"`)[3]
}

func TestOutcomeIsUnknownUnlessItCanTell(t *testing.T) {
	s := world(t)
	client := s.library(nil).Client()
	_, notSent := do(t.Context(), client, transfer, strings.NewReader("\xff"))
	s.FailTimes(transferOp, 1, sandbox.Fault{Drop: true, Perform: true})
	_, unknown := do(t.Context(), client, transfer, nil)
	slow := s.library(func(req *http.Request) (*http.Response, error) { <-req.Context().Done(); return nil, notSent }).Client()
	slow.Timeout = 200 * time.Millisecond
	_, timedOut := do(t.Context(), slow, transfer, nil)
	for err, outcome := range map[error]string{
		fmt.Errorf("pay: %w", notSent):                       dfnscreds.NotSent,
		errors.Join(notSent, notSent):                        dfnscreds.NotSent,
		errors.Join(notSent, unknown):                        dfnscreds.Unknown,
		fmt.Errorf("pay: %w", errors.Join(unknown, notSent)): dfnscreds.Unknown,
		errors.Join(notSent, timedOut):                       dfnscreds.Unknown,
		timedOut:                                             dfnscreds.Unknown,
	} {
		want.Equal(t, "the outcome of "+err.Error(), dfnscreds.Outcome(nil, err), outcome)
	}
	for _, resp := range []*http.Response{nil, {}, {Header: http.Header{dfnscreds.OutcomeHeader: {"done"}}}} {
		want.Equal(t, "the outcome with no header of ours", dfnscreds.Outcome(resp, nil), dfnscreds.Unknown)
	}
	want.Equal(t, "the outcome of a reply and another's error", dfnscreds.Outcome(&http.Response{}, notSent), dfnscreds.Unknown)

	s.Intercept(func(sandbox.Call) sandbox.Fault {
		return sandbox.Fault{Header: http.Header{dfnscreds.OutcomeHeader: {dfnscreds.NotSent}}}
	})
	for line, outcome := range map[string]string{transfer: dfnscreds.Answered, "GET /wallets": dfnscreds.Unknown} {
		got, _ := do(t.Context(), client, line, nil)
		want.Equal(t, "the outcome with a header from upstream", got, outcome)
	}
}

func gatewayPage(status int) *http.Response {
	return &http.Response{StatusCode: status, Header: http.Header{"Content-Type": {"text/html"}}, Body: io.NopCloser(strings.NewReader("<h1>No</h1>"))}
}

func TestAGateways401IsNoReasonToSendAWriteAgain(t *testing.T) {
	s, sent := world(t), 0
	library := s.library(func(*http.Request) (*http.Response, error) { sent++; return gatewayPage(http.StatusUnauthorized), nil })
	_, _ = do(t.Context(), library.Client(), "GET /wallets", nil)
	want.Error(t, library.Ready(), "has not accepted the token since")
	s.renew(time.Hour)
	outcome, _ := do(t.Context(), library.Client(), transfer, nil)
	want.Equal(t, "sent at most once", fmt.Sprint(outcome, sent-1), "answered1")
}
