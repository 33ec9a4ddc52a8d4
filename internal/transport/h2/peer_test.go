package h2

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"runtime"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"

	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

// patience bounds every wait, so that a hang fails its own test.
const patience = 20 * time.Second

// secret stands for a device token or a credential.
const secret = "5ec2e7"

var certificate = sync.OnceValue(func() tls.Certificate {
	cert, err := simtls.New("push.test")
	if err != nil {
		panic(err)
	}
	return cert
})

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s = %v, want %v", what, got, want)
	}
}

func receive[T any](t testing.TB, from <-chan T) T {
	t.Helper()
	select {
	case v := <-from:
		return v
	case <-time.After(patience):
		t.Fatal("waited in vain")
		panic("unreachable")
	}
}

func serverTLS() *tls.Config {
	return &tls.Config{Certificates: []tls.Certificate{certificate()}, NextProtos: []string{"h2"}}
}

func newClient(t testing.TB, url string, cfg Config) *Client {
	t.Helper()
	if cfg.TLS == nil {
		cfg.TLS = &tls.Config{RootCAs: simtls.Pool(certificate())}
	}
	c, err := New(url, cfg)
	must(t, err)
	t.Cleanup(c.Close)
	return c
}

// await spins until the client's state meets a condition.
func await(t testing.TB, c *Client, condition func() bool) {
	t.Helper()
	for start := time.Now(); time.Since(start) < patience; runtime.Gosched() {
		c.mu.Lock()
		met := condition()
		c.mu.Unlock()
		if met {
			return
		}
	}
	t.Fatal("the client never reached the expected state")
}

func awaitWaiting(t testing.TB, c *Client, want int) {
	t.Helper()
	await(t, c, func() bool {
		n := 0
		for k := c.waiting.head; k != nil; k = k.next {
			n++
		}
		return n == want
	})
}

type outcome struct {
	Response
	err error
}

func start(ctx context.Context, c *Client, r Request) <-chan outcome {
	done := make(chan outcome, 1)
	go func() {
		response, err := c.Post(ctx, r)
		done <- outcome{response, err}
	}()
	return done
}

func push(name string) Request {
	return Request{Path: "/" + secret + "/" + name, Headers: []Header{{"authorization", secret, IndexNever}}, Body: []byte(name)}
}

func succeeds(t testing.TB, done <-chan outcome) Response {
	t.Helper()
	o := receive(t, done)
	must(t, o.err)
	equal(t, "status", o.Status, http.StatusOK)
	return o.Response
}

// fails checks which of the package's errors match: class, and those that it
// implies. A nil class is an unknown outcome.
func fails(t testing.TB, done <-chan outcome, class error) error {
	t.Helper()
	err := receive(t, done).err
	if err == nil {
		t.Fatal("the request succeeded")
	}
	for _, sentinel := range []error{ErrUnsent, ErrUnreachable, ErrInvalidRequest} {
		if got, want := errors.Is(err, sentinel), errors.Is(class, sentinel); got != want {
			t.Fatalf("errors.Is(%q, %q) = %v", err, sentinel, got)
		}
	}
	if strings.Contains(err.Error(), secret) {
		t.Fatalf("the error gives a secret away: %v", err)
	}
	return err
}

func wraps(t testing.TB, err, cause error) {
	t.Helper()
	if !errors.Is(err, cause) {
		t.Fatalf("%q does not wrap %q", err, cause)
	}
}

func within(t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// goServer starts net/http's server, with HTTP/2 unless adjust takes it away.
func goServer(t testing.TB, handler http.HandlerFunc, adjust func(*httptest.Server)) *httptest.Server {
	s := httptest.NewUnstartedServer(handler)
	s.EnableHTTP2, s.TLS = true, serverTLS()
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	if adjust != nil {
		adjust(s)
	}
	s.StartTLS()
	t.Cleanup(s.Close)
	return s
}

func onlyHTTP1(s *httptest.Server) {
	s.EnableHTTP2, s.TLS.NextProtos = false, []string{"http/1.1"}
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	w.Header().Set("Echo-Path", r.URL.EscapedPath())
	w.Header().Set("Echo-Id", r.Header.Get("Apns-Id"))
	_, _ = w.Write(body)
}

// script is a server whose every frame is written by the test.
type script struct {
	t        testing.TB
	listener *net.TCPListener
}

func listen(t testing.TB) *script {
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(t, err)
	t.Cleanup(func() { listener.Close() })
	return &script{t, listener}
}

func scripted(t testing.TB, cfg Config) (*script, *Client) {
	s := listen(t)
	return s, newClient(t, s.url(), cfg)
}

func (s *script) url() string { return "https://" + s.listener.Addr().String() }

func (s *script) acceptTCP() net.Conn {
	s.t.Helper()
	must(s.t, s.listener.SetDeadline(time.Now().Add(patience)))
	socket, err := s.listener.Accept()
	must(s.t, err)
	s.t.Cleanup(func() { socket.Close() })
	must(s.t, socket.SetDeadline(time.Now().Add(patience)))
	return socket
}

// acceptSilently reads the client's preface and sends no SETTINGS.
func (s *script) acceptSilently() *peer {
	s.t.Helper()
	socket := tls.Server(s.acceptTCP(), serverTLS())
	preface := make([]byte, len(http2.ClientPreface))
	_, err := io.ReadFull(socket, preface)
	must(s.t, err)
	equal(s.t, "preface", string(preface), http2.ClientPreface)
	p := &peer{Framer: http2.NewFramer(socket, socket), t: s.t, socket: socket}
	p.ReadMetaHeaders = hpack.NewDecoder(initialTableSize, nil)
	p.SetMaxReadFrameSize(initialFrameSize)
	p.encoder = hpack.NewEncoder(&p.block)
	next[*http2.SettingsFrame](p)
	next[*http2.WindowUpdateFrame](p)
	return p
}

func (s *script) accept(settings ...http2.Setting) *peer {
	s.t.Helper()
	p := s.acceptSilently()
	p.set(settings...)
	return p
}

func streams(n uint32) http2.Setting {
	return http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: n}
}

