package h2

import (
	"bytes"
	"context"
	"net"
	"os"
	"testing"
	"time"

	"golang.org/x/net/http2"
)

func noDial(t *testing.T, c *Client, conns int) {
	t.Helper()
	c.mu.Lock()
	defer c.mu.Unlock()
	equal(t, "dialling", c.cancelDial != nil, false)
	equal(t, "connections", len(c.conns), conns)
}

func TestOneStreamAtFirstOpensNoMoreConnections(t *testing.T) {
	s, c := scripted(t, Config{})
	stopClock(c)
	enqueue(t, c, 50)
	p := s.accept(streams(1))
	p.request("0")
	p.quiet()
	noDial(t, c, 1)

	// A server that stays at one stream gets one more connection at a time.
	pass(c, c.limits.warmUp)
	second := s.accept(streams(1))
	second.request("1")
	second.quiet()
	noDial(t, c, 2)
}

func TestBlackHoleIsLeftAtOnceAndThenDropped(t *testing.T) {
	s, c := scripted(t, Config{})
	stopClock(c)
	hole := s.connect(c)
	done := start(within(t, 300*time.Millisecond), c, push("lost"))
	id := hole.request("lost")
	wraps(t, fails(t, done, nil), context.DeadlineExceeded)
	equal(t, "stream reset", next[*http2.RSTStreamFrame](hole).StreamID, id)
	next[*http2.PingFrame](hole)

	fresh := s.connect(c)
	pass(c, c.limits.pingTimeout+time.Second)
	hole.closed()
	fresh.serve(c, "a")
}

func TestSilenceEndsARequestWithoutADeadline(t *testing.T) {
	s, c := scripted(t, Config{})
	c.limits.tick, c.limits.pingBusy, c.limits.pingTimeout = 10*time.Millisecond, 200*time.Millisecond, 50*time.Millisecond
	done := start(t.Context(), c, push("a"))
	s.accept()
	wraps(t, fails(t, done, nil), errNoPingAck)
}

func TestSlowServerThatAnswersPingsIsKept(t *testing.T) {
	s, c := scripted(t, Config{})
	stopClock(c)
	done := start(t.Context(), c, push("a"))
	p := s.accept()
	id := p.request("a")
	for range 3 {
		pass(c, c.limits.pingBusy+time.Second)
		must(t, p.WritePing(true, next[*http2.PingFrame](p).Data))
		p.quiet()
	}
	p.ok(id)
	succeeds(t, done)
}

// twoIdleConns returns the oldest connection and a spare.
func twoIdleConns(t *testing.T, s *script, c *Client) (oldest, spare *peer) {
	all := enqueue(t, c, 3)
	oldest = s.accept(streams(2))
	first, second := oldest.request("0"), oldest.request("1")
	spare = s.accept(streams(2))
	spare.ok(spare.request("2"))
	oldest.ok(first)
	oldest.ok(second)
	for _, done := range all {
		succeeds(t, done)
	}
	return oldest, spare
}

func TestDeadConnectionCastsDoubtOnTheSpares(t *testing.T) {
	s, c := scripted(t, Config{})
	stopClock(c)
	oldest, spare := twoIdleConns(t, s, c)
	done := start(t.Context(), c, push("lost"))
	oldest.request("lost")
	pass(c, c.limits.pingBusy+c.limits.pingTimeout+time.Second)
	wraps(t, fails(t, done, nil), errNoPingAck)
	next[*http2.PingFrame](spare)
	s.connect(c)
}

func TestIdlePoolIsPingedAndShrinks(t *testing.T) {
	s, c := scripted(t, Config{})
	stopClock(c)
	oldest, spare := twoIdleConns(t, s, c)
	pass(c, c.limits.pingIdle+time.Second)
	for _, p := range []*peer{oldest, spare} {
		must(t, p.WritePing(true, next[*http2.PingFrame](p).Data))
		p.quiet()
	}
	pass(c, c.limits.closeSpare-c.limits.pingIdle)
	next[*http2.GoAwayFrame](spare)
	spare.closed()
	oldest.serve(c, "a")

	pass(c, c.limits.pingIdle+c.limits.pingTimeout+2*time.Second)
	oldest.closed()
}

// frozen is a context as a thawed process finds it: its timer has yet to fire.
type frozen struct {
	context.Context
	deadline time.Time
}

