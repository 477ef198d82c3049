package proxy

import (
	"context"
	"errors"
	"io"
	"net/http"

	"golang.org/x/sync/semaphore"

	"github.com/patrol-rotator/patrol/dfnscreds"
)

const (
	smallInFlight = 128
	// leastWeight is what a large request counts for at least, for its buffers.
	leastWeight = 512 << 10

	// MemoryLimit is for the garbage collector of a process that serves a proxy. The bounds in
	// this package keep what is live below it, and without it garbage could double that.
	MemoryLimit = 128 << 20
)

var errFull = errors.New("too many requests are under way: try again")

// limiter bounds the requests in flight, whose bodies have arrived and are held to be signed, and the replies
// to writes, which are read whole. Small requests queue apart, so that an upload holds up no payment.
type limiter struct{ small, large, replies *semaphore.Weighted }

func newLimiter() limiter {
	return limiter{semaphore.NewWeighted(smallInFlight), semaphore.NewWeighted(dfnscreds.MaxBody), semaphore.NewWeighted(dfnscreds.MaxReply)}
}

// full reports whether a small request would have to wait.
func (l limiter) full() bool {
	if !l.small.TryAcquire(1) {
		return true
	}
	l.small.Release(1)
	return false
}

// share is what one request in flight holds of the limiter. It is for one goroutine.
type share struct {
	limiter
	queue         *semaphore.Weighted // small or large
	weight, reply int64
}

func (s *share) release() {
	if s.replies.Release(s.reply); s.queue != nil {
		s.queue.Release(s.weight)
	}
}

// admit waits until a request with a body of this size may be in flight.
func (s *share) admit(ctx context.Context, size int64) error {
	queue, weight := s.small, int64(1)
	if size >= pieceSize {
		queue, weight = s.large, max(size, leastWeight)
	}
	if queue.Acquire(ctx, weight) != nil {
		return errFull
	}
	s.queue, s.weight = queue, weight
	return nil
}

// admitReply has a large reply wait for memory before it is read. One of unstated length waits once it proves large.
func (s *share) admitReply(ctx context.Context, resp *http.Response) {
	body, size, admitted := resp.Body, int64(0), false
	wait := func(weight int64) error {
		s.replies.Release(s.reply) // that of a 401 before it, or two replies could wait for each other
		s.reply, admitted = 0, true
		if err := s.replies.Acquire(ctx, weight); err != nil {
			return err
		}
		s.reply = weight
		return nil
	}
	var read io.Reader = readerFunc(func(p []byte) (int, error) {
		if size > pieceSize && !admitted {
			if err := wait(dfnscreds.MaxReply); err != nil {
				return 0, err
			}
		}
		n, err := body.Read(p)
		size += int64(n)
		return n, err
	})
	if resp.ContentLength > pieceSize {
		if err := wait(min(resp.ContentLength, dfnscreds.MaxReply)); err != nil {
			read, resp.ContentLength = failing(err), 0
		}
	}
	resp.Body = struct {
		io.Reader
		io.Closer
	}{read, body}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func failing(err error) io.Reader { return readerFunc(func([]byte) (int, error) { return 0, err }) }
