package h2

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

// eachProtocol runs a test against net/http's HTTP/2 server and its HTTP/1.1 one.
func eachProtocol(t *testing.T, test func(t *testing.T, serve func(http.HandlerFunc) *Client)) {
	for name, adjust := range map[string]func(*httptest.Server){"HTTP/2.0": nil, "HTTP/1.1": onlyHTTP1} {
		t.Run(name, func(t *testing.T) {
			test(t, func(handler http.HandlerFunc) *Client {
				s := goServer(t, func(w http.ResponseWriter, r *http.Request) {
					if r.Proto != name || r.Method != http.MethodPost {
						t.Errorf("got %s over %s", r.Method, r.Proto)
					}
					handler(w, r)
				}, adjust)
				return newClient(t, s.URL+"/base/", Config{FallbackHTTP1: true})
			})
		})
	}
}

func TestEveryCallerGetsItsOwnAnswer(t *testing.T) {
	eachProtocol(t, func(t *testing.T, serve func(http.HandlerFunc) *Client) {
		c := serve(echo)
		var callers sync.WaitGroup
		for caller := range 40 {
			callers.Go(func() {
				for i := range 10 {
					id := fmt.Sprint(caller, "-", i)
					body := bytes.Repeat([]byte(id), i*i*100)
					got, err := c.Post(t.Context(), Request{Path: "/a%2Fb/" + id, Headers: []Header{{"apns-id", id, IndexOnce}}, Body: body})
					if err != nil || got.Header("echo-id") != id || got.Header("echo-path") != "/base/a%2Fb/"+id || !bytes.Equal(got.Body, body) {
						t.Errorf("request %s: %v, headers %v, %d bytes", id, err, got.fields, len(got.Body))
					}
				}
			})
		}
		callers.Wait()
	})
}

func TestLongErrorPageKeepsItsStatus(t *testing.T) {
	eachProtocol(t, func(t *testing.T, serve func(http.HandlerFunc) *Client) {
		c := serve(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(http.StatusBadGateway)
			for {
				if _, err := io.WriteString(w, strings.Repeat("<p>", 1000)); err != nil {
					return
				}
			}
		})
		for range 3 {
			got, err := c.Post(within(t, patience), push("a"))
			must(t, err)
			equal(t, "status", got.Status, http.StatusBadGateway)
			equal(t, "body length", len(got.Body), maxAnswerBytes)
		}
	})
}

func TestAbortedRequestIsNotRepeated(t *testing.T) {
	eachProtocol(t, func(t *testing.T, serve func(http.HandlerFunc) *Client) {
		var seen atomic.Int32
		c := serve(func(http.ResponseWriter, *http.Request) {
			if seen.Add(1) > 1 {
				panic(http.ErrAbortHandler)
			}
		})
		r := push("a")
		r.Headers = append(r.Headers, Header{Name: "idempotency-key", Value: "1"})
		succeeds(t, start(t.Context(), c, r))
		_ = fails(t, start(t.Context(), c, r), nil)
		equal(t, "requests seen", seen.Load(), 2)
	})
}

func TestStalledBodyEndsAtTheDeadline(t *testing.T) {
	eachProtocol(t, func(t *testing.T, serve func(http.HandlerFunc) *Client) {
		reset := make(chan struct{})
		c := serve(func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); string(body) == "stall" {
				w.(http.Flusher).Flush()
				<-r.Context().Done()
				close(reset)
				panic(http.ErrAbortHandler)
			}
		})
		succeeds(t, start(t.Context(), c, push("a")))
		wraps(t, fails(t, start(within(t, 500*time.Millisecond), c, push("stall")), nil), context.DeadlineExceeded)
		receive(t, reset)
		succeeds(t, start(t.Context(), c, push("a")))
	})
}

func TestReconnectLetsRequestsInFlightFinish(t *testing.T) {
	eachProtocol(t, func(t *testing.T, serve func(http.HandlerFunc) *Client) {
		from, release := make(chan string, 1), make(chan struct{})
		c := serve(func(_ http.ResponseWriter, r *http.Request) {
			from <- r.RemoteAddr
			if strings.HasSuffix(r.URL.Path, "slow") {
				<-release
			}
		})
		slow := start(t.Context(), c, push("slow"))
		old := receive(t, from)
		c.Reconnect()
		succeeds(t, start(t.Context(), c, push("a")))
		equal(t, "same connection", receive(t, from) == old, false)
		close(release)
		succeeds(t, slow)
	})
}

func TestCloseEndsEveryRequest(t *testing.T) {
	eachProtocol(t, func(t *testing.T, serve func(http.HandlerFunc) *Client) {
		arrived := make(chan struct{})
		c := serve(func(_ http.ResponseWriter, r *http.Request) {
			_, _ = io.ReadAll(r.Body)
			close(arrived)
			<-r.Context().Done()
		})
		inFlight := start(t.Context(), c, push("a"))
		receive(t, arrived)
		c.Close()
		_ = fails(t, inFlight, nil)
		_ = fails(t, start(t.Context(), c, push("b")), ErrUnsent)
	})
}

func TestLargeBodyThroughSmallWindows(t *testing.T) {
	s := goServer(t, func(w http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, n, " ", len(r.Header.Get("Long")))
	}, func(s *httptest.Server) {
		s.Config.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 5000, MaxReceiveBufferPerConnection: 1 << 16, MaxReadFrameSize: 1 << 14, MaxDecoderHeaderTableSize: 100}
	})
	c := newClient(t, s.URL, Config{})
	var all []<-chan outcome
	for range 20 {
		all = append(all, start(t.Context(), c, Request{Path: "/", Headers: []Header{{Name: "long", Value: strings.Repeat("~", 40000)}}, Body: make([]byte, 100000)}))
	}
	for _, done := range all {
		equal(t, "bytes received", string(succeeds(t, done).Body), "100000 40000")
	}
}

