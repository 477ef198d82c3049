package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/dfnscreds"
	"github.com/patrol-rotator/patrol/internal/pat"
)

const (
	// pieceSize is how much of a body is read at a time. A body or a reply that is shorter is small.
	pieceSize = 64 << 10
	// sharedPieces is how many the bodies that are arriving may hold between them, beyond the first of each.
	sharedPieces = 128
	// stallTimeout is how long a piece may take to arrive, while other requests need what its request holds.
	stallTimeout = 2 * time.Second
)

var (
	errBodyCut = errors.New("the body did not arrive whole")
	errStalled = errors.New("the body was arriving too slowly, and other requests were waiting: try again")
)

// receive reads a request's whole body, and returns it once it may be in flight. If it cannot, reading the result
// says why. A body counts for what has arrived of it, and never for what its caller says will come.
func (s *Server) receive(ctx context.Context, x exchange, held *share) (io.Reader, int64) {
	var body net.Buffers
	var size int64
	var taken pieces
	defer s.arrivals.giveBack(&taken)
	inTheWay := func() bool { return s.listener.nearlyFull() || size > 0 && s.arrivals.contended() }
	for {
		piece, err := readPiece(ctx, x, inTheWay)
		body, size = append(body, piece), size+int64(len(piece))
		waiting, cancel := context.WithTimeout(ctx, s.listener.patience())
		switch {
		case err != nil:
		case size > dfnscreds.MaxBody:
			err = pat.TooLarge(dfnscreds.MaxBody)
		case len(piece) == pieceSize:
			err = s.arrivals.take(waiting, &taken)
		default:
			err = held.admit(waiting, size)
		}
		if cancel(); err != nil {
			return failing(err), 0
		} else if len(piece) < pieceSize {
			return &body, size
		}
	}
}

// readPiece returns the next piece of a body, which is short only at the body's end.
// It gives up when ctx ends, or when the caller stalls and is in the way.
func readPiece(ctx context.Context, x exchange, inTheWay func() bool) ([]byte, error) {
	var piece []byte
	var err error
	read := make(chan struct{})
	go func() {
		defer close(read)
		piece, err = io.ReadAll(io.LimitReader(x.r.Body, pieceSize))
	}()
	var cause error
	for tick := time.Tick(stallTimeout); cause == nil; {
		select {
		case <-read:
			if err != nil {
				return nil, errBodyCut
			}
			return piece, nil
		case <-ctx.Done():
			cause = errBodyCut
		case <-tick:
			if inTheWay() {
				cause = errStalled
			}
		}
	}
	_ = http.NewResponseController(x.w).SetReadDeadline(time.Now()) // nothing else ends a read
	<-read
	return nil, cause
}

// pieces is memory for bodies that are arriving. When the shared pieces run out, one body at a time
// takes the overflow and may grow to the size limit, or all of them could be waiting for each other.
type pieces struct {
	shared   int
	overflow bool
}

// arrivals hands out pieces. The latest to ask is served first, since earlier callers
// may have stalled, which shows only when the rest of what they sent has been read.
type arrivals struct {
	mu      sync.Mutex
	out     pieces
	waiting []chan struct{}
}

// take waits until the body that holds taken may grow by a piece.
func (a *arrivals) take(ctx context.Context, taken *pieces) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if taken.overflow {
		return nil
	}
	woken := make(chan struct{}, 1)
	a.waiting = append(a.waiting, woken)
	defer func() {
		a.waiting = slices.DeleteFunc(a.waiting, func(other chan struct{}) bool { return other == woken })
		a.wakeLatest()
	}()
	waited := false
	for ; a.out.shared == sharedPieces && a.out.overflow; waited = true {
		a.mu.Unlock()
		select {
		case <-woken:
		case <-ctx.Done():
		}
		if a.mu.Lock(); ctx.Err() != nil {
			return errFull
		}
	}
	if a.out.shared == sharedPieces || waited && !a.out.overflow { // the rest of the shared pieces are about to go to others that wait
		a.out.overflow, taken.overflow = true, true
	} else {
		a.out.shared, taken.shared = a.out.shared+1, taken.shared+1
	}
	return nil
}

func (a *arrivals) giveBack(taken *pieces) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.out = pieces{a.out.shared - taken.shared, a.out.overflow && !taken.overflow}
	a.wakeLatest()
}

func (a *arrivals) wakeLatest() {
	if len(a.waiting) > 0 {
		select {
		case a.waiting[len(a.waiting)-1] <- struct{}{}:
		default:
		}
	}
}

// contended reports whether a body is waiting for a piece.
func (a *arrivals) contended() bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return len(a.waiting) > 0
}
