package main

import (
	"bufio"
	"fmt"
	"net"
	"strings"
	"time"

	"golang.org/x/net/http2"
)

const bufferBytes = 64 << 10

// reply is an answer's header block in HPACK, and its body.
type reply struct{ header, body []byte }

// provider is one of the sink's two ports.
type provider struct {
	fcm bool
	// streams is the limit that the real service is reported to have.
	streams        uint32
	accepted, dead reply
}

func providers() (apns, fcm provider) {
	id := "\x00\x07apns-id\x24" + strings.Repeat("0", 36)
	apns = provider{
		streams: 1000, accepted: reply{header: []byte("\x88" + id)},
		dead: reply{[]byte("\x08\x03410" + id), fmt.Appendf(nil, `{"reason":"Unregistered","timestamp":%d}`, time.Now().UnixMilli())},
	}
	fcm = provider{
		fcm: true, streams: 100,
		accepted: reply{[]byte("\x88"), []byte(`{"name": "projects/simulated-project/messages/0:1500415314455276%31bd1c9631bd1c96"}`)},
		dead: reply{[]byte("\x8d"), []byte(`{"error": {"code": 404, "message": "Requested entity was not found.", "status": "NOT_FOUND",
			"details": [{"@type": "type.googleapis.com/google.firebase.fcm.v1.FcmError", "errorCode": "UNREGISTERED"}]}}`)},
	}
	return apns, fcm
}

// sink stands for APNs and FCM. It reads frames and decodes no header but the path,
// since a costly sink would flatter the ratio.
type sink struct {
	SinkConfig
	arrivals
}

func (s *sink) accept(listener net.Listener, as provider) {
	for {
		socket, err := listener.Accept()
		if err != nil {
			return
		}
		go s.serve(socket, as)
	}
}

// burst is the requests of one read, which are answered in one write.
type burst struct {
	at       time.Time
	requests []request
	received uint32
	// pings and settings are to be acknowledged.
	pings    [][8]byte
	settings int
}

func (s *sink) serve(socket net.Conn, as provider) {
	defer socket.Close()
	bursts := make(chan burst, 1<<14)
	defer close(bursts)
	go s.answer(socket, as, bursts)

	in := bufio.NewReaderSize(socket, bufferBytes)
	if _, err := in.Discard(len(http2.ClientPreface)); err != nil {
		return
	}
	var b burst
	open := map[uint32]request{}
	for {
		frame, err := http2.ReadFrameHeader(in)
		if err != nil {
			return
		}
		body, err := in.Peek(int(frame.Length))
		if err != nil {
			return
		}
		switch {
		case frame.Type == http2.FrameHeaders:
			r := request{stream: frame.StreamID, device: unknown, payload: unknown}
			if !as.fcm {
				r.device = deviceInPath(body)
			}
			open[r.stream] = r
		case frame.Type == http2.FrameData:
			b.received += frame.Length
			r := open[frame.StreamID]
			if len(body) > 0 {
				r.readBody(body, as.fcm, s.Texts)
			}
			if frame.Flags.Has(http2.FlagDataEndStream) {
				b.requests = append(b.requests, r)
				delete(open, r.stream)
			} else {
				open[r.stream] = r
			}
		case frame.Type == http2.FramePing && !frame.Flags.Has(http2.FlagPingAck):
			b.pings = append(b.pings, [8]byte(body))
		case frame.Type == http2.FrameSettings && !frame.Flags.Has(http2.FlagSettingsAck):
			b.settings++
		}
		_, _ = in.Discard(len(body)) // It is in the buffer.
		if in.Buffered() == 0 {
			b.at = time.Now()
			s.record(b.requests, s.ByPayload, b.at)
			bursts <- b
			b = burst{}
		}
	}
}

// answer ignores write errors: the reader meets the same one, and ends.
func (s *sink) answer(socket net.Conn, as provider, bursts <-chan burst) {
	out := bufio.NewWriterSize(socket, bufferBytes)
	framer := http2.NewFramer(out, nil)
	_ = framer.WriteSettings(http2.Setting{ID: http2.SettingMaxConcurrentStreams, Val: as.streams})
	_ = framer.WriteWindowUpdate(0, 1<<24)
	_ = out.Flush()

	var received uint32
	for b := range bursts {
		if wait := time.Until(b.at.Add(s.Delay)); wait > 0 && len(b.requests) > 0 {
			_ = out.Flush()
			time.Sleep(wait)
		}
		for range b.settings {
			_ = framer.WriteSettingsAck()
		}
		for _, ping := range b.pings {
			_ = framer.WritePing(true, ping)
		}
		for _, r := range b.requests {
			reply := as.accepted
			if isDead(r.device, s.DeadPercent) {
				reply = as.dead
			}
			_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: r.stream, BlockFragment: reply.header, EndHeaders: true, EndStream: reply.body == nil})
			if reply.body != nil {
				_ = framer.WriteData(r.stream, true, reply.body)
			}
		}
		if received += b.received; received > 1<<20 {
			_ = framer.WriteWindowUpdate(0, received)
			received = 0
		}
		if len(bursts) == 0 {
			_ = out.Flush()
		}
	}
}