func TestAnswersOutlastTheReceiveWindow(t *testing.T) {
	s := goServer(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(make([]byte, maxAnswerBytes)) }, nil)
	c := newClient(t, s.URL, Config{})
	for range connReceiveWindow/maxAnswerBytes + 10 {
		equal(t, "body length", len(succeeds(t, start(t.Context(), c, Request{Path: "/"})).Body), maxAnswerBytes)
	}
}

func TestPoolGrowsWithDemandUpToItsBound(t *testing.T) {
	const perConn, bound = 100, defaultMaxConns
	var conns, arrived atomic.Int32
	full := make(chan struct{})
	s := goServer(t, func(_ http.ResponseWriter, r *http.Request) {
		if arrived.Add(1) == perConn*bound {
			close(full)
		}
		select {
		case <-full:
		case <-r.Context().Done():
		}
	}, func(s *httptest.Server) {
		s.Config.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: perConn}
		s.Config.ConnContext = func(ctx context.Context, _ net.Conn) context.Context {
			conns.Add(1)
			return ctx
		}
	})
	c := newClient(t, s.URL, Config{})
	var all []<-chan outcome
	for range perConn*bound + 200 {
		all = append(all, start(t.Context(), c, Request{Path: "/"}))
	}
	for _, done := range all {
		succeeds(t, done)
	}
	equal(t, "connections", conns.Load(), bound)
}

// The server keeps the record: under cut connections, reconnects and deadlines it
// sees no request twice, none that was called unsent, and all that succeeded.
// Each caller overwrites its buffer at once, for the race detector to judge.
func TestOutcomesAreTrueUnderChaos(t *testing.T) {
	const callers, each = 50, 100
	var seen [callers * each]atomic.Int32
	var errs [callers * each]error
	s := goServer(t, func(w http.ResponseWriter, r *http.Request) {
		id, _ := strconv.Atoi(r.URL.Path[1:])
		seen[id].Add(1)
		if id%397 == 0 {
			w.Header().Set("Connection", "close") // a GOAWAY
		}
	}, func(s *httptest.Server) { s.Config.HTTP2 = &http.HTTP2Config{MaxConcurrentStreams: 10} })
	c := newClient(t, s.URL, Config{MaxConns: 3})
	var running sync.WaitGroup
	for caller := range callers {
		running.Go(func() {
			random, body := rand.New(rand.NewPCG(1, uint64(caller))), make([]byte, 200)
			for id := caller * each; id < (caller+1)*each; id++ {
				timeout := patience
				switch n := random.IntN(1000); {
				case n < 2:
					c.Reconnect()
				case n < 4:
					s.CloseClientConnections()
				case n < 50:
					timeout = time.Duration(n) * 200 * time.Microsecond
				}
				ctx, cancel := context.WithTimeout(t.Context(), timeout)
				_, errs[id] = c.Post(ctx, Request{Path: "/" + strconv.Itoa(id), Body: body})
				cancel()
				clear(body)
			}
		})
	}
	running.Wait()
	c.Close()
	s.Close()
	succeeded := 0
	for id, err := range errs {
		if n := seen[id].Load(); n > 1 || err == nil && n == 0 || errors.Is(err, ErrUnsent) && n > 0 {
			t.Errorf("request %d was seen %d times, and returned %v", id, n, err)
		}
		if err == nil {
			succeeded++
		}
	}
	if succeeded < len(errs)/2 {
		t.Errorf("only %d of %d succeeded", succeeded, len(errs))
	}
}

func TestInvalidRequestIsRefusedWithoutDialling(t *testing.T) {
	_, c := scripted(t, Config{})
	for _, path := range []string{"", secret, "/a b" + secret, "/\n" + secret, "/é" + secret, "/#" + secret, "/" + secret + "%2", "/%zz" + secret} {
		_ = fails(t, start(t.Context(), c, Request{Path: path}), ErrInvalidRequest)
	}
	for _, h := range []Header{
		{Name: "apns-topic", Value: secret + "\r\nx: y"}, {Name: "apns-topic", Value: " " + secret}, {Name: "apns-topic", Value: secret + "\t"},
		{Name: "apns-topic", Value: secret + "\x00x"}, {Name: "Apns-Topic"}, {Name: ":path"}, {Name: ""}, {Name: "connection"}, {Name: "content-length"},
	} {
		err := fails(t, start(t.Context(), c, Request{Path: "/", Headers: []Header{h}}), ErrInvalidRequest)
		equal(t, "names the header", strings.Contains(err.Error(), strconv.Quote(h.Name)), true)
	}
	for _, h := range []Header{{Name: "authorization: " + secret}, {Name: "long", Value: strings.Repeat(secret, maxHeaderBytes)}} {
		_ = fails(t, start(t.Context(), c, Request{Path: "/", Headers: []Header{h}}), ErrInvalidRequest)
	}
	await(t, c, func() bool { return c.cancelDial == nil })
}

func TestNewRefusesBadEndpoints(t *testing.T) {
	for _, url := range []string{"", "localhost", "http://localhost", "https://", "https://a:" + secret + "@localhost", "https://localhost?" + secret, "https://a:" + secret + "/@localhost"} {
		if _, err := New(url, Config{}); err == nil || strings.Contains(err.Error(), secret) {
			t.Errorf("New(%q) = %v", url, err)
		}
	}
}
