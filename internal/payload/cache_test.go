package payload

import (
	"strconv"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

func TestCacheRendersEachContentOnceASecondAndStaysSmall(t *testing.T) {
	var cache Cache[int]
	renders, now := 0, time.Now()
	get := func(m outbox.Message) {
		t.Helper()
		if _, err := cache.Get(&m, now, 0, func(*Content) ([]byte, int, error) { renders++; return make([]byte, 1000), 0, nil }); err != nil {
			t.Fatal(err)
		}
	}
	contents := []outbox.Message{
		{Title: "a"}, {Body: "a"}, {Title: "a", CollapseKey: "a"}, {Title: "a", Priority: "low"}, {Title: "a", Platform: "ios"},
		{Title: "a", Topic: "a"}, {Title: "a", ExpiresAt: now}, {Title: "a", Receipt: "r"}, {Payload: []byte("{}")}, {Data: []byte("{}")},
		{Title: "a", Headers: map[string]string{"a": "1", "b": "2"}}, {Title: "a", Headers: map[string]string{"a": "2", "b": "1"}},
	}
	for second := 1; second <= 2; second++ {
		for i := range 10 * len(contents) {
			m := contents[i%len(contents)]
			m.ID, m.DeviceToken = strconv.Itoa(i), strconv.Itoa(i)
			get(m)
		}
		if now = now.Add(time.Second); renders != second*len(contents) {
			t.Errorf("%d renders of %d contents in %d s", renders, len(contents), second)
		}
	}
	for i := range 5000 {
		get(outbox.Message{Title: strconv.Itoa(i)})
	}
	if n := len(cache.entries); n > cacheBytes/1000 {
		t.Errorf("%d entries of 1,000 bytes", n)
	}
}
