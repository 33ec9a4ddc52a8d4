package httppost

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/net/http2"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/internal/transport/netguard"
	"github.com/pushrelay/pushrelay/outbox"
)

const secretPath = "/s3cret?key=hunter2"

func newClient(t *testing.T) *Client {
	env := channeltest.Env()
	c := Guarded(env.RootCAs, netguard.Guard{Allow: env.AllowNetworks})
	t.Cleanup(c.Close)
	return c
}

func post(ctx context.Context, c *Client, base string) (outbox.Result, error) {
	target, err := ParseURL(base + secretPath)
	if err != nil {
		panic(err)
	}
	// With this header, net/http thinks a POST safe to send again.
	answer, err := c.Post(ctx, target, http.Header{"Idempotency-Key": {"1"}}, []byte("{}"))
	if err != nil {
		return Failed("test", err)
	}
	return answer.Verdict("test"), nil
}

func expect(t *testing.T, c *Client, base string, want outbox.Result) {
	t.Helper()
	got, err := post(t.Context(), c, base)
	if err != nil {
		t.Fatal(err)
	}
	channeltest.Expect(t, got, want, "s3cret", "hunter2")
}

func accept(http.ResponseWriter, *http.Request) {}

func TestAPostThatMayHaveBeenProcessedIsNotRepeated(t *testing.T) {
	var requests atomic.Int32
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.ReadAll(r.Body)
		if requests.Add(1) == 2 {
			panic(http.ErrAbortHandler)
		}
	}))
	defer server.Close()
	c := newClient(t)
	expect(t, c, server.URL, outbox.Result{})
	if result, err := post(t.Context(), c, server.URL); err == nil || requests.Load() != 2 {
		t.Errorf("got %+v, %v after %d requests, want an unknown outcome after 2", result, err, requests.Load())
	}
}

// serveFrames answers each request's HEADERS frame, and counts them.
func serveFrames(t *testing.T, answer func(f *http2.Framer, stream uint32) error) (string, *atomic.Int32) {
	var requests atomic.Int32
	server := httptest.NewUnstartedServer(nil)
	server.TLS = &tls.Config{Certificates: []tls.Certificate{channeltest.Certificate()}, NextProtos: []string{"h2"}}
	server.Config.TLSNextProto = map[string]func(*http.Server, *tls.Conn, http.Handler){"h2": func(_ *http.Server, conn *tls.Conn, _ http.Handler) {
		_, _ = io.CopyN(io.Discard, conn, int64(len(http2.ClientPreface)))
		framer := http2.NewFramer(conn, conn)
		for err := framer.WriteSettings(); err == nil; {
			var frame http2.Frame
			if frame, err = framer.ReadFrame(); err == nil && frame.Header().Type == http2.FrameHeaders {
				requests.Add(1)
				err = answer(framer, frame.Header().StreamID)
			}
		}
	}}
	server.StartTLS()
	t.Cleanup(func() { server.CloseClientConnections(); server.Close() })
	return server.URL, &requests
}

func TestHTTP2SaysWhetherARequestWasProcessed(t *testing.T) {
	for name, test := range map[string]struct {
		answer func(*http2.Framer, uint32) error
		unsent bool
	}{
		"refused stream": {func(f *http2.Framer, id uint32) error { return f.WriteRSTStream(id, http2.ErrCodeRefusedStream) }, true},
		"going away":     {func(f *http2.Framer, _ uint32) error { return f.WriteGoAway(0, http2.ErrCodeNo, nil) }, true},
		"protocol error": {func(f *http2.Framer, id uint32) error { return f.WriteRSTStream(id, http2.ErrCodeProtocol) }, false},
	} {
		t.Run(name, func(t *testing.T) {
			base, requests := serveFrames(t, test.answer)
			result, err := post(t.Context(), newClient(t), base)
			if test.unsent != (err == nil) || test.unsent != (result.Unsent && result.Fault == outbox.FaultMoment) || requests.Load() != 1 {
				t.Errorf("got %+v, %v after %d requests", result, err, requests.Load())
			}
		})
	}
}

