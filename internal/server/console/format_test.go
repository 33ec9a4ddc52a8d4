package console

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/pushrelay/pushrelay/internal/channel"
)

func TestPreview(t *testing.T) {
	t.Parallel()
	for payload, want := range map[string]preview{
		`{"aps": {"alert": {"title": "T", "subtitle": "S", "body": "B"}, "badge": 3}}`: {"T", "S", "B", "3"},
		`{"aps": {"alert": "B", "badge": "x"}, "message": {"id": 1}}`:                  {Body: "B"},
		`"{\"aps\": {\"alert\": \"B\"}}"`:                                              {Body: "B"},
		`{"message": {"notification": {"title": "T", "body": 7}}}`:                     {Title: "T"},
		`{"apns": {"payload": {"aps": {"alert": {"loc-key": "KEY"}}}}}`:                {Body: "KEY"},
		`{"android": {"notification": {"title": "T"}}}`:                                {Title: "T"},
		`{"aps": {"content-available": 1}}`:                                            {},
		`[1]`:                                                                          {},
	} {
		if got := newPreview("", "", payload); got != want {
			t.Errorf("%s: %+v, want %+v", payload, got, want)
		}
	}
	if got := newPreview("Column", "", `{"notification": {"title": "T", "body": "B"}}`); got != (preview{Title: "Column", Body: "B"}) {
		t.Errorf("the column does not win: %+v", got)
	}
}

func TestInboxKeepsTheNewestAndNoWholeAddress(t *testing.T) {
	t.Parallel()
	inbox := new(Inbox)
	var adders sync.WaitGroup
	for range 2 * inboxSize {
		adders.Go(func() { inbox.Add(channel.Arrival{Title: "Early"}) })
	}
	adders.Wait()
	for n := range inboxSize {
		inbox.Add(channel.Arrival{Title: fmt.Sprint("Late ", n), Address: phoneToken, Content: phoneToken + strings.Repeat("é", maxInboxText)})
	}
	kept := inbox.newestFirst()
	if len(kept) != inboxSize || kept[0].Title != "Late 99" || kept[99].Title != "Late 0" || len(kept[0].Content) > maxInboxText+len("…") {
		t.Errorf("%d kept, from %q to %q", len(kept), kept[0].Title, kept[len(kept)-1].Title)
	}
	s := site{t: t, handler: New(Config{Inbox: inbox})}
	s.get("/console/inbox").shows("Late 99", "9f3c51…90c5d1").lacks("Early", phoneToken)
}
