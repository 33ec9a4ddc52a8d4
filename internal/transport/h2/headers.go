package h2

import (
	"bytes"
	"encoding/binary"
	"strconv"

	"golang.org/x/net/http2/hpack"
)

// headerEncoder writes a connection's header blocks. Successive requests differ
// in few fields, so it remembers the bytes of the field at each position.
type headerEncoder struct {
	authority string
	hpack     *hpack.Encoder
	block     bytes.Buffer
	indexed   map[string]bool // names of IndexOnce headers that had their turn
	memos     []memo
	// tableVersion rises with each change to the table, which shifts its indexes.
	tableVersion uint64
}

type memo struct {
	header       Header
	encoded      []byte
	tableVersion uint64
}

// fixedFields are the pseudo-headers before :path.
const fixedFields = 3

func newHeaderEncoder(authority string) *headerEncoder {
	e := &headerEncoder{authority: authority, indexed: make(map[string]bool), tableVersion: 1}
	e.hpack = hpack.NewEncoder(&e.block)
	return e
}

func (e *headerEncoder) setTableSize(size uint32) {
	e.hpack.SetMaxDynamicTableSize(size)
	e.tableVersion++
}

// overhead is what the pseudo-headers, but for the path's value, add to a
// request's header bytes.
func (e *headerEncoder) overhead() int {
	return len(":methodPOST:schemehttps:authority:path") + len(e.authority) + (fixedFields+1)*fieldOverhead
}

// encode returns a block that is valid until the next call.
func (e *headerEncoder) encode(r *Request) []byte {
	e.block.Reset()
	for len(e.memos) < fixedFields+len(r.Headers) {
		e.memos = append(e.memos, memo{})
	}
	e.write(&e.memos[0], Header{Name: ":method", Value: "POST"})
	e.write(&e.memos[1], Header{Name: ":scheme", Value: "https"})
	e.write(&e.memos[2], Header{Name: ":authority", Value: e.authority})
	e.writePath(r.Path)
	for i, h := range r.Headers {
		e.write(&e.memos[fixedFields+i], h)
	}
	return e.block.Bytes()
}

// writePath writes a literal without indexing, which leaves the table alone. It
// skips Huffman coding, which costs more on a token than the bytes it saves.
func (e *headerEncoder) writePath(path string) {
	const staticPathIndex, lengthPrefixMax = 4, 127
	head := append(e.block.AvailableBuffer(), staticPathIndex, byte(min(len(path), lengthPrefixMax)))
	if len(path) >= lengthPrefixMax {
		head = binary.AppendUvarint(head, uint64(len(path)-lengthPrefixMax))
	}
	e.block.Write(head)
	e.block.WriteString(path)
}

func (e *headerEncoder) write(m *memo, h Header) {
	if m.tableVersion == e.tableVersion && m.header == h {
		e.block.Write(m.encoded)
		return
	}
	literal := h.Indexing != IndexAlways
	if h.Indexing == IndexOnce && !e.indexed[h.Name] {
		e.indexed[h.Name], literal = true, false
	}
	start := e.block.Len()
	_ = e.hpack.WriteField(hpack.HeaderField{Name: h.Name, Value: h.Value, Sensitive: literal})
	encoded := e.block.Bytes()[start:]
	// 01xxxxxx adds an entry and 001xxxxx resizes the table: neither may be replayed.
	if 0x20 <= encoded[0] && encoded[0] < 0x80 {
		e.tableVersion++
		return
	}
	*m = memo{header: h, encoded: append(m.encoded[:0], encoded...), tableVersion: e.tableVersion}
}

// headerBlock collects the header block that is being read.
type headerBlock struct {
	endsStream bool
	status     int // zero if missing or malformed
	fields     []field
	// Both sizes are capped: a few bytes can expand to many, and many to none.
	wireBytes, decodedBytes int
}

func (b *headerBlock) add(f hpack.HeaderField) {
	b.decodedBytes += int(f.Size())
	switch {
	case b.decodedBytes > maxHeaderBytes:
	case f.Name == ":status":
		if status, err := strconv.Atoi(f.Value); err == nil && len(f.Value) == 3 && status >= 100 {
			b.status = status
		}
	default:
		b.fields = append(b.fields, field{f.Name, f.Value})
	}
}
