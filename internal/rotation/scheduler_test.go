package rotation_test

import (
	"context"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/patrol-rotator/patrol/internal/sandbox"
)

const laneHeader = "X-Test-Lane"

type laneKey struct{}

// laneTransport tells the sandbox which of two racing invocations a call is from.
type laneTransport struct{ next http.RoundTripper }

func (l laneTransport) RoundTrip(req *http.Request) (*http.Response, error) {
	if lane, ok := req.Context().Value(laneKey{}).(int); ok {
		req = req.Clone(req.Context())
		req.Header.Set(laneHeader, strconv.Itoa(lane))
	}
	return l.next.RoundTrip(req)
}

// scheduler lets one of two invocations make calls at a time. Lane 0 starts. A
// lane gives way just before its switch point, if it has one, and when it ends.
// An invocation's own concurrent calls keep whatever order they come in.
type scheduler struct {
	clock    *sandbox.Clock
	switchAt [2]point

	mu       sync.Mutex
	turned   *sync.Cond
	turn     int
	ended    [2]bool
	switched [2]bool
	calls    [2][]point
}

func newScheduler(clock *sandbox.Clock, switchAt [2]point) *scheduler {
	s := &scheduler{clock: clock, switchAt: switchAt}
	s.turned = sync.NewCond(&s.mu)
	return s
}

// run returns when both lanes have ended.
func (s *scheduler) run(invoke func(ctx context.Context, lane int)) {
	var lanes sync.WaitGroup
	for lane := range 2 {
		lanes.Go(func() {
			s.mu.Lock()
			s.await(lane)
			s.mu.Unlock()
			invoke(context.WithValue(context.Background(), laneKey{}, lane), lane)
			s.mu.Lock()
			defer s.mu.Unlock()
			s.ended[lane] = true
			s.giveWay(lane)
		})
	}
	lanes.Wait()
}

// admit holds a call until it is its lane's turn, and returns the lane.
func (s *scheduler) admit(call sandbox.Call) (lane int) {
	lane, _ = strconv.Atoi(call.Header.Get(laneHeader))
	s.mu.Lock()
	defer s.mu.Unlock()
	s.await(lane)
	at := point{call.Op, 1}
	for _, earlier := range s.calls[lane] {
		if earlier.op == call.Op {
			at.n++
		}
	}
	if s.calls[lane] = append(s.calls[lane], at); at == s.switchAt[lane] {
		s.switched[lane] = true
		s.giveWay(lane)
		s.await(lane)
	}
	return lane
}

func (s *scheduler) await(lane int) {
	for s.turn != lane && !s.ended[1-lane] {
		s.turned.Wait()
	}
}

func (s *scheduler) giveWay(lane int) {
	s.clock.Advance(time.Second)
	s.turn = 1 - lane
	s.turned.Broadcast()
}
