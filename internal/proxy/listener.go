package proxy

import (
	"bytes"
	"errors"
	"net"
	"net/http"
	"sync"
	"sync/atomic"
	"time"
)

// These bound the memory that callers can take before a request is looked at.
const (
	maxConnections = 512
	maxHeaderBytes = 16 << 10
	// maxHeaderItems counts lines and commas, since net/http keeps a line, or a name in Trailer, of 4 bytes in about 100.
	maxHeaderItems = 300
)

// listener leaves connections past maxConnections waiting in the kernel's queue.
type listener struct {
	*net.TCPListener
	open    chan struct{} // one element for each connection
	closed  chan struct{}
	closing sync.Once
}

func limit(l *net.TCPListener) *listener {
	return &listener{TCPListener: l, open: make(chan struct{}, maxConnections), closed: make(chan struct{})}
}

func (l *listener) Accept() (net.Conn, error) {
	accepted, err := l.AcceptTCP()
	if err != nil {
		return nil, err
	}
	select {
	case l.open <- struct{}{}:
		return &connection{TCPConn: accepted}, nil
	case <-l.closed:
		_ = accepted.Close()
		return nil, net.ErrClosed
	}
}

func (l *listener) Close() error {
	l.closing.Do(func() { close(l.closed) })
	return l.TCPListener.Close()
}

// crowded means that no more connections should stay open while idle, or they could shut new callers out.
func (l *listener) crowded() bool { return len(l.open) > maxConnections/2 }

// nearlyFull means that requests should not wait for long, or a health check would find no connection.
func (l *listener) nearlyFull() bool { return len(l.open) > maxConnections*7/8 }

// patience is how long a request may wait for memory.
func (l *listener) patience() time.Duration {
	if l.nearlyFull() {
		return time.Second
	}
	return time.Minute
}

// track is the server's ConnState hook.
func (l *listener) track(c net.Conn, state http.ConnState) {
	if state == http.StateClosed {
		<-l.open
	}
	c.(*connection).pastHeaders.Store(state == http.StateActive)
	c.(*connection).headerItems.Store(0)
}

type connection struct {
	*net.TCPConn
	pastHeaders atomic.Bool
	headerItems atomic.Int64
}

func (c *connection) Read(p []byte) (int, error) {
	if c.pastHeaders.Load() {
		return c.TCPConn.Read(p)
	}
	// The server asks for more only if all that it has read so far was headers.
	if c.headerItems.Load() > maxHeaderItems {
		return 0, errors.New("too many headers")
	}
	n, err := c.TCPConn.Read(p[:min(len(p), 1024)])
	c.headerItems.Add(int64(bytes.Count(p[:n], []byte{'\n'}) + bytes.Count(p[:n], []byte{','})))
	return n, err
}
