package h2

import (
	"bufio"
	"crypto/tls"
	"fmt"
	"net"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/net/http2"
)

// BenchmarkPost sends APNs-sized requests from 4,000 goroutines that share one
// context. The sink is in the same process, so the figures include its work.
func BenchmarkPost(b *testing.B) {
	for _, limit := range []uint32{1000, 100} {
		b.Run(fmt.Sprint("streams=", limit), func(b *testing.B) {
			s, c := scripted(b, Config{})
			go func() {
				for {
					socket, err := s.listener.Accept()
					if err != nil {
						return
					}
					go sink(tls.Server(socket, serverTLS()), limit)
				}
			}()
			ctx, body, token := within(b, time.Hour), make([]byte, 112), "bearer "+strings.Repeat("eyJh", 50)
			var paths, ids [1024]string
			for i := range paths {
				paths[i], ids[i] = fmt.Sprintf("/3/device/%064x", i), fmt.Sprintf("%036x", i)
			}
			var sent atomic.Int64
			var callers sync.WaitGroup
			b.ReportAllocs()
			b.ResetTimer()
			for range 4000 {
				callers.Go(func() {
					headers := []Header{{"authorization", token, IndexNever}, {Name: "apns-topic", Value: "com.example.app"}, {Name: "apns-push-type", Value: "alert"}, {"apns-id", "", IndexOnce}}
					for n := sent.Add(1); n <= int64(b.N); n = sent.Add(1) {
						headers[3].Value = ids[n%1024]
						if _, err := c.Post(ctx, Request{Path: paths[n%1024], Headers: headers, Body: body}); err != nil {
							b.Error(err)
							return
						}
					}
				})
			}
			callers.Wait()
		})
	}
}

// sink answers each request with 200 and an apns-id, decoding nothing.
func sink(socket net.Conn, limit uint32) {
	defer socket.Close()
	in, out := bufio.NewReaderSize(socket, batchBytes), bufio.NewWriterSize(socket, batchBytes)
	framer := http2.NewFramer(out, nil)
	_, _ = in.Discard(len(http2.ClientPreface))
	_ = framer.WriteSettings(streams(limit))
	_ = framer.WriteWindowUpdate(0, 1<<24)
	answer := []byte("\x88\x00\x07apns-id\x24" + strings.Repeat("0", 36))
	for received := uint32(0); ; {
		if in.Buffered() == 0 {
			_ = out.Flush()
		}
		frame, err := http2.ReadFrameHeader(in)
		if err != nil {
			return
		}
		_, _ = in.Discard(int(frame.Length))
		if frame.Type == http2.FrameData && frame.Flags.Has(http2.FlagDataEndStream) {
			_ = framer.WriteHeaders(http2.HeadersFrameParam{StreamID: frame.StreamID, BlockFragment: answer, EndHeaders: true, EndStream: true})
			if received += frame.Length; received > 1<<20 {
				_ = framer.WriteWindowUpdate(0, received)
				received = 0
			}
		}
	}
}
