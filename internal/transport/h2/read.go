package h2

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"golang.org/x/net/http2"
)

// maxUnwrittenBytes stops a server that asks for acknowledgements and reads none.
const maxUnwrittenBytes = 1 << 20

// unlockingReader lets the reader hold the mutex except while it waits for the
// socket. So a run of answers takes the mutex once and wakes a writer once.
type unlockingReader struct{ cn *conn }

func (r unlockingReader) Read(p []byte) (int, error) {
	cn, c := r.cn, r.cn.client
	if cn.out.Len() > 0 || len(cn.blocked) > 0 && cn.sendWindow > 0 {
		cn.wakeWriter()
	}
	c.dispatch()
	c.unlock()
	n, err := cn.socket.Read(p)
	c.mu.Lock()
	if n > 0 {
		cn.silent, cn.pinging, cn.suspect = 0, false, false
	}
	return n, err
}

func (cn *conn) readLoop() {
	c := cn.client
	c.mu.Lock()
	cn.fail(cn.readFrames())
	c.unlock()

	// The writer may yet find that some streams never left.
	closeNow(cn.socket)
	<-cn.writerDone

	c.mu.Lock()
	defer c.unlock()
	cause := fmt.Errorf("connection lost: %w", cn.err)
	if cn.goAway != nil {
		cause = cn.goAway
	}
	err := unanswered(cause)
	for _, k := range cn.streams {
		cn.detach(k)
		c.finish(k, err)
	}
	c.remove(cn, cause)
}

func (cn *conn) readFrames() error {
	for cn.out.Len() <= maxUnwrittenBytes {
		frame, err := cn.framer.ReadFrame()
		if err != nil {
			return err
		}
		if err := cn.handle(frame); err != nil {
			return err
		}
	}
	return protocolError("it sends without reading")
}

// handle returns an error that ends the connection. Frames for a stream that is
// gone are normal: they crossed its reset.
func (cn *conn) handle(frame http2.Frame) error {
	switch f := frame.(type) {
	case *http2.HeadersFrame:
		cn.block = headerBlock{endsStream: f.StreamEnded(), fields: cn.block.fields[:0]}
		return cn.onHeaderFragment(f.StreamID, f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.ContinuationFrame:
		return cn.onHeaderFragment(f.StreamID, f.HeaderBlockFragment(), f.HeadersEnded())
	case *http2.DataFrame:
		cn.onData(f)
	case *http2.RSTStreamFrame:
		cn.onReset(f)
	case *http2.WindowUpdateFrame:
		return cn.onWindowUpdate(f)
	case *http2.SettingsFrame:
		if !f.IsAck() {
			settings, err := readSettings(f)
			if err != nil {
				return err
			}
			cn.applySettings(settings)
		}
	case *http2.PingFrame:
		if !f.IsAck() {
			_ = cn.framer.WritePing(true, f.Data)
		}
	case *http2.GoAwayFrame:
		cn.onGoAway(f)
	case *http2.PushPromiseFrame:
		return protocolError("a push, though pushes are disabled")
	}
	return nil
}

func (cn *conn) onHeaderFragment(streamID uint32, fragment []byte, last bool) error {
	b := &cn.block
	if b.wireBytes += len(fragment) + 1; b.wireBytes > 2*maxHeaderBytes {
		return protocolError("an endless header block")
	}
	_, err := cn.decoder.Write(fragment)
	if err == nil && last {
		err = cn.decoder.Close()
	}
	if err != nil {
		return protocolError("a header block that cannot be decoded")
	}
	k := cn.streams[streamID]
	if !last || k == nil {
		return nil
	}
	switch {
	case k.response.Status != 0: // trailers
	case b.status == 0, b.status < 200 && b.endsStream:
		cn.reset(k, protocolError("an answer without a valid status"))
		return nil
	case b.status >= 200:
		k.response.Status = b.status
		k.response.fields = append([]field(nil), b.fields...)
	}
	if b.endsStream {
		cn.answered(k, true)
	}
	return nil
}

func (cn *conn) onData(f *http2.DataFrame) {
	if cn.received += f.Length; cn.received >= connReceiveWindow/2 {
		_ = cn.framer.WriteWindowUpdate(0, cn.received)
		cn.received = 0
	}
	k := cn.streams[f.StreamID]
	if k == nil {
		return
	}
	if k.response.Status == 0 {
		cn.reset(k, protocolError("a body before its headers"))
		return
	}
	data, room := f.Data(), maxAnswerBytes-len(k.response.Body)
	k.response.Body = append(k.response.Body, data[:min(len(data), room)]...)
	if f.StreamEnded() || len(data) > room {
		cn.answered(k, f.StreamEnded())
	}
}

func (cn *conn) answered(k *call, ended bool) {
	c := cn.client
	c.answers++
	c.barrenConns = 0
	cn.refusing = false
	if !ended || len(k.unwritten) > 0 {
		cn.reset(k, nil)
		return
	}
	cn.detach(k)
	c.finish(k, nil)
}

func (cn *conn) onReset(f *http2.RSTStreamFrame) {
	switch k := cn.streams[f.StreamID]; {
	case k == nil:
	case f.ErrCode == http2.ErrCodeRefusedStream:
		cn.refusing = true
		cn.takeBack(k, errRefused)
	default:
		cn.detach(k)
		cn.client.finish(k, unanswered(fmt.Errorf("the server reset the stream with %v", f.ErrCode)))
	}
}

func (cn *conn) onWindowUpdate(f *http2.WindowUpdateFrame) error {
	window := &cn.sendWindow
	if f.StreamID != 0 {
		k := cn.streams[f.StreamID]
		if k == nil {
			return nil
		}
		window = &k.window
	}
	if *window += int64(f.Increment); *window > maxWindow {
		return protocolError("a flow-control window overflowed")
	}
	return nil
}

func (cn *conn) onGoAway(f *http2.GoAwayFrame) {
	// Of several, the one that gives a reason counts.
	if cn.goAway == nil || f.ErrCode != http2.ErrCodeNo || len(f.DebugData()) > 0 {
		cn.goAway = readGoAway(f)
	}
	cn.retired = true
	cn.wakeWriter()
	newestFirst := func(a, b uint32) int { return cmp.Compare(b, a) }
	for _, id := range slices.SortedFunc(maps.Keys(cn.streams), newestFirst) {
		if id > f.LastStreamID {
			cn.takeBack(cn.streams[id], cn.goAway)
		}
	}
}

func readGoAway(f *http2.GoAwayFrame) *GoAwayError {
	return &GoAwayError{Code: f.ErrCode, Debug: bytes.Clone(f.DebugData())}
}

func readSettings(f *http2.SettingsFrame) ([]http2.Setting, error) {
	settings := make([]http2.Setting, f.NumSettings())
	for i := range settings {
		settings[i] = f.Setting(i)
		if settings[i].Valid() != nil {
			return nil, protocolError("an invalid " + settings[i].ID.String())
		}
	}
	return settings, nil
}
