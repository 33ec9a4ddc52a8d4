package apns

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/outbox"
)

func BenchmarkEncode(b *testing.B) {
	client := &Client{bundleID: "com.example.app"}
	for name, m := range map[string]outbox.Message{
		"aps":     {Payload: []byte(`{"aps": {"alert": {"body": "It arrives on Friday", "title": "Order shipped"}, "badge": 1}, "order_id": 12345}`)},
		"fcm":     {Payload: []byte(`{"data": {"order_id": "12345"}, "notification": {"body": "It arrives on Friday", "title": "Order shipped"}}`)},
		"columns": {Title: "Order shipped", Body: "It arrives on Friday", Data: []byte(`{"order_id": 12345}`)},
	} {
		m.ID, m.DeviceToken, m.Platform = "0190a5f2-7c3e-7abc-8def-0123456789ab", strings.Repeat("a1", 32), outbox.PlatformIOS
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				if _, err := client.encode(&m); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
