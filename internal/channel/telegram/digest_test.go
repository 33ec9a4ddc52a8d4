package telegram

import (
	"encoding/json"
	"reflect"
	"strconv"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestDigestStopsBeforeWhatItCannotMerge(t *testing.T) {
	plain, html := outbox.Message{Title: "T", Body: "B"}, withBlock("<b>B</b>", `{"parse_mode":"HTML"}`)
	keyboard, half := withBlock("B", `{"reply_markup":{}}`), outbox.Message{Body: strings.Repeat("a", 2047)}
	for name, test := range map[string]struct {
		waiting []outbox.Message
		n       int
		text    string
	}{
		"plain":              {[]outbox.Message{plain, withBlock("2", `{}`), plain}, 3, "T\nB\n\n2\n\nT\nB"},
		"another parse_mode": {[]outbox.Message{html, html, plain, html}, 2, "<b>B</b>\n\n<b>B</b>"},
		"broken markup":      {[]outbox.Message{html, withBlock("<b>B", `{"parse_mode":"HTML"}`), html}, 1, ""},
		"a keyboard":         {[]outbox.Message{plain, plain, keyboard}, 2, "T\nB\n\nT\nB"},
		"keyboards":          {[]outbox.Message{keyboard, keyboard}, 1, ""},
		"another thread":     {[]outbox.Message{withBlock("B", `{"message_thread_id":1}`), withBlock("B", `{"message_thread_id":2}`)}, 1, ""},
		"an invalid first":   {[]outbox.Message{{}, plain, plain}, 1, ""},
		"an invalid third":   {[]outbox.Message{plain, plain, {}, plain}, 2, "T\nB\n\nT\nB"},
		"exactly the limit":  {[]outbox.Message{half, half, plain}, 2, half.Body + "\n\n" + half.Body},
		"one to be cropped":  {[]outbox.Message{{Body: strings.Repeat("a", 5000)}, plain}, 1, ""},
	} {
		merged, n := new(sender).Digest(test.waiting)
		got, _ := readNote(merged)
		first, _ := readNote(test.waiting[0])
		if n != test.n || n == 1 && !reflect.DeepEqual(merged, test.waiting[0]) || n > 1 && (got.text != test.text || got.fields != first.fields) {
			t.Errorf("%s: merged %d into %.80s", name, n, merged.Payload)
		}
	}
}

func TestADigestsIDStandsForItsRows(t *testing.T) {
	idOf := func(ids ...int) string {
		var waiting []outbox.Message
		for _, id := range ids {
			waiting = append(waiting, outbox.Message{ID: strconv.Itoa(id), DeviceToken: "7", Body: "B"})
		}
		merged, _ := new(sender).Digest(waiting)
		if merged.DeviceToken != "7" {
			t.Errorf("the digest goes to %q", merged.DeviceToken)
		}
		return merged.ID
	}
	if id := idOf(1, 2); len(id) != 36 || id != idOf(2, 1) || id == idOf(1, 3) || id == idOf(1, 2, 3) || idOf(1) != "1" {
		t.Errorf("the ids are %s, %s, %s and %s", id, idOf(2, 1), idOf(1, 3), idOf(1, 2, 3))
	}
}

func inMode(mode, text string) note {
	return note{text: text, fields: payload.JSON("").With("parse_mode", payload.Quote(mode))}
}

func TestOnlyPlainlyRightMarkupIsMerged(t *testing.T) {
	for mode, texts := range map[string]map[string]bool{
		"HTML": {
			`<b>a <i>b</i></b> &lt; it&#39;s <a href="https://example.com/?a=1&amp;b=2">c</a>`: true,
			"1 < 2": false, "<b><i>a</b></i>": false, "a</b>": false, "<p>a</p>": false, "&#xD800;": false,
		},
		"MarkdownV2": {
			"*a* _b_ ||c|| `d.e` [f](https://example.com/g)\n1\\.5\\!": true,
			"1.5": false, "*a": false, "_a__b_": false, "a\\": false, "[a](": false, "`a``b`": false,
		},
		"Markdown": {"*a* _b_ 1.5!": true, "snake_case": false, "[a": false},
		"Other":    {"a": false},
	} {
		for text, want := range texts {
			if inMode(mode, text).canMerge() != want {
				t.Errorf("%s: canMerge(%q) = %t", mode, text, !want)
			}
		}
	}
}

func FuzzDigest(f *testing.F) {
	f.Add(`{"parse_mode":"HTML"}`, "<b>a</b>", `<a href="https://example.com">b</a>`)
	f.Add(`{"parse_mode":"MarkdownV2","protect_content":true}`, "*a*", `b\.`)
	f.Add(`{"text":"a"}`, "", strings.Repeat("😀", 2048))
	f.Fuzz(func(t *testing.T, block, one, two string) {
		merged, n := new(sender).Digest([]outbox.Message{withBlock(one, block), withBlock(two, block)})
		if n == 1 {
			return
		}
		got, err := readNote(merged)
		if err != nil || length(got.text) > maxText || !got.canMerge() || !json.Valid([]byte(got.block())) {
			t.Errorf("merged into %s: %v", merged.Payload, err)
		}
	})
}
