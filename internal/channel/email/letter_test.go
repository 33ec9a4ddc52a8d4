package email

import (
	"net/mail"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

func withBlock(title, body string, pairs ...string) outbox.Message {
	var block payload.JSON = "{}"
	for i := 0; i < len(pairs); i += 2 {
		block = block.With(pairs[i], payload.Quote(pairs[i+1]))
	}
	return outbox.Message{DeviceToken: recipient, Title: title, Body: body, Payload: []byte(`{"email":` + block + `}`)}
}

func deliver(t *testing.T, s *channeltest.Simulated, m outbox.Message) (received, outbox.Result) {
	t.Helper()
	arrival, result := s.Deliver(t, m)
	got, err := readReceived(arrival.Content)
	if err != nil {
		t.Fatal(err)
	}
	return got, result
}

func TestTextArrivesAsItWasWritten(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	word, accented, encoded := strings.Repeat("a", 900), strings.Repeat("é", 450), "=?utf-8?q?a=0D=0ABcc:_b?= ü"
	for _, test := range []struct {
		m                   outbox.Message
		subject, text, html string
	}{
		{withBlock("Grüße 🎉", "a=b\n.\n..c\r\nd \re"), "Grüße 🎉", "a=b\n.\n..c\nd \ne", ""},
		{withBlock("Hi\r\nBcc: b@example.com\r\n\r\nx", "B"), "Hi Bcc: b@example.com x", "B", ""},
		{withBlock(encoded, "B"), encoded, "B", ""},
		{withBlock(word, word+word), word, word + word, ""},
		{withBlock(accented, "B"), accented, "B", ""},
		{withBlock("T", ""), "T", "T", ""},
		{withBlock("T", "B", "folder", "the app's own"), "T", "B", ""},
		{withBlock("", "First\nSecond"), "First", "First\nSecond", ""},
		{withBlock("T", "B", "html", "<p>H</p>"), "T", "B", "<p>H</p>"},
		{withBlock("", "", "html", "<p>H</p>"), "", "", "<p>H</p>"},
		{withBlock("T", "B", "subject", "S", "text", "X"), "S", "X", ""},
	} {
		got, result := deliver(t, s, test.m)
		if got.subject != test.subject || got.text != test.text || got.html != test.html || got.header.Get("Bcc") != "" || result.Cropped {
			t.Errorf("got %q, want %q", []string{got.subject, got.text, got.html}, []string{test.subject, test.text, test.html})
		}
	}
	if got, result := deliver(t, s, withBlock(word+"a", "B")); !result.Cropped || got.subject != word[3:]+"…" {
		t.Errorf("a long subject became %q, with %+v", got.subject, result)
	}
}

func TestHeaders(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	m := withBlock("T", "B", "reply_to", "Büro <help@example.com>")
	m.DeviceToken, m.Headers = "Ada+1@bücher.example", map[string]string{"bcc": "b@example.com"}
	for range 2 {
		got, result := deliver(t, s, m)
		replyTo, _ := got.header.AddressList("Reply-To")
		if id := "<" + channeltest.ID + "@example.com>"; got.header.Get("Message-ID") != id || result.ProviderMessageID != id ||
			got.header.Get("To") != "<Ada+1@xn--bcher-kva.example>" || got.header.Get("Bcc") != "" ||
			!reflect.DeepEqual(replyTo, []*mail.Address{{Name: "Büro", Address: "help@example.com"}}) {
			t.Errorf("got %v, with %+v", got.header, result)
		}
	}
	if got, _ := s.Deliver(t, outbox.Message{DeviceToken: "jürgen@example.com", Title: "T"}); got.Address != "jürgen@example.com" || got.ID != channeltest.ID {
		t.Errorf("got %+v", got)
	}
}

func TestBadRowsAreRefusedUnsent(t *testing.T) {
	server := new(scripted).start(t)
	env := channeltest.Env()
	env.FailOversize = true
	c := channeltest.Open(t, Kind, map[string]string{urlSetting: server.url("smtp", ""), fromSetting: "a@example.org"}, env)
	for reason, m := range map[string]outbox.Message{
		"no text":                withBlock(" ", "\n"),
		`the key "bcc"`:          withBlock("T", "B", "html", "H", "bcc", "b@example.com"),
		"reply_to is not":        withBlock("T", "B", "reply_to", "a@example.com\r\nBcc: b@example.com"),
		"write it as email.html": {DeviceToken: recipient, Payload: []byte(`{"notification": {"title": "T"}, "html": "H"}`)},
		"html is a boolean":      {DeviceToken: recipient, Payload: []byte(`{"email": {"html": true}}`)},
	} {
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidPayload, reason))
	}
	for _, address := range []string{"lovelace", "a..lovelace@example.com", `"lovelace> x"@example.com`, "lovelace@example.com\r\nDATA", "lovelace@example.com, b@example.com"} {
		channeltest.Expect(t, channeltest.Send(t, c, outbox.Message{DeviceToken: address, Title: "T"}), channeltest.Refused(outbox.CodeInvalidToken, ""), "lovelace")
	}
	channeltest.Expect(t, channeltest.Send(t, c, withBlock(strings.Repeat("a", 901), "B")), channeltest.Refused(outbox.CodePayloadTooLarge, "subject"))
	if server.connections.Load() != 0 {
		t.Error("the server was dialled")
	}
}

