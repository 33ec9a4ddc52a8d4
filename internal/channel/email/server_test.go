package email

import (
	"cmp"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
)

var urls = map[string]server{
	"smtp://mail.example.com":                          {host: "mail.example.com", port: "587"},
	"SMTP://u:p@Mail.example.com:25/":                  {host: "mail.example.com", port: "25", user: "u", password: "p"},
	"smtps://a%40b.example:p%2F%25@example.com":        {host: "example.com", port: "465", user: "a@b.example", password: "p/%", security: implicitTLS},
	"smtp://a@b.example:p/+?#:@ 5%@example.com:465":    {host: "example.com", port: "465", user: "a@b.example", password: "p/+?#:@ 5%", security: implicitTLS},
	"smtp://localhost:1025":                            {host: "localhost", port: "1025", security: startTLSIfOffered},
	"smtp://[::1]?starttls=required":                   {host: "::1", port: "587"},
	"smtps://example.com?connections=8":                {host: "example.com", port: "465", security: implicitTLS, connections: 8},
	"smtp://localhost.example.com":                     {host: "localhost.example.com", port: "587"},
	"smtp://mailpit:1025?starttls=off&helo=me.example": {host: "mailpit", port: "1025", security: noTLS, helo: "me.example"},
}

func TestURLs(t *testing.T) {
	for text, want := range urls {
		got, err := parseServer(text)
		want.connections = cmp.Or(want.connections, 3)
		if want.helo == "" && got.helo != "" {
			want.helo = got.helo
		}
		if err != nil || got != want {
			t.Errorf("%s gave %+v, %v", text, got, err)
		}
	}
}

func TestBadSettings(t *testing.T) {
	if c, err := open(channeltest.Values(nil), channel.Env{}); c != nil || err != nil {
		t.Errorf("with no settings: %v, %v", c, err)
	}
	for _, test := range []struct{ url, from, want string }{
		{"", "a@example.com", "url: missing"},
		{"u:s3cret@example.com", "", "url: it does not start with smtp://"},
		{"smtp://u:s3cret", "", "url: its host and port"},
		{"smtp://s3cret@example.com", "", "url: its login lacks"},
		{"smtp://example.com:70000", "", "url: its port"},
		{"smtp://example.com?password=s3cret", "", "url: it has an option other than"},
		{"smtp://example.com?helo=a%0D%0Ab", "", "url: it has an option other than"},
		{"smtp://example.com?connections=0", "", "url: its connections option is not a number from 1 to 8"},
		{"smtp://example.com?connections=9", "", "url: its connections option"},
		{"smtp://example.com?connections=s3cret", "", "url: its connections option"},
		{"smtps://example.com?starttls=off", "", "url: it has starttls"},
		{"smtp://example.com", "", "from: it is missing"},
		{"smtp://example.com", "a@example.com, b@example.com", "from: it is not one email address"},
	} {
		_, err := open(channeltest.Values(map[string]string{urlSetting: test.url, fromSetting: test.from}), channel.Env{})
		if err == nil || !strings.HasPrefix(err.Error(), test.want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("%q gave %v, want %q", test.url, err, test.want)
		}
	}
}

func FuzzURL(f *testing.F) {
	for text := range urls {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		s, err := parseServer(text)
		inTheClear := s.security == noTLS || s.security == startTLSIfOffered
		chosen := strings.Contains(text, "?") || s.host == "localhost" || strings.Contains(s.host, "127.") || strings.Contains(s.host, ":")
		if err == nil && (s.host == "" || strings.ContainsAny(s.helo, " \r\n") || inTheClear && !chosen) {
			t.Errorf("%q gave %+v", text, s)
		}
	})
}

func TestAppsShareDevicesOnlyIfTheyShareTheSender(t *testing.T) {
	audience := func(password, from string) string {
		return channeltest.Open(t, Kind, map[string]string{urlSetting: "smtp://u:" + password + "@localhost", fromSetting: from}, channel.Env{}).Audience
	}
	if shop := audience("old", "shop@example.com"); shop != audience("new", "Shop <shop@example.com>") || shop == audience("old", "news@example.com") {
		t.Errorf("the audience %q must outlive a new password, and differ for another sender", shop)
	}
}