type peer struct {
	*http2.Framer
	t       testing.TB
	socket  *tls.Conn
	encoder *hpack.Encoder
	block   bytes.Buffer
}

// next reads a frame, which must be an F.
func next[F http2.Frame](p *peer) F {
	p.t.Helper()
	frame, err := p.ReadFrame()
	must(p.t, err)
	f, ok := frame.(F)
	if !ok {
		p.t.Fatalf("got %v, want a %T", frame.Header(), f)
	}
	return f
}

func (p *peer) set(settings ...http2.Setting) {
	p.t.Helper()
	must(p.t, p.WriteSettings(settings...))
	equal(p.t, "SETTINGS is an ack", next[*http2.SettingsFrame](p).IsAck(), true)
}

// quiet shows that the client has read everything and has nothing to write. The
// second round catches what was framed behind the first acknowledgement.
func (p *peer) quiet() {
	p.t.Helper()
	for range 2 {
		must(p.t, p.WritePing(false, [8]byte{7}))
		ack := next[*http2.PingFrame](p)
		equal(p.t, "PING is our ack", ack.IsAck() && ack.Data == [8]byte{7}, true)
	}
}

// request reads the whole of push(name) and returns its stream.
func (p *peer) request(name string) uint32 {
	p.t.Helper()
	id, got := p.anyRequest()
	equal(p.t, "request", got, name)
	return id
}

func (p *peer) anyRequest() (id uint32, body string) {
	p.t.Helper()
	id = next[*http2.MetaHeadersFrame](p).StreamID
	data := next[*http2.DataFrame](p)
	equal(p.t, "DATA ends the stream", data.StreamEnded(), true)
	return id, string(data.Data())
}

func (p *peer) headers(id uint32, status int, end bool) {
	p.t.Helper()
	p.block.Reset()
	must(p.t, p.encoder.WriteField(hpack.HeaderField{Name: ":status", Value: strconv.Itoa(status)}))
	must(p.t, p.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: p.block.Bytes(), EndHeaders: true, EndStream: end}))
}

func (p *peer) ok(id uint32) {
	p.t.Helper()
	p.headers(id, http.StatusOK, true)
}

// serve takes one new request to its end.
func (p *peer) serve(c *Client, name string) {
	p.t.Helper()
	done := start(p.t.Context(), c, push(name))
	p.ok(p.request(name))
	succeeds(p.t, done)
}

// closed waits for the client to close, whatever it writes first.
func (p *peer) closed() {
	p.t.Helper()
	if _, err := io.Copy(io.Discard, p.socket); errors.Is(err, os.ErrDeadlineExceeded) {
		p.t.Fatal("the client kept the connection")
	}
}

// connect returns a connection that has answered one request.
func (s *script) connect(c *Client, settings ...http2.Setting) *peer {
	s.t.Helper()
	done := start(s.t.Context(), c, push("first"))
	p := s.accept(settings...)
	p.ok(p.request("first"))
	succeeds(s.t, done)
	return p
}

// enqueue starts requests "0", "1", ... in that order, on a client with no room.
func enqueue(t testing.TB, c *Client, n int) []<-chan outcome {
	t.Helper()
	var all []<-chan outcome
	for i := range n {
		all = append(all, start(t.Context(), c, push(strconv.Itoa(i))))
		awaitWaiting(t, c, i+1)
	}
	return all
}

// stopClock leaves the ticks to the test.
func stopClock(c *Client) { c.limits.tick = 24 * time.Hour }

// pass runs the upkeep of every connection as if d had gone by. It needs stopClock.
func pass(c *Client, d time.Duration) {
	step := defaultLimits().tick
	for range d / step {
		c.mu.Lock()
		c.age(step)
		c.unlock()
	}
}