func (f frozen) Deadline() (time.Time, bool) { return f.deadline, true }

func TestNothingIsWrittenAfterItsDeadline(t *testing.T) {
	expire := func(t *testing.T) (context.Context, func()) {
		timer := within(t, 300*time.Millisecond)
		deadline, _ := timer.Deadline()
		return frozen{t.Context(), deadline}, func() { <-timer.Done() }
	}
	t.Run("before Post", func(t *testing.T) {
		s, c := scripted(t, Config{})
		p := s.connect(c)
		wraps(t, fails(t, start(frozen{t.Context(), time.Now()}, c, push("late")), ErrUnsent), context.DeadlineExceeded)
		p.quiet()
	})
	t.Run("in the queue", func(t *testing.T) {
		s, c := scripted(t, Config{MaxConns: 1})
		p := s.connect(c)
		p.set(streams(0))
		ctx, wait := expire(t)
		done := start(ctx, c, push("late"))
		wait()
		p.set(streams(1))
		wraps(t, fails(t, done, ErrUnsent), context.DeadlineExceeded)
		p.quiet()
	})
	t.Run("waiting for a window", func(t *testing.T) {
		s, c := scripted(t, Config{})
		p := s.connect(c)
		p.set(http2.Setting{ID: http2.SettingInitialWindowSize})
		ctx, wait := expire(t)
		done := start(ctx, c, push("late"))
		id := next[*http2.MetaHeadersFrame](p).StreamID
		wait()
		must(t, p.WriteWindowUpdate(id, 100))
		next[*http2.RSTStreamFrame](p)
		wraps(t, fails(t, done, nil), context.DeadlineExceeded)
	})
	t.Run("between framing and writing", func(t *testing.T) {
		c, server := piped(t)
		ctx, _ := expire(t)
		wraps(t, fails(t, start(ctx, c, push("late")), ErrUnsent), context.DeadlineExceeded)
		n, _ := server.Read(make([]byte, 1))
		equal(t, "bytes written", n, 0)
	})
}

// piped gives a client one connection with no buffer, so that a write lasts until
// the test reads. The server behind it never completes another handshake.
func piped(t *testing.T) (*Client, net.Conn) {
	_, c := scripted(t, Config{MaxConns: 1})
	stopClock(c)
	c.limits.lastWords = 0
	client, server := net.Pipe()
	must(t, server.SetDeadline(time.Now().Add(patience)))
	c.mu.Lock()
	c.conns = append(c.conns, startConn(c, client, nil))
	c.unlock()
	_, err := http2.ReadFrameHeader(server)
	must(t, err)
	return c, server
}

func TestStalledWriteEndsTheConnection(t *testing.T) {
	c, server := piped(t)
	c.mu.Lock()
	c.limits.write = 300 * time.Millisecond
	c.mu.Unlock()
	done := start(t.Context(), c, push("a"))
	_, err := server.Read(make([]byte, 1))
	must(t, err)
	wraps(t, fails(t, done, nil), os.ErrDeadlineExceeded)
}

func TestWaitingRequestsShareOneWrite(t *testing.T) {
	c, server := piped(t)
	start(t.Context(), c, push("first"))
	await(t, c, func() bool { return len(c.conns[0].streams) == 1 })
	enqueue(t, c, 100)
	buffer := make([]byte, batchBytes)
	_, err := server.Read(buffer)
	must(t, err)
	n, err := server.Read(buffer)
	must(t, err)
	frames := 0
	for reader := bytes.NewReader(buffer[:n]); reader.Len() > 0; frames++ {
		_, err := http2.NewFramer(nil, reader).ReadFrame()
		must(t, err)
	}
	equal(t, "frames in one write", frames, 200)
}

func TestContextThatEndsInTheQueueIsUnsent(t *testing.T) {
	s, c := scripted(t, Config{MaxConns: 1})
	p := s.connect(c)
	p.set(streams(0))
	ctx := within(t, 50*time.Millisecond)
	var all []<-chan outcome
	for range 1000 {
		all = append(all, start(ctx, c, push("late")))
	}
	for _, done := range all {
		wraps(t, fails(t, done, ErrUnsent), context.DeadlineExceeded)
	}
	p.set(streams(1))
	p.serve(c, "a")
}
