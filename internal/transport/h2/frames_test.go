package h2

import (
	"context"
	"errors"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2"
)

func TestStreamLimitIsObeyedAsItChangesAndWaitersKeepTheirOrder(t *testing.T) {
	s, c := scripted(t, Config{MaxConns: 1})
	all := enqueue(t, c, 6)
	p := s.accept(streams(1))
	first := p.request("0")
	p.quiet()
	p.set(streams(3))
	second, third := p.request("1"), p.request("2")
	p.quiet()
	p.set(streams(2))
	p.ok(first)
	p.quiet()
	p.ok(second)
	p.ok(third)
	for _, name := range []string{"3", "4", "5"} {
		p.ok(p.request(name))
	}
	for _, done := range all {
		succeeds(t, done)
	}
}

func TestWindowsAreObeyedAsTheyChange(t *testing.T) {
	window := func(n uint32) http2.Setting { return http2.Setting{ID: http2.SettingInitialWindowSize, Val: n} }
	s, c := scripted(t, Config{})
	done := start(t.Context(), c, Request{Path: "/", Body: make([]byte, initialWindow+30000)})
	p := s.accept(window(10))
	id := next[*http2.MetaHeadersFrame](p).StreamID
	expect := func(sizes ...int) {
		t.Helper()
		for _, size := range sizes {
			equal(t, "DATA length", len(next[*http2.DataFrame](p).Data()), size)
		}
		p.quiet()
	}
	expect(10)
	p.set(window(0)) // now -10
	must(t, p.WriteWindowUpdate(id, 15))
	expect(5)
	p.set(window(1 << 20))
	expect(initialFrameSize, initialFrameSize, initialFrameSize, initialWindow-15-3*initialFrameSize)
	p.SetMaxReadFrameSize(20000)
	p.set(http2.Setting{ID: http2.SettingMaxFrameSize, Val: 20000})
	must(t, p.WriteWindowUpdate(0, 1<<20))
	expect(20000, 10000)
	p.ok(id)
	succeeds(t, done)
}

func TestEarlyAnswerStopsTheBody(t *testing.T) {
	s, c := scripted(t, Config{})
	done := start(t.Context(), c, push("a"))
	p := s.accept(http2.Setting{ID: http2.SettingInitialWindowSize})
	id := next[*http2.MetaHeadersFrame](p).StreamID
	p.headers(id, http.StatusForbidden, true)
	equal(t, "status", receive(t, done).Status, http.StatusForbidden)
	equal(t, "stream reset", next[*http2.RSTStreamFrame](p).StreamID, id)
	p.set(http2.Setting{ID: http2.SettingInitialWindowSize, Val: 100})
	p.quiet()
}

func TestTableSizeChangesMidConnection(t *testing.T) {
	s, c := scripted(t, Config{})
	p := s.connect(c)
	p.serve(c, "a")
	p.set(http2.Setting{ID: http2.SettingHeaderTableSize})
	p.ReadMetaHeaders.SetMaxDynamicTableSize(0)
	p.serve(c, "b")
	p.serve(c, "c")
}

func TestHeadersOverTheServersLimitFailAlone(t *testing.T) {
	s, c := scripted(t, Config{})
	p := s.connect(c, http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: 1000})
	_ = fails(t, start(t.Context(), c, push(strings.Repeat("a", 800))), ErrInvalidRequest)
	p.serve(c, "b")
}

func TestAnswerWithEveryOptionalPart(t *testing.T) {
	s, c := scripted(t, Config{})
	done := start(t.Context(), c, push("a"))
	p := s.accept()
	id := p.request("a")
	p.headers(id, http.StatusEarlyHints, false)
	block := []byte("\x88\x00\x01a\x01b") // :status 200, a: b
	must(t, p.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: block[:3], PadLength: 3}))
	must(t, p.WriteContinuation(id, true, block[3:]))
	must(t, p.WriteRawFrame(0xfe, 0, id, []byte("unknown")))
	must(t, p.WriteDataPadded(id, false, []byte("he"), make([]byte, 9)))
	must(t, p.WriteData(id, false, []byte("llo")))
	must(t, p.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: []byte("\x00\x01a\x01c"), EndHeaders: true, EndStream: true}))
	got := succeeds(t, done)
	equal(t, "body", string(got.Body), "hello")
	equal(t, "header", got.Header("a"), "b")
	equal(t, "missing header", got.Header("b"), "")
}

func TestLateAnswerKeepsTheHeaderTableInStep(t *testing.T) {
	s, c := scripted(t, Config{MaxConns: 1})
	ctx, cancel := context.WithCancel(t.Context())
	done := start(ctx, c, push("a"))
	p := s.accept()
	id := p.request("a")
	cancel()
	wraps(t, fails(t, done, nil), context.Canceled)
	equal(t, "stream reset", next[*http2.RSTStreamFrame](p).StreamID, id)
	next[*http2.PingFrame](p)
	p.headers(id, http.StatusGone, true) // enters the table

	done = start(t.Context(), c, push("b"))
	p.headers(p.request("b"), http.StatusGone, true)
	equal(t, "status", receive(t, done).Status, http.StatusGone)
}

