package payload

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// cacheBytes bounds a cache's keys and bodies together.
const cacheBytes = 256 << 10

// Cache keeps what a sender has rendered, so that a campaign's content is read once
// a second and not once a push. It forgets everything each second, which keeps a
// rendered time to live true and needs no other eviction. The zero value is ready.
type Cache[T any] struct {
	mu      sync.RWMutex
	second  int64
	size    int
	entries map[string]*Rendered[T]
}

// Rendered is content in a provider's format. It is shared, and must not be changed.
type Rendered[T any] struct {
	Body []byte
	// Details is what else the sender derives from the content.
	Details T
	// receipts are the offsets in Body of the first push's receipt.
	receipts []int
}

// contents keeps parsed content off the stack of each send, which it would double.
var contents = sync.Pool{New: func() any { return new(Content) }}

// Get returns what render makes of m. Of m, render may use only what is the same
// for a campaign's pushes, and the length of the address, given as addressSize.
func (c *Cache[T]) Get(m *outbox.Message, now time.Time, addressSize int, render func(*Content) ([]byte, T, error)) (*Rendered[T], error) {
	var buffer [384]byte // A larger one would double the stack of each send.
	key := appendKey(buffer[:0], m, addressSize)
	c.mu.RLock()
	r, current, full := c.entries[string(key)], c.second == now.Unix(), c.size > cacheBytes
	c.mu.RUnlock()
	if r != nil && current {
		return r, nil
	}

	content := contents.Get().(*Content)
	defer func() {
		*content = Content{}
		contents.Put(content)
	}()
	err := content.parse(m)
	if err != nil {
		return nil, err
	}
	r = new(Rendered[T])
	if r.Body, r.Details, err = render(content); err != nil {
		return nil, err
	}
	// A payload that names an address is right for that address alone.
	if current && full || content.address != "" || len(key) > cacheBytes/8 || !isPlain(m.Receipt) {
		return r, nil
	}
	r.receipts = receiptOffsets(r.Body, m.Receipt)
	c.put(string(key), r, now.Unix())
	return r, nil
}

func (c *Cache[T]) put(key string, r *Rendered[T], second int64) {
	const overhead = 256
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.second != second {
		c.second, c.size, c.entries = second, 0, map[string]*Rendered[T]{}
	}
	if c.size <= cacheBytes {
		c.entries[key] = r
		c.size += len(key) + len(r.Body) + overhead
	}
}

// AppendBody appends the body with a push's own receipt in it.
func (r *Rendered[T]) AppendBody(to []byte, receipt string) []byte {
	start := len(to)
	to = append(to, r.Body...)
	for _, offset := range r.receipts {
		copy(to[start+offset:], receipt)
	}
	return to
}

// isPlain reports whether a JSON string holds text as it is.
func isPlain(text string) bool {
	for i := range len(text) {
		if text[i] >= 0x80 || escapes[text[i]] != "" {
			return false
		}
	}
	return true
}

func receiptOffsets(body []byte, receipt string) (offsets []int) {
	if receipt == "" {
		return nil
	}
	member := []byte(`"` + receiptKey + `":"` + receipt + `"`)
	for at := 0; ; {
		found := bytes.Index(body[at:], member)
		if found < 0 {
			return offsets
		}
		at += found + len(member)
		offsets = append(offsets, at-len(receipt)-len(`"`))
	}
}

func appendKey(key []byte, m *outbox.Message, addressSize int) []byte {
	receiptSize := int64(len(m.Receipt))
	if !isPlain(m.Receipt) {
		receiptSize = -1 // No entry has it.
	}
	for _, n := range [...]int64{int64(addressSize), receiptSize, m.ExpiresAt.Unix(), int64(len(m.Payload)), int64(len(m.Data))} {
		key = binary.AppendVarint(key, n)
	}
	key = append(append(key, m.Payload...), m.Data...)
	for _, field := range [...]string{m.Title, m.Body, m.CollapseKey, m.Topic, m.Condition, m.ChannelID, string(m.Priority), string(m.Platform)} {
		key = appendField(key, field)
	}
	if len(m.Headers) == 0 {
		return key
	}
	names := make([]string, 0, 8)
	for name := range m.Headers {
		if !strings.HasPrefix(name, "trace") { // traceparent and tracestate differ, and are not sent.
			names = append(names, name)
		}
	}
	slices.Sort(names)
	for _, name := range names {
		key = appendField(appendField(key, name), m.Headers[name])
	}
	return key
}

func appendField(key []byte, field string) []byte {
	return append(binary.AppendUvarint(key, uint64(len(field))), field...)
}
