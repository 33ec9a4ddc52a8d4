//go:build unix

package chaos

import (
	"io"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
)

// wire is a TCP path that can be broken.
type wire struct {
	// url is the target's URL, by way of the wire.
	url string

	mu    sync.Mutex
	down  bool
	links []*link
}

type link struct {
	near, far net.Conn
	silent    atomic.Bool
}

func (w *world) newWire(target string) *wire {
	through, err := url.Parse(target)
	w.must(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	farEnd := through.Host
	through.Host = listener.Addr().String()
	path := &wire{url: through.String()}
	w.Cleanup(func() {
		listener.Close()
		path.cut()
	})
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			path.connect(near, farEnd)
		}
	}()
	return path
}

func (w *wire) connect(near net.Conn, farEnd string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.down {
		near.Close()
		return
	}
	far, err := net.Dial("tcp", farEnd)
	if err != nil {
		near.Close()
		return
	}
	l := &link{near: near, far: far}
	w.links = append(w.links, l)
	go l.carry(near, far)
	go l.carry(far, near)
}

func (l *link) carry(from, to net.Conn) {
	_, _ = io.Copy(muffled{l, to}, from) // Either end's failure ends the link.
	if !l.silent.Load() {
		to.Close()
	}
}

type muffled struct {
	*link
	to net.Conn
}

func (m muffled) Write(p []byte) (int, error) {
	if m.silent.Load() {
		return len(p), nil
	}
	return m.to.Write(p)
}

// cut closes every connection, and each new one until mend.
func (w *wire) cut() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.down = true
	for _, l := range w.links {
		l.near.Close()
		l.far.Close()
	}
	w.links = nil
}

func (w *wire) mend() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.down = false
}

// silence makes the present connections swallow all, as a lost route does.
func (w *wire) silence() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, l := range w.links {
		l.silent.Store(true)
	}
}