func TestGoAwayMovesOnlyUnprocessedRequests(t *testing.T) {
	s, c := scripted(t, Config{})
	all := enqueue(t, c, 4)
	old := s.accept()
	answered, lost := old.request("0"), old.request("1")
	old.request("2")
	old.request("3")
	reason := `{"reason":"Shutdown","path":"` + secret + `"}`
	must(t, old.WriteGoAway(1<<31-1, http2.ErrCodeNo, nil))
	must(t, old.WriteGoAway(lost, http2.ErrCodeNo, []byte(reason)))
	old.ok(answered)
	must(t, old.socket.Close())

	fresh := s.accept()
	fresh.ok(fresh.request("2"))
	fresh.ok(fresh.request("3"))
	succeeds(t, all[0])
	equal(t, "reason", goAwayText(t, fails(t, all[1], nil)), reason)
	succeeds(t, all[2])
	succeeds(t, all[3])
	fresh.quiet()
}

func goAwayText(t *testing.T, err error) string {
	t.Helper()
	goAway, ok := errors.AsType[*GoAwayError](err)
	if !ok {
		t.Fatalf("%q holds no GoAwayError", err)
	}
	return string(goAway.Debug)
}

func TestGoAwayAfterEveryRequestIsProgress(t *testing.T) {
	const n = maxRefusals + 3
	s, c := scripted(t, Config{})
	all := enqueue(t, c, n)
	for i := range n {
		p := s.accept()
		id := p.request(strconv.Itoa(i))
		p.ok(id)
		must(t, p.WriteGoAway(id, http2.ErrCodeNo, nil))
		p.closed()
		succeeds(t, all[i])
	}
}

func TestServerThatTurnsEveryConnectionAwayFailsTheWholeQueue(t *testing.T) {
	s, c := scripted(t, Config{})
	stopClock(c)
	all := enqueue(t, c, 20)
	for range maxBarrenConns {
		p := s.accept(streams(1))
		must(t, p.WriteGoAway(0, http2.ErrCodeNo, []byte("BadCertificate")))
		p.closed()
	}
	for _, done := range all {
		equal(t, "reason", goAwayText(t, fails(t, done, ErrUnsent)), "BadCertificate")
	}
}

func TestRefusedStreamGoesAgain(t *testing.T) {
	s, c := scripted(t, Config{})
	stopClock(c)
	all := enqueue(t, c, 2)
	p := s.accept()
	busy := p.request("0")
	must(t, p.WriteRSTStream(p.request("1"), http2.ErrCodeRefusedStream))
	p.quiet() // not while the server is busy
	p.ok(busy)
	p.ok(p.request("1"))
	succeeds(t, all[0])
	succeeds(t, all[1])

	done := start(t.Context(), c, push("hopeless"))
	for range maxRefusals {
		must(t, p.WriteRSTStream(p.request("hopeless"), http2.ErrCodeRefusedStream))
	}
	wraps(t, fails(t, done, ErrUnsent), errRefused)
	p.quiet()
}

func TestStreamFaultsFailOneRequestAndNeverRepeatIt(t *testing.T) {
	for name, fault := range map[string]func(p *peer, id uint32){
		"reset":                  func(p *peer, id uint32) { _ = p.WriteRSTStream(id, http2.ErrCodeInternal) },
		"reset without an error": func(p *peer, id uint32) { _ = p.WriteRSTStream(id, http2.ErrCodeNo) },
		"refused after a status": func(p *peer, id uint32) {
			p.headers(id, http.StatusOK, false)
			_ = p.WriteRSTStream(id, http2.ErrCodeRefusedStream)
		},
		"body first": func(p *peer, id uint32) {
			_ = p.WriteData(id, true, nil)
			next[*http2.RSTStreamFrame](p)
		},
		"bad status": func(p *peer, id uint32) {
			p.headers(id, 2000, true)
			next[*http2.RSTStreamFrame](p)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, c := scripted(t, Config{})
			done := start(t.Context(), c, push("a"))
			p := s.accept()
			fault(p, p.request("a"))
			_ = fails(t, done, nil)
			p.serve(c, "b")
		})
	}
}

func TestConnectionFaultsEndTheConnection(t *testing.T) {
	for name, fault := range map[string]func(p *peer){
		"closed":          func(p *peer) { _ = p.socket.CloseWrite() },
		"not HTTP/2":      func(p *peer) { _, _ = p.socket.Write([]byte("HTTP/1.1 502 Bad Gateway\r\n\r\n")) },
		"window overflow": func(p *peer) { _ = p.WriteWindowUpdate(0, maxWindow) },
		"bad setting":     func(p *peer) { _ = p.WriteSettings(http2.Setting{ID: http2.SettingMaxFrameSize}) },
		"push": func(p *peer) {
			_ = p.WritePushPromise(http2.PushPromiseParam{StreamID: 1, PromiseID: 2, EndHeaders: true})
		},
		"bad HPACK": func(p *peer) {
			_ = p.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: []byte{0xfe}, EndHeaders: true})
		},
		"endless headers": func(p *peer) {
			_ = p.WriteHeaders(http2.HeadersFrameParam{StreamID: 1})
			for range 200 {
				_ = p.WriteContinuation(1, false, []byte(strings.Repeat("\x88", 1000)))
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, c := scripted(t, Config{})
			stopClock(c)
			done := start(t.Context(), c, push("a"))
			p := s.accept()
			p.request("a")
			fault(p)
			_ = fails(t, done, nil)
			p.closed()
			s.connect(c)
		})
	}
}

func TestConnectionRetiresBeforeItsStreamIDsRunOut(t *testing.T) {
	s, c := scripted(t, Config{})
	old := s.connect(c)
	c.mu.Lock()
	c.conns[0].nextID = 1<<31 - 1
	c.mu.Unlock()
	last := start(t.Context(), c, push("last"))
	id := old.request("last")
	equal(t, "stream id", id, 1<<31-1)
	s.connect(c)
	old.ok(id)
	succeeds(t, last)
	next[*http2.GoAwayFrame](old)
	old.closed()
}
