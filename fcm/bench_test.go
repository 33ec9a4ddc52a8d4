package fcm

import (
	"fmt"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/outbox"
)

// BenchmarkEncode sends one content again and again, as a campaign does, then five
// in turn, and then so many that each must be read anew.
func BenchmarkEncode(b *testing.B) {
	for name, content := range map[string]func(text string) outbox.Message{
		"aps": func(text string) outbox.Message {
			return outbox.Message{Payload: []byte(`{"aps": {"alert": {"body": "` + text + `", "title": "Order shipped"}, "badge": 1}, "order_id": 12345}`)}
		},
		"fcm": func(text string) outbox.Message {
			return outbox.Message{Payload: []byte(`{"data": {"order_id": "12345"}, "notification": {"body": "` + text + `", "title": "Order shipped"}}`)}
		},
		"columns": func(text string) outbox.Message {
			return outbox.Message{Title: "Order shipped", Body: text, Data: []byte(`{"order_id": 12345}`)}
		},
	} {
		for _, contents := range []int{1, 5, 20_000} {
			messages := make([]outbox.Message, contents)
			for i := range messages {
				messages[i] = content(fmt.Sprint("It arrives on day ", i))
			}
			b.Run(fmt.Sprintf("%s/contents=%d", name, contents), func(b *testing.B) {
				client := &Client{}
				token, platform := strings.Repeat("a1Z", 54), outbox.PlatformAndroid
				b.ReportAllocs()
				for i := 0; b.Loop(); i++ {
					m := messages[i%contents]
					m.ID, m.DeviceToken, m.Platform = "0190a5f2-7c3e-7abc-8def-0123456789ab", token, platform
					if _, _, err := client.encode(&m, false); err != nil {
						b.Fatal(err)
					}
				}
			})
		}
	}
}
