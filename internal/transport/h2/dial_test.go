package h2

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"golang.org/x/net/http2"

	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

func TestCallersShareOneDialAndItsFailure(t *testing.T) {
	s, c := scripted(t, Config{})
	all := enqueue(t, c, 50)
	must(t, s.acceptTCP().Close())
	for _, done := range all {
		_ = fails(t, done, ErrUnreachable)
	}
	noDial(t, c, 0)
	s.connect(c)
}

func TestRefusedConnection(t *testing.T) {
	s, c := scripted(t, Config{})
	must(t, s.listener.Close())
	_, ok := errors.AsType[*net.OpError](fails(t, start(t.Context(), c, push("a")), ErrUnreachable))
	equal(t, "wraps the cause", ok, true)
}

func TestHungHandshake(t *testing.T) {
	t.Run("in TLS, past the dial timeout", func(t *testing.T) {
		_, c := scripted(t, Config{})
		c.limits.dial = 50 * time.Millisecond
		wraps(t, fails(t, start(t.Context(), c, push("a")), ErrUnreachable), context.DeadlineExceeded)
	})
	t.Run("before SETTINGS, past the request's deadline", func(t *testing.T) {
		s, c := scripted(t, Config{})
		c.limits.dial = time.Hour
		done := start(within(t, 200*time.Millisecond), c, push("a"))
		hung := s.acceptSilently()
		wraps(t, fails(t, done, ErrUnreachable), context.DeadlineExceeded)
		c.Reconnect()
		hung.closed()
		s.connect(c)
	})
	t.Run("cancelled", func(t *testing.T) {
		s, c := scripted(t, Config{})
		ctx, cancel := context.WithCancel(t.Context())
		done := start(ctx, c, push("a"))
		s.acceptSilently()
		cancel()
		wraps(t, fails(t, done, ErrUnsent), context.Canceled)
	})
}

func TestBackOffDelaysTheDialUntilReconnect(t *testing.T) {
	s, c := scripted(t, Config{})
	done := start(t.Context(), c, push("a"))
	must(t, s.acceptSilently().WriteGoAway(0, http2.ErrCodeNo, []byte("why")))
	equal(t, "reason", goAwayText(t, fails(t, done, ErrUnreachable)), "why")
	c.mu.Lock()
	equal(t, "no back-off", c.nextDial.IsZero(), false)
	c.nextDial = time.Now().Add(time.Hour)
	c.mu.Unlock()
	equal(t, "last reason", goAwayText(t, fails(t, start(within(t, 200*time.Millisecond), c, push("a")), ErrUnreachable)), "why")
	c.Reconnect()
	s.connect(c)
}

func TestFailureToGrowFailsNoRequest(t *testing.T) {
	s, c := scripted(t, Config{})
	all := enqueue(t, c, 3)
	p := s.accept(streams(2))
	first, second := p.request("0"), p.request("1")
	must(t, s.acceptTCP().Close())
	await(t, c, func() bool { return c.dialErr != nil })
	p.ok(first)
	p.ok(second)
	p.ok(p.request("2"))
	for _, done := range all {
		succeeds(t, done)
	}
}

func TestUntrustedServer(t *testing.T) {
	c := newClient(t, goServer(t, echo, nil).URL, Config{TLS: &tls.Config{RootCAs: x509.NewCertPool()}})
	_, ok := errors.AsType[*tls.CertificateVerificationError](fails(t, start(t.Context(), c, push("a")), ErrUnreachable))
	equal(t, "wraps the cause", ok, true)
}

func TestClientCertificate(t *testing.T) {
	stranger, err := simtls.New()
	must(t, err)
	for _, version := range []uint16{tls.VersionTLS12, tls.VersionTLS13} {
		s := goServer(t, echo, func(s *httptest.Server) {
			s.TLS.MaxVersion, s.TLS.ClientAuth = version, tls.RequireAnyClientCert
			s.TLS.VerifyConnection = func(state tls.ConnectionState) error {
				if !state.PeerCertificates[0].Equal(certificate().Leaf) {
					return errors.New("a stranger")
				}
				return nil
			}
		})
		post := func(cert tls.Certificate) <-chan outcome {
			config := &tls.Config{RootCAs: simtls.Pool(certificate()), Certificates: []tls.Certificate{cert}}
			return start(t.Context(), newClient(t, s.URL, Config{TLS: config}), push("a"))
		}
		succeeds(t, post(certificate()))
		err := fails(t, post(stranger), ErrUnreachable)
		if alert, ok := errors.AsType[*net.OpError](err); !ok || alert.Error() != "remote error: tls: bad certificate" {
			t.Errorf("%s: %q does not wrap the alert", tls.VersionName(version), err)
		}
	}
}

