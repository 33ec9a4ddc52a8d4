package main

import (
	"bytes"
	"encoding/binary"
	"strconv"

	"golang.org/x/net/http2/hpack"
)

const (
	// A token holds its device's number, and a payload may hold its own after a '#'.
	numberDigits = 7
	// The arrival times of the payloads numbered from firstWatched are kept.
	firstWatched = 9_000_000
	unknown      = -1
)

// request is what the sink reads of a push.
type request struct {
	stream          uint32
	device, payload int
	// rightText says that the body has what SinkConfig.Texts asks for.
	rightText bool
}

// isDead picks neighbours, so that both platforms of a mixed registry have dead devices.
func isDead(device, percent int) bool { return device >= 0 && device%100 < percent }

func number(digits []byte) int {
	if len(digits) < numberDigits {
		return unknown
	}
	n, err := strconv.ParseUint(string(digits[:numberDigits]), 10, 32)
	if err != nil {
		return unknown
	}
	return int(n)
}

func numberAfter(body []byte, prefix string) int {
	_, rest, _ := bytes.Cut(body, []byte(prefix))
	return number(rest)
}

// readBody takes in a body that came in one frame, as small ones do.
func (r *request) readBody(body []byte, fcm bool, texts []string) {
	if r.payload = numberAfter(body, "#"); fcm {
		r.device = numberAfter(body, fcmTokenMiddle)
	}
	r.rightText = len(texts) == 0 || r.device != unknown && bytes.Contains(body, []byte(texts[r.device%len(texts)]))
}

// deviceInPath gives the number that ends :path in an HPACK block (RFC 7541). It steps over
// the other fields and keeps no table: a path that is new on a connection is always spelled out.
func deviceInPath(block []byte) int {
	for len(block) > 0 {
		var name int
		switch first := block[0]; {
		case first&0x80 != 0: // A whole field from the table.
			_, block = hpackInteger(block, 7)
			continue
		case first&0xe0 == 0x20: // A new size of the table.
			_, block = hpackInteger(block, 5)
			continue
		case first&0x40 != 0:
			name, block = hpackInteger(block, 6)
		default:
			name, block = hpackInteger(block, 4)
		}
		if name == 0 {
			_, _, block = hpackString(block)
		}
		value, huffman, rest := hpackString(block)
		if block = rest; name != 4 && name != 5 { // The static table's two entries for :path.
			continue
		}
		if huffman {
			path, _ := hpack.HuffmanDecodeToString(value) // A broken one has no number.
			value = []byte(path)
		}
		return number(value[max(len(value)-numberDigits, 0):])
	}
	return unknown
}

func hpackInteger(block []byte, prefixBits int) (value int, rest []byte) {
	limit := 1<<prefixBits - 1
	if value = int(block[0]) & limit; value < limit {
		return value, block[1:]
	}
	more, size := binary.Uvarint(block[1:])
	if size <= 0 || more > bufferBytes {
		return 0, nil
	}
	return value + int(more), block[1+size:]
}

func hpackString(block []byte) (value []byte, huffman bool, rest []byte) {
	if len(block) == 0 {
		return nil, false, nil
	}
	length, rest := hpackInteger(block, 7)
	length = min(length, len(rest))
	return rest[:length], block[0]&0x80 != 0, rest[length:]
}
