package h2

import (
	"bufio"
	"bytes"
	"cmp"
	"math"
	"net"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

const (
	// The protocol's initial values.
	initialWindow    = 65535
	initialFrameSize = 16 << 10
	initialTableSize = 4096

	maxWindow   = math.MaxInt32
	maxStreamID = math.MaxInt32

	// assumedMaxStreams stands for "no limit", which no server means.
	assumedMaxStreams = 1000

	// A stream's window is above the cap on answers, so it is never topped up.
	streamReceiveWindow = 1 << 20
	connReceiveWindow   = 1 << 24
)

// conn is one connection. The client's mutex guards all but socket and the
// channels.
type conn struct {
	client     *Client
	socket     net.Conn
	wake       chan struct{}
	writerDone chan struct{}

	// framer writes to out, which cannot fail, so its write errors are ignored.
	framer  *http2.Framer
	out     bytes.Buffer
	encoder *headerEncoder
	decoder *hpack.Decoder
	block   headerBlock

	streams map[uint32]*call
	nextID  uint32
	blocked []uint32 // streams with body left to write, oldest first

	// The server's settings.
	maxStreams     int
	maxFrameSize   int
	maxHeaderBytes int
	streamWindow   int64

	sendWindow int64
	received   uint32 // since the last WINDOW_UPDATE

	writing   bool
	retired   bool // takes no more requests, and closes after the last answer
	dismissed bool // retired by the client's own choice
	suspect   bool // may be dead, so takes no requests until something is read
	refusing  bool // refused a stream, and has answered none since
	pinging   bool

	age, silent, unused time.Duration
	answersBefore       uint64

	goAway *GoAwayError
	err    error // the first failure
}

// startConn takes a socket whose handshake is done, and the server's settings.
func startConn(c *Client, socket net.Conn, settings []http2.Setting) *conn {
	cn := &conn{
		client:         c,
		socket:         socket,
		wake:           make(chan struct{}, 1),
		writerDone:     make(chan struct{}),
		encoder:        newHeaderEncoder(c.authority),
		streams:        make(map[uint32]*call),
		nextID:         1,
		maxStreams:     assumedMaxStreams,
		maxFrameSize:   initialFrameSize,
		maxHeaderBytes: math.MaxInt32,
		streamWindow:   initialWindow,
		sendWindow:     initialWindow,
		answersBefore:  c.answers,
	}
	cn.framer = http2.NewFramer(&cn.out, bufio.NewReaderSize(unlockingReader{cn}, initialFrameSize))
	cn.framer.SetMaxReadFrameSize(initialFrameSize)
	cn.framer.SetReuseFrames()
	cn.decoder = hpack.NewDecoder(initialTableSize, cn.block.add)
	cn.decoder.SetMaxStringLength(maxHeaderBytes)
	cn.applySettings(settings)
	cn.wakeWriter()
	c.running.Go(cn.writeLoop)
	c.running.Go(cn.readLoop)
	return cn
}

func (cn *conn) applySettings(settings []http2.Setting) {
	for _, s := range settings {
		value := min(s.Val, math.MaxInt32)
		switch s.ID {
		case http2.SettingMaxConcurrentStreams:
			cn.maxStreams = int(value)
		case http2.SettingMaxFrameSize:
			cn.maxFrameSize = int(value)
		case http2.SettingMaxHeaderListSize:
			cn.maxHeaderBytes = int(value)
		case http2.SettingHeaderTableSize:
			cn.encoder.setTableSize(value)
		case http2.SettingInitialWindowSize:
			for _, k := range cn.streams {
				k.window += int64(value) - cn.streamWindow
			}
			cn.streamWindow = int64(value)
		}
	}
	_ = cn.framer.WriteSettingsAck()
}

func (cn *conn) hasRoom() bool {
	if cn.retired || cn.suspect || cn.refusing && len(cn.streams) > 0 {
		return false
	}
	return len(cn.streams) < cn.maxStreams
}

// expectsRoom reports whether waiting is better than dialling. APNs allows one
// stream until it has seen a valid request.
func (cn *conn) expectsRoom() bool {
	return !cn.suspect && (cn.refusing || cn.maxStreams <= 1 && cn.age < cn.client.limits.warmUp)
}

func (cn *conn) wakeWriter() {
	select {
	case cn.wake <- struct{}{}:
	default:
	}
}

// detach frees a call's stream.
func (cn *conn) detach(k *call) {
	delete(cn.streams, k.streamID)
	k.conn = nil
	if cn.retired && len(cn.streams) == 0 {
		cn.wakeWriter()
	}
}

// reset finishes a call whose stream the server takes to be open.
func (cn *conn) reset(k *call, err error) {
	_ = cn.framer.WriteRSTStream(k.streamID, http2.ErrCodeCancel)
	cn.wakeWriter()
	cn.detach(k)
	cn.client.finish(k, err)
}

// takeBack handles a stream that is said to be unprocessed. One whose answer has
// begun was processed, whatever the server says now.
func (cn *conn) takeBack(k *call, cause error) {
	cn.detach(k)
	if k.response.Status != 0 {
		cn.client.finish(k, unanswered(cause))
		return
	}
	cn.client.requeue(k, cause)
}

func (cn *conn) retire() {
	cn.dismissed = cn.dismissed || !cn.retired
	cn.retired = true
	cn.wakeWriter()
}

// fail stops all writing.
func (cn *conn) fail(err error) {
	cn.err = cmp.Or(cn.err, err)
	cn.retired = true
	cn.wakeWriter()
}

// drop closes the socket, upon which the reader fails the open streams.
func (cn *conn) drop(err error) {
	cn.fail(err)
	cn.client.running.Go(func() { closeNow(cn.socket) })
}
