package verdict_test

import (
	"net/http"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestRetryAfter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		date := func(d time.Duration) string { return time.Now().Add(d).UTC().Format(http.TimeFormat) }
		for header, want := range map[string]time.Duration{
			"": 0, "soon": 0, "-5": 0, "NaN": 0, "7": 7 * time.Second, "0.5": time.Second / 2, "1e30": 24 * time.Hour,
			date(time.Minute): time.Minute, date(-time.Minute): 0,
		} {
			if got := verdict.RetryAfter(header); got != want {
				t.Errorf("%q: got %v, want %v", header, got, want)
			}
		}
	})
}

func TestQuote(t *testing.T) {
	for text, want := range map[string]string{
		"token abc:123 or ABC:123, with ya29.xyz":   "token [hidden] or [hidden], with [hidden]",
		"another " + strings.Repeat("ab", 32):       "another [hidden]",
		"key -----BEGIN PRIVATE KEY-----\nMIG":      "key [hidden]",
		"a\x00b\r\n\x1b[0m\xff":                     "a b [0m\uFFFD",
		"AVeryLongReasonThatAppleMayAddInTheFuture": "AVeryLongReasonThatAppleMayAddInTheFuture",
		strings.Repeat("a ", 5000):                  strings.Repeat("a ", 198) + "a…",
	} {
		if got := verdict.Quote(text, "abc:123", "Bearer ya29.xyz", ""); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestAFullPoolMeansThatTheSenderIsBusy(t *testing.T) {
	got, err := verdict.Transport("apns", h2.ErrBusy)
	if err != nil || got.Fault != outbox.FaultMoment || got.Code != outbox.CodeRateLimited || !got.Unsent || got.RetryAfter != 0 {
		t.Errorf("got %+v, %v", got, err)
	}
}
