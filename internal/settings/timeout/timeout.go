// Package timeout keeps a command from waiting for ever on a service that takes the connection and never answers.
package timeout

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	awsmiddleware "github.com/aws/aws-sdk-go-v2/aws/middleware"
	"github.com/aws/smithy-go/middleware"
	smithyhttp "github.com/aws/smithy-go/transport/http"
)

const (
	// Limit is how long a command waits in vain, in all. With the pauses between retries, that stays under a minute.
	Limit = 40 * time.Second
	// lastChance is what a call to another service still gets once the limit is used up.
	lastChance = 3 * time.Second
)

// Error means that the command has given up on a service.
type Error struct{ Service string }

func (e *Error) Error() string {
	return fmt.Sprintf("%s does not answer, so patrol stopped waiting for it: check its address, this machine's network or proxy, and its status page", e.Service)
}

// RetryableError tells the AWS SDK not to try again.
func (*Error) RetryableError() bool { return false }

// Watch adds up the time spent on waits that came to nothing. A wait that ends with
// an answer costs nothing, so slow work goes on. It is for one short-lived command,
// since a service that it has given up on stays so. It is safe for concurrent use.
type Watch struct {
	mu           sync.Mutex
	wasted       time.Duration
	countedUntil time.Time // waits that overlap count once
	silent       map[string]bool
	answered     map[string]int
}

// Answered is how many requests the service has answered.
func (w *Watch) Answered(service string) int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.answered[service]
}

// call is one request and the reading of its reply.
type call struct {
	watch   *Watch
	service string
	ctx     context.Context
	cancel  context.CancelCauseFunc
}

// send makes a request, which must end when its context does. With no error, the caller passes the reply's body through body.
func (w *Watch) send(ctx context.Context, service string, request func(context.Context) error) (*call, error) {
	c := &call{watch: w, service: service}
	c.ctx, c.cancel = context.WithCancelCause(ctx)
	if err := c.wait(func() error { return request(c.ctx) }); err != nil {
		c.cancel(nil)
		return nil, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.answered == nil {
		w.answered = map[string]int{}
	}
	w.answered[service]++
	return c, nil
}

// wait runs receive, and ends the call if that takes all the patience that is left.
func (c *call) wait(receive func() error) error {
	w, began := c.watch, time.Now()
	w.mu.Lock()
	left, silent := max(Limit-w.wasted, lastChance), w.silent[c.service]
	w.mu.Unlock()
	gaveUp := &Error{c.service}
	if silent {
		return gaveUp
	}
	timer := time.AfterFunc(left, func() { c.cancel(gaveUp) })
	err := receive()
	ranOut := !timer.Stop()
	if err == nil || err == io.EOF { //nolint:errorlint // a reader returns it bare
		return err
	}

	w.mu.Lock()
	defer w.mu.Unlock()
	if began.Before(w.countedUntil) {
		began = w.countedUntil
	}
	w.wasted, w.countedUntil = w.wasted+time.Since(began), time.Now()
	if !ranOut {
		return err
	}
	if w.silent == nil {
		w.silent = map[string]bool{}
	}
	w.silent[c.service] = true
	return gaveUp
}

// body is a reply's body, each read of which is a wait.
type body struct {
	io.ReadCloser
	call *call
}

func (b body) Read(p []byte) (n int, err error) {
	err = b.call.wait(func() error {
		n, err = b.ReadCloser.Read(p)
		return err
	})
	return n, err
}

func (b body) Close() error {
	defer b.call.cancel(nil)
	return b.ReadCloser.Close()
}

// Transport watches the requests to one service.
func (w *Watch) Transport(service string, next http.RoundTripper) http.RoundTripper {
	return transport{w, service, next}
}

type transport struct {
	watch   *Watch
	service string
	next    http.RoundTripper
}

func (t transport) RoundTrip(req *http.Request) (resp *http.Response, err error) {
	c, err := t.watch.send(req.Context(), t.service, func(ctx context.Context) error {
		resp, err = t.next.RoundTrip(req.WithContext(ctx)) //nolint:bodyclose // the caller does
		return err
	})
	if err != nil {
		return nil, err
	}
	resp.Body = body{resp.Body, c}
	return resp, nil
}

type exemptKey struct{}

// Exempt marks an AWS call whose answer is meant to take minutes.
func Exempt(ctx context.Context) context.Context { return context.WithValue(ctx, exemptKey{}, true) }

// AWS is an API option that watches every AWS call, those that fetch credentials too.
func (w *Watch) AWS(stack *middleware.Stack) error {
	return stack.Deserialize.Add(middleware.DeserializeMiddlewareFunc("silence", w.deserialize), middleware.After)
}

func (w *Watch) deserialize(ctx context.Context, in middleware.DeserializeInput, next middleware.DeserializeHandler) (out middleware.DeserializeOutput, metadata middleware.Metadata, err error) {
	service := awsmiddleware.GetServiceID(ctx)
	if ctx.Value(exemptKey{}) != nil && service == "Lambda" {
		return next.HandleDeserialize(ctx, in)
	}
	c, err := w.send(ctx, "AWS "+service, func(ctx context.Context) error {
		out, metadata, err = next.HandleDeserialize(ctx, in)
		return err
	})
	if resp, ok := out.RawResponse.(*smithyhttp.Response); ok && err == nil {
		resp.Body = body{resp.Body, c}
	}
	return out, metadata, err
}