func TestServerWithoutHTTP2(t *testing.T) {
	s := goServer(t, echo, onlyHTTP1)
	wraps(t, fails(t, start(t.Context(), newClient(t, s.URL, Config{}), push("a")), ErrUnreachable), errNoHTTP2)

	c := newClient(t, s.URL, Config{FallbackHTTP1: true})
	succeeds(t, start(t.Context(), c, push("a")))
	s.Close()
	c.fallback.reconnect()
	_ = fails(t, start(t.Context(), c, push("a")), ErrUnreachable)
}

func TestMalformedHTTP1AnswerIsNotQuoted(t *testing.T) {
	s := goServer(t, func(w http.ResponseWriter, r *http.Request) {
		socket, _, _ := w.(http.Hijacker).Hijack()
		defer socket.Close()
		_, _ = io.WriteString(socket, r.URL.Path+"\r\n\r\n")
	}, onlyHTTP1)
	_ = fails(t, start(t.Context(), newClient(t, s.URL, Config{FallbackHTTP1: true}), push("a")), nil)
}

func splice(client net.Conn, target *httptest.Server) {
	defer client.Close()
	server, err := net.Dial("tcp", target.Listener.Addr().String())
	if err != nil {
		return
	}
	go func() {
		_, _ = io.Copy(server, client)
		server.Close()
	}()
	_, _ = io.Copy(client, server)
}

func setProxy(t *testing.T, proxy, except string) {
	for name, value := range map[string]string{"HTTPS_PROXY": proxy, "NO_PROXY": except} {
		t.Setenv(strings.ToLower(name), value)
		t.Setenv(name, value)
	}
}

// Only the proxy knows the name push.test, and takes it to mean loopback.
func TestHTTPSProxy(t *testing.T) {
	for name, adjust := range map[string]func(*httptest.Server){"HTTP/2": nil, "fallback": onlyHTTP1} {
		target := goServer(t, echo, adjust)
		tunnel := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			want := "Basic " + base64.StdEncoding.EncodeToString([]byte("me:@"+secret))
			if r.Method != http.MethodConnect || r.Host != "push.test:443" || r.Header.Get("Proxy-Authorization") != want {
				w.WriteHeader(http.StatusProxyAuthRequired)
				return
			}
			socket, _, _ := w.(http.Hijacker).Hijack()
			_, _ = io.WriteString(socket, "HTTP/1.1 200 Connection established\r\n\r\n")
			splice(socket, target)
		})
		plain := httptest.NewServer(tunnel)
		t.Cleanup(plain.Close)
		for scheme, proxy := range map[string]*httptest.Server{"": plain, "http://": plain, "https://": goServer(t, tunnel, onlyHTTP1)} {
			t.Run(name+" "+scheme, func(t *testing.T) {
				post := func(password string) <-chan outcome {
					setProxy(t, scheme+"me:"+password+"@"+proxy.Listener.Addr().String(), "")
					c := newClient(t, "https://push.test", Config{FallbackHTTP1: true})
					equal(t, "goes direct", c.dialer.proxy == nil, false)
					return start(t.Context(), c, push("a"))
				}
				succeeds(t, post("%40"+secret))
				equal(t, "names the status", strings.Contains(fails(t, post(secret), ErrUnreachable).Error(), "407"), true)
			})
		}
	}
}

func TestSOCKSProxy(t *testing.T) {
	target, proxy := goServer(t, echo, nil), listen(t)
	c := newClient(t, "https://push.test", Config{Proxy: &url.URL{Scheme: "socks5", User: url.UserPassword("me", "pw"), Host: proxy.listener.Addr().String()}})
	done := start(t.Context(), c, push("a"))
	socket := proxy.acceptTCP()
	for _, step := range [][2]string{
		{"\x05\x02\x00\x02", "\x05\x02"},
		{"\x01\x02me\x02pw", "\x01\x00"},
		{"\x05\x01\x00\x03\x09push.test\x01\xbb", "\x05\x00\x00\x01\x00\x00\x00\x00\x00\x00"},
	} {
		got := make([]byte, len(step[0]))
		_, err := io.ReadFull(socket, got)
		must(t, err)
		equal(t, "SOCKS message", string(got), step[0])
		_, err = io.WriteString(socket, step[1])
		must(t, err)
	}
	go splice(socket, target)
	succeeds(t, done)
}

func TestProxySettings(t *testing.T) {
	for _, bad := range []string{"ftp://localhost", "http://", "http://me:" + secret + "%@localhost", "http://me:" + secret + "/@localhost", "me:1#" + secret + "@localhost"} {
		setProxy(t, bad, "")
		if _, err := New("https://push.test", Config{}); err == nil || strings.Contains(err.Error(), secret) {
			t.Errorf("HTTPS_PROXY=%s: %v", bad, err)
		}
	}
	setProxy(t, "http://localhost:1", ".test")
	for _, endpoint := range []string{"https://push.test", "https://127.0.0.1:1"} {
		equal(t, endpoint+" goes direct", newClient(t, endpoint, Config{}).dialer.proxy == nil, true)
	}
}