func TestWhatNeverLeftIsUnsent(t *testing.T) {
	server := channeltest.Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") })
	expect(t, Guarded(nil, netguard.Guard{}), server.URL, channeltest.Refused(outbox.CodeRejected, "PUSH_ALLOW_NETWORKS"))

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if got, err := post(ended, newClient(t), server.URL); err != nil || got.Fault != outbox.FaultMoment || !got.Unsent {
		t.Errorf("with an ended context: %+v, %v", got, err)
	}
	if server.Connections() != 0 {
		t.Errorf("%d connections were made", server.Connections())
	}

	untrusting := Guarded(nil, netguard.Guard{Allow: channeltest.Env().AllowNetworks})
	expect(t, untrusting, server.URL, channeltest.Held(outbox.CodeProviderUnavailable, "PUSH_CA_FILE"))
	server.Close()
	expect(t, newClient(t), server.URL, channeltest.Held(outbox.CodeProviderUnavailable, "cannot reach 127.0.0.1"))
}

func TestNoProxyGetsRoundTheGuard(t *testing.T) {
	target, _ := ParseURL("https://example.com")
	if newClient(t).transport(target).Proxy != nil || Trusting(nil).transport(target).Proxy == nil {
		t.Error("only the trusting client must follow HTTPS_PROXY")
	}
}

func TestAStalledServerEndsWithTheContext(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	server := channeltest.Serve(t, func(_ http.ResponseWriter, r *http.Request) { cancel(); <-r.Context().Done() })
	if _, err := post(ctx, newClient(t), server.URL); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}

func TestTheStatusCountsWhateverTheBodyDoes(t *testing.T) {
	t.Parallel()
	endless := channeltest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		for err := error(nil); err == nil; {
			_, err = w.Write(make([]byte, 4096))
		}
	})
	target, _ := ParseURL(endless.URL)
	if answer, err := newClient(t).Post(t.Context(), target, http.Header{}, []byte("{}")); err != nil || len(answer.Body) != int(strangerLimits.answerBytes) {
		t.Errorf("read %d bytes, %v", len(answer.Body), err)
	}
	stalled := channeltest.Serve(t, simserver.Answer{Status: http.StatusOK, Body: []byte("half"), StallBody: make(chan struct{})}.Send)
	expect(t, newClient(t), stalled.URL, outbox.Result{})
}

func TestAnEchoOfTheURLStaysOutOfTheError(t *testing.T) {
	for _, echo := range []string{"%s\r\n\r\n", "HTTP/1.1 200 OK\r\n%s\r\n\r\n", "HTTP/1.1 200 OK\r\n %s\r\n\r\n", "HTTP/1.1 200 OK\r\nContent-Length: %s\r\n\r\n"} {
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			_, _ = io.ReadAll(r.Body)
			var conn net.Conn
			conn, _, _ = http.NewResponseController(w).Hijack()
			_, _ = io.WriteString(conn, strings.Replace(echo, "%s", r.RequestURI, 1))
			conn.Close()
		}))
		if _, err := post(t.Context(), newClient(t), server.URL); err == nil || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("for %q got %v", echo, err)
		}
		server.Close()
	}
}

func TestReconnectConcernsOneHost(t *testing.T) {
	one, other, c := channeltest.Serve(t, accept), channeltest.Serve(t, accept), newClient(t)
	target, _ := ParseURL(one.URL)
	for range 2 {
		for _, base := range []string{one.URL, one.URL, other.URL} {
			expect(t, c, base, outbox.Result{})
		}
		c.Reconnect(target)
	}
	if one.Connections() != 2 || other.Connections() != 1 {
		t.Errorf("the hosts saw %d and %d connections, want 2 and 1", one.Connections(), other.Connections())
	}
}

func FuzzParseURL(f *testing.F) {
	for _, seed := range []string{"https://Example.com:8443/a?b=c", "HTTP://u:p@[::1]:/", "https://:80", "ftp://a", "https://a:99999", "https://a/%zz"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if target, err := ParseURL(text); err == nil && (target.Hostname() == "" || strings.ContainsAny(target.Host+target.RequestURI(), "\r\n")) {
			t.Errorf("%q gave %#v", text, target)
		}
	})
}
