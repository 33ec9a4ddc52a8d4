package email

import (
	"mime"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestListAndCustomHeadersArrive(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	link, long := "https://example.com/stop?t="+strings.Repeat("a", 300), strings.Repeat("Grüße und mehr ", 100)+"."
	got, _ := deliver(t, s, outbox.Message{
		Title: "T",
		Headers: map[string]string{
			"list-unsubscribe": link, "List-Unsubscribe-Post": "List-Unsubscribe=One-Click", "X-Long": long, "x-tag": "row", "Reply-To": "help@example.com",
			"apns-priority": "5", "Authorization": "secret", "From": "other@example.com", "Content-Type": "text/html",
		},
		Payload: []byte(`{"email": {"Headers": {"X-Tag": 7}}}`),
	})
	for name, want := range map[string]string{
		"List-Unsubscribe": "<" + link + ">", "List-Unsubscribe-Post": "List-Unsubscribe=One-Click", "X-Long": long, "X-Tag": "7",
		"Reply-To": "<help@example.com>", "Apns-Priority": "", "Authorization": "",
	} {
		if value, err := new(mime.WordDecoder).DecodeHeader(strings.Join(got.header[name], "|")); err != nil || value != want {
			t.Errorf("%s is %q, %v", name, value, err)
		}
	}
}

func TestAHeaderCannotBringAnother(t *testing.T) {
	c := new(scripted).start(t).open(t)
	for _, test := range []struct{ name, value, reason string }{
		{"X-A", "1\r\nBcc: s3cret@example.com", "line break"},
		{"X-A", "1\ns3cret", "line break"},
		{"X-A", "1\u0085s3cret", "line break"},
		{"List-Unsubscribe", "<https://example.com>\r\n\r\ns3cret", "line break"},
		{"X-A: 1\r\nBcc", "s3cret@example.com", "does not allow"},
		{"x-a s3cret", "1", "does not allow"},
		{"List-Unsubscribe", "s3cret, please", "not a list of links"},
		{"X-A", strings.Repeat("a", 1000), "does not fit"},
		{"X-A", strings.Repeat("a ", 10000), "more than 16384"},
	} {
		m := hello
		m.Headers = map[string]string{test.name: test.value}
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidPayload, test.reason), "s3cret")
	}
	m := outbox.Message{DeviceToken: recipient, Title: "T", Payload: []byte(`{"email": {"headers": {"Bcc": "b@example.com"}}}`)}
	channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidPayload, `email.headers has "Bcc"`))
}

func TestADigestKeepsItsHeaders(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	first, other := hello, hello
	first.Headers = map[string]string{"List-Unsubscribe": "<https://example.com/1>"}
	other.Headers = map[string]string{"List-Unsubscribe": "<https://example.com/2>"}
	merged, n := s.Sender.(outbox.Digester).Digest([]outbox.Message{first, first, other})
	if got, _ := deliver(t, s, merged); n != 2 || got.header.Get("List-Unsubscribe") != "<https://example.com/1>" {
		t.Errorf("merged %d, with %v", n, got.header)
	}
}

func TestAPushWithoutTextIsNotForEmail(t *testing.T) {
	c := new(scripted).start(t).open(t)
	for _, m := range []outbox.Message{{Data: []byte(`{"sync": 1}`)}, {Payload: []byte(`{"aps": {"badge": 3}}`)}} {
		m.DeviceToken = recipient
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeUnsupported, "no text"))
	}
}

func TestABlockIsFoundHoweverItIsSpeltOrPlaced(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	for _, text := range []string{`{"subject": "S", "HTML": "<p>H</p>"}`, `{"email": {"Subject": "S", "Html": "<p>H</p>"}}`} {
		if got, _ := deliver(t, s, outbox.Message{Title: "T", Payload: []byte(text)}); got.subject != "S" || got.html != "<p>H</p>" {
			t.Errorf("%s gave %+v", text, got)
		}
	}
	if got, _ := deliver(t, s, outbox.Message{Title: "T", Payload: []byte(`{"subject": "the app's own"}`)}); got.subject != "T" {
		t.Errorf("a custom key became the subject %q", got.subject)
	}
}
