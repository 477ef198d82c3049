package pat

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"time"
)

const (
	maxAttempts = 6
	firstWait   = 200 * time.Millisecond
	longestWait = time.Minute
)

// retry repeats attempt while again approves of its error. It waits with
// jitter, or as long as Retry-After asks, and gives up at once if that wait
// would pass ctx's deadline. It returns the last attempt's error.
func (c *Client) retry(ctx context.Context, again func(error) bool, attempt func() error) error {
	for n := 1; ; n++ {
		err := attempt()
		if err == nil || n == maxAttempts || !again(err) {
			return err
		}
		step := firstWait << (n - 1)
		wait := step/2 + rand.N(step/2)
		if e, ok := errors.AsType[*Error](err); ok && e.RetryAfter > 0 {
			wait += e.RetryAfter
		}
		deadline, bounded := ctx.Deadline()
		if wait > longestWait || bounded && wait >= time.Until(deadline) || c.Clock.Sleep(ctx, wait) != nil {
			return err
		}
	}
}

// transient reports whether another attempt might succeed.
func transient(err error) bool {
	return Status(err) == http.StatusTooManyRequests || outcomeUnknown(err) && !errors.Is(err, ErrTooLarge)
}

// outcomeUnknown reports whether Dfns may have performed the call that failed.
func outcomeUnknown(err error) bool {
	_, lost := errors.AsType[*NoReplyError](err)
	return lost || Status(err) >= http.StatusInternalServerError
}
