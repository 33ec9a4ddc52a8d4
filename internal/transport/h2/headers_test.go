package h2

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/net/http2/hpack"
)

func TestIndexingFollowsApplesAdvice(t *testing.T) {
	encoder, decoder := newHeaderEncoder("host"), hpack.NewDecoder(initialTableSize, nil)
	var block []byte
	for i := range 3 {
		id := strconv.Itoa(i)
		block = encoder.encode(&Request{Path: "/" + id, Headers: []Header{
			{"authorization", "x", IndexNever}, {"apns-topic", "app", IndexAlways}, {"apns-id", id, IndexOnce},
		}})
		_, err := decoder.DecodeFull(block)
		must(t, err)
	}
	table, err := decoder.DecodeFull([]byte{0x80 | 62, 0x80 | 63, 0x80 | 64})
	must(t, err)
	want := []hpack.HeaderField{{Name: "apns-id", Value: "0"}, {Name: "apns-topic", Value: "app"}, {Name: ":authority", Value: "host"}}
	if !slices.Equal(table, want) {
		t.Errorf("table = %v, want %v", table, want)
	}
	equal(t, "apns-id is a literal named by index 62", strings.HasSuffix(string(block), "\x1f\x2f\x012"), true)
}

func TestRememberedFieldsSurviveEveryTableChange(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	encoder, decoder := newHeaderEncoder("host"), hpack.NewDecoder(initialTableSize, nil)
	headers := make([]Header, 5)
	for i := range headers {
		headers[i].Name = "authorization"
	}
	for i := range 5000 {
		switch n := random.IntN(50); {
		case n == 0:
			size := []uint32{0, 50, 200, initialTableSize}[random.IntN(4)]
			encoder.setTableSize(size)
			decoder.SetAllowedMaxDynamicTableSize(size)
		case n < 20:
			headers[random.IntN(5)] = Header{"h" + strconv.Itoa(random.IntN(4)), strings.Repeat("v", random.IntN(4)*20), Indexing(random.IntN(3))}
		}
		path, sent := "/"+strings.Repeat("p", i%300), headers[:3+random.IntN(3)]
		got, err := decoder.DecodeFull(encoder.encode(&Request{Path: path, Headers: sent}))
		must(t, err)
		want := append([]Header{{Name: ":method", Value: "POST"}, {Name: ":scheme", Value: "https"}, {Name: ":authority", Value: "host"}, {Name: ":path", Value: path}}, sent...)
		if !slices.EqualFunc(got, want, func(f hpack.HeaderField, h Header) bool { return f.Name == h.Name && f.Value == h.Value }) {
			t.Fatalf("decoded %v, want %v", got, want)
		}
	}
}