func TestADigestListsItsMessages(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	digester := s.Sender.(outbox.Digester)
	merged, n := digester.Digest([]outbox.Message{withBlock("One", "1"), withBlock("", "2"), withBlock("Three", "")})
	if got, _ := deliver(t, s, merged); n != 3 || got.subject != "One (+2)" || got.text != "One\n1\n\n* * *\n\n2\n\n* * *\n\nThree" || got.html != "" {
		t.Errorf("merged %d into %+v", n, got)
	}

	const head = "<!DOCTYPE html><html><head><style>p{color:red}</style>"
	merged, n = digester.Digest([]outbox.Message{
		withBlock("<1>", "a & b\nc"),
		withBlock("2", "B", "html", head+"<title>2</title></head><body><p><b>open<!-- open"),
		withBlock("3", "B", "html", head+"<title>3</title></head><body><p>three</p></body></html>"),
	})
	const want = head + "</head><body><h3>&lt;1&gt;</h3><p>a &amp; b<br>c</p>\n<hr>\n" +
		"<h3>2</h3><p><b>open<!-- open--></b></p>\n<hr>\n<h3>3</h3><p>three</p></body></html>"
	if got, _ := deliver(t, s, merged); n != 3 || got.html != want {
		t.Errorf("merged %d into %s", n, got.html)
	}
}

func TestDigestStopsBeforeWhatItCannotMerge(t *testing.T) {
	plain, large := withBlock("T", "B"), withBlock("T", strings.Repeat("a", 40<<10))
	red, blue := withBlock("T", "B", "html", "<style>p{color:red}</style><p>a"), withBlock("T", "B", "html", "<style>p{color:blue}</style><p>a")
	for name, test := range map[string]struct {
		waiting []outbox.Message
		n       int
	}{
		"an invalid first":    {[]outbox.Message{{}, plain, plain}, 1},
		"an invalid third":    {[]outbox.Message{plain, plain, withBlock("T", "B", "text", "X", "cc", "x"), plain}, 2},
		"another Reply-To":    {[]outbox.Message{plain, withBlock("T", "B", "reply_to", "a@example.com")}, 1},
		"other styles":        {[]outbox.Message{red, plain, red, blue}, 3},
		"a style in the body": {[]outbox.Message{plain, withBlock("T", "B", "html", "<p>a<style>p{display:none}</style>")}, 1},
		"the size":            {[]outbox.Message{large, large, large}, 2},
		"the size with HTML":  {[]outbox.Message{large, large, red}, 2},
	} {
		if merged, n := new(sender).Digest(test.waiting); n != test.n || n == 1 && !reflect.DeepEqual(merged, test.waiting[0]) {
			t.Errorf("%s: merged %d, want %d", name, n, test.n)
		}
	}
}

func FuzzLetter(f *testing.F) {
	f.Add(recipient, "Title\r\nBcc: a", "Body\n.\n", "<p>a<!--", "Büro <a@example.com>")
	f.Add(`"a b"@bücher.example`, "=?utf-8?q?a?=", "", "<table><b><svg><title>a", "a@example.com (b)")
	f.Add(recipient, "", "", "<frameset>", `=?utf-8?q?a=0D=0Ab?= <a@example.com>`)
	s := &sender{from: &mail.Address{Address: "shop@example.org"}}
	known := strings.Fields("From To Reply-To Date Subject Message-Id Mime-Version Auto-Submitted Content-Type Content-Transfer-Encoding")
	f.Fuzz(func(t *testing.T, to, title, body, html, replyTo string) {
		m := withBlock(title, body, "html", html, "reply_to", replyTo)
		m.DeviceToken = to
		l, _ := readLetter(m)
		e, err := s.compose(m)
		if err != nil {
			return
		}
		got, err := readReceived(string(e.content))
		if err != nil || strings.ContainsAny(e.to, "<> \r\n") || !e.cropped && got.subject != l.shownSubject() {
			t.Fatalf("to %q, with the subject %q: %v\n%s", e.to, got.subject, err, e.content)
		}
		for name := range got.header {
			if !slices.Contains(known, name) {
				t.Errorf("there is a header %q", name)
			}
		}
		merged, _ := s.Digest([]outbox.Message{m, m})
		if _, err := s.compose(merged); err != nil {
			t.Errorf("the digest is refused: %v", err)
		}
	})
}
