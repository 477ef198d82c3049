package clock

import (
	"context"
	"time"
)

// WithGrace returns a context that ends d after ctx is cancelled, or at its deadline.
// It is for a call whose reply is needed to clean up after an interrupt.
func WithGrace(ctx context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	graced, cancel := context.WithCancel(context.WithoutCancel(ctx))
	if deadline, ok := ctx.Deadline(); ok {
		cancel()
		graced, cancel = context.WithDeadline(context.WithoutCancel(ctx), deadline)
	}
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(d, cancel) })
	return graced, func() { stop(); cancel() }
}
