package clock

import (
	"context"
	"math"
	"time"
)

type deadlineKey struct{}

// WithTimeout is context.WithTimeout, and also notes the deadline on c, for Left.
func WithTimeout(ctx context.Context, c Clock, d time.Duration) (context.Context, context.CancelFunc) {
	noted := context.WithValue(ctx, deadlineKey{}, c.Now().Add(min(d, Left(ctx, c))))
	return context.WithTimeout(noted, d)
}

// Left is how long may be spent on c before ctx's deadline. With no deadline it is centuries.
func Left(ctx context.Context, c Clock) time.Duration {
	deadline, bounded := ctx.Deadline()
	if !bounded {
		return math.MaxInt64
	}
	if noted, ok := ctx.Value(deadlineKey{}).(time.Time); ok {
		return min(time.Until(deadline), noted.Sub(c.Now()))
	}
	return time.Until(deadline)
}
