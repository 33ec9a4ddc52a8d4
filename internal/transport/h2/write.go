package h2

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"time"

	"golang.org/x/net/http2"
)

// batchBytes bounds one write, and with it how long the writer holds the mutex.
const batchBytes = 64 << 10

// batch is one write.
type batch struct {
	bytes.Buffer
	now time.Time
	// deadline is the earliest among its requests. The socket enforces it, so a
	// process that is frozen between framing and writing sends nothing late.
	deadline time.Time
	opened   []opening
}

// opening is where in a batch a stream begins.
type opening struct {
	streamID uint32
	offset   int
}

func (cn *conn) writeLoop() {
	defer close(cn.writerDone)
	var b batch
	for range cn.wake {
		// A woken goroutine runs next, when only one request is queued. Yielding
		// lets the other callers that are ready join the same write.
		runtime.Gosched()
		if !cn.writeAll(&b) {
			return
		}
	}
}

// writeAll writes until nothing is left, and reports whether more may follow.
func (cn *conn) writeAll(b *batch) bool {
	c := cn.client
	c.mu.Lock()
	defer c.unlock()
	for cn.err == nil {
		cn.fill(b)
		last := cn.retired && len(cn.streams) == 0
		if last {
			_ = cn.framer.WriteGoAway(0, http2.ErrCodeNo, nil)
		}
		cn.writing = cn.out.Len() > 0
		c.dispatch()
		if !cn.writing {
			return true
		}
		b.Reset()
		b.Buffer, cn.out = cn.out, b.Buffer

		c.unlock()
		_ = cn.socket.SetWriteDeadline(b.deadline)
		n, err := cn.socket.Write(b.Bytes())
		if last {
			_ = cn.socket.Close()
		}
		c.mu.Lock()

		if err != nil {
			cn.writeFailed(b, n, err)
		}
		if last {
			break
		}
	}
	c.dispatch()
	return false
}

// fill frames what flow control and the stream limit allow.
func (cn *conn) fill(b *batch) {
	c := cn.client
	b.now = time.Now()
	b.deadline = b.now.Add(c.limits.write)
	b.opened = b.opened[:0]

	cn.blocked = slices.DeleteFunc(cn.blocked, func(id uint32) bool {
		if cn.sendWindow <= 0 && len(cn.blocked) <= 2*len(cn.streams) {
			return false // nothing can be written, and few entries are stale
		}
		k := cn.streams[id]
		if k != nil && k.tooLate(b.now) {
			cn.reset(k, unanswered(context.DeadlineExceeded))
			cn.doubt()
			return true
		}
		return k == nil || cn.writeBody(b, k)
	})
	for !c.waiting.empty() && cn.hasRoom() && cn.out.Len() < batchBytes {
		k := c.waiting.popFront()
		switch size := k.headerBytes + cn.encoder.overhead(); {
		case k.tooLate(b.now):
			c.finish(k, unsent(context.DeadlineExceeded))
		case k.waitedTooLong(b.now, c.connectedAt):
			c.finish(k, ErrBusy)
		case size > cn.maxHeaderBytes:
			c.finish(k, headersTooLarge(size, cn.maxHeaderBytes))
		default:
			cn.open(b, k)
		}
	}
}

func (cn *conn) open(b *batch, k *call) {
	k.conn, k.streamID, k.window, k.unwritten = cn, cn.nextID, cn.streamWindow, k.request.Body
	cn.streams[k.streamID] = k
	cn.unused = 0
	if cn.nextID += 2; cn.nextID > maxStreamID {
		cn.retire()
	}
	b.opened = append(b.opened, opening{k.streamID, cn.out.Len()})
	b.include(k)

	block := cn.encoder.encode(&k.request)
	n := min(len(block), cn.maxFrameSize)
	_ = cn.framer.WriteHeaders(http2.HeadersFrameParam{
		StreamID:      k.streamID,
		BlockFragment: block[:n],
		EndHeaders:    n == len(block),
		EndStream:     len(k.unwritten) == 0,
	})
	for block = block[n:]; len(block) > 0; block = block[n:] {
		n = min(len(block), cn.maxFrameSize)
		_ = cn.framer.WriteContinuation(k.streamID, n == len(block), block[:n])
	}
	if !cn.writeBody(b, k) {
		cn.blocked = append(cn.blocked, k.streamID)
	}
}

// writeBody reports whether the whole body has been framed.
func (cn *conn) writeBody(b *batch, k *call) bool {
	for len(k.unwritten) > 0 {
		n := min(int64(len(k.unwritten)), int64(cn.maxFrameSize), k.window, cn.sendWindow)
		if n <= 0 || cn.out.Len() >= batchBytes {
			return false
		}
		_ = cn.framer.WriteData(k.streamID, n == int64(len(k.unwritten)), k.unwritten[:n])
		k.unwritten = k.unwritten[n:]
		k.window -= n
		cn.sendWindow -= n
		b.include(k)
	}
	return true
}

func (b *batch) include(k *call) {
	if !k.deadline.IsZero() && k.deadline.Before(b.deadline) {
		b.deadline = k.deadline
	}
}

// writeFailed takes back the streams that begin after the bytes written: TLS
// counts whole records, and a part of one cannot be decrypted. The reader gets a
// moment more, since answers and a GOAWAY may have arrived already.
func (cn *conn) writeFailed(b *batch, written int, err error) {
	cn.fail(err)
	for _, o := range slices.Backward(b.opened) {
		if k := cn.streams[o.streamID]; k != nil && o.offset >= written {
			cn.takeBack(k, err)
		}
	}
	_ = cn.socket.SetReadDeadline(time.Now().Add(cn.client.limits.lastWords))
}
