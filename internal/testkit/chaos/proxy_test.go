//go:build unix

package chaos

import (
	"io"
	"net"
	"net/url"
	"sync"
	"sync/atomic"
)

// proxy is a TCP path that can be broken.
type proxy struct {
	// url is the target's URL, by way of the proxy.
	url string

	mu    sync.Mutex
	down  bool
	links []*link
}

type link struct {
	client, server net.Conn
	silent         atomic.Bool
}

func (w *world) newProxy(target string) *proxy {
	through, err := url.Parse(target)
	w.must(err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	w.must(err)
	upstream := through.Host
	through.Host = listener.Addr().String()
	path := &proxy{url: through.String()}
	w.Cleanup(func() {
		listener.Close()
		path.cut()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			path.connect(client, upstream)
		}
	}()
	return path
}

func (p *proxy) connect(client net.Conn, upstream string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.down {
		client.Close()
		return
	}
	server, err := net.Dial("tcp", upstream)
	if err != nil {
		client.Close()
		return
	}
	l := &link{client: client, server: server}
	p.links = append(p.links, l)
	go l.forward(client, server)
	go l.forward(server, client)
}

func (l *link) forward(from, to net.Conn) {
	_, _ = io.Copy(linkWriter{l, to}, from) // Either end's failure ends the link.
	if !l.silent.Load() {
		to.Close()
	}
}

type linkWriter struct {
	*link
	to net.Conn
}

func (w linkWriter) Write(p []byte) (int, error) {
	if w.silent.Load() {
		return len(p), nil
	}
	return w.to.Write(p)
}

// cut closes every connection, and each new one until restore.
func (p *proxy) cut() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.down = true
	for _, l := range p.links {
		l.client.Close()
		l.server.Close()
	}
	p.links = nil
}

func (p *proxy) restore() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.down = false
}

// silence makes the present connections swallow all, as a lost route does.
func (p *proxy) silence() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, l := range p.links {
		l.silent.Store(true)
	}
}
