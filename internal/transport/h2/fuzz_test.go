package h2

import (
	"bytes"
	"errors"
	"io"
	"net"
	"testing"

	"golang.org/x/net/http2"
)

// FuzzRead plays any bytes to a connection with three open streams, one of them
// short of window. Each request must then be finished or queued, exactly once.
func FuzzRead(f *testing.F) {
	headers := func(fr *http2.Framer, id uint32, block string, end bool) error {
		return fr.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: []byte(block), EndHeaders: true, EndStream: end})
	}
	for _, seed := range []func(*http2.Framer) error{
		func(fr *http2.Framer) error {
			return errors.Join(headers(fr, 1, "\x88\x40\x01a\x01b", true), headers(fr, 3, "\x8c\xbe", false), fr.WriteDataPadded(3, true, []byte("{}"), []byte{0}))
		},
		func(fr *http2.Framer) error {
			return errors.Join(fr.WriteHeaders(http2.HeadersFrameParam{StreamID: 5, BlockFragment: []byte("\x08\x0310")}), fr.WriteContinuation(5, true, []byte("3")))
		},
		func(fr *http2.Framer) error {
			return errors.Join(fr.WriteRSTStream(1, http2.ErrCodeRefusedStream), fr.WriteGoAway(3, http2.ErrCodeNo, []byte("{}")), fr.WriteRSTStream(3, http2.ErrCodeInternal))
		},
		func(fr *http2.Framer) error {
			settings := []http2.Setting{streams(1), {ID: http2.SettingInitialWindowSize, Val: 1}, {ID: http2.SettingHeaderTableSize}, {ID: http2.SettingMaxFrameSize, Val: 1 << 20}}
			return errors.Join(fr.WriteSettings(settings...), fr.WriteWindowUpdate(0, 9), fr.WriteWindowUpdate(5, 9), fr.WritePing(false, [8]byte{}))
		},
	} {
		var frames bytes.Buffer
		must(f, seed(http2.NewFramer(&frames, nil)))
		f.Add(frames.Bytes())
	}

	f.Fuzz(func(t *testing.T, input []byte) {
		c, err := New("https://localhost", Config{})
		must(t, err)
		c.cancelDial = func() {} // so that it never dials
		client, server := net.Pipe()
		var all []*call
		c.mu.Lock()
		for _, size := range []int{0, 10, 100} {
			k := &call{request: Request{Path: "/", Body: make([]byte, size)}, done: make(chan struct{}, 2)}
			all = append(all, k)
			c.waiting.pushBack(k)
		}
		c.conns = append(c.conns, startConn(c, client, []http2.Setting{{ID: http2.SettingInitialWindowSize, Val: 50}}))
		c.unlock()
		_, err = server.Read(make([]byte, 1))
		must(t, err)
		c.running.Go(func() { _, _ = io.Copy(io.Discard, server) })
		_, _ = server.Write(input)
		server.Close()
		c.running.Wait()

		equal(t, "connections left", len(c.conns), 0)
		for _, k := range all {
			equal(t, "times finished", len(k.done), map[bool]int{false: 1}[k.queued])
			switch status := k.response.Status; {
			case k.queued, errors.Is(k.err, ErrUnsent):
				equal(t, "status of an unsent request", status, 0)
			case k.err == nil && (status < 200 || status > 999 || len(k.response.Body) > maxAnswerBytes):
				t.Fatalf("accepted status %d with %d bytes", status, len(k.response.Body))
			}
		}
	})
}
