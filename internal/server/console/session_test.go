package console

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"
)

const apiToken = "correct-horse-battery-staple"

func TestSignInAndOut(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{Token: apiToken, Inbox: new(Inbox)})
	id := s.insert(`(user_id, title) VALUES ('42', 'Private')`)
	for _, page := range []string{"", "pushes", "pushes/" + id, "search?q=42", "requeue?code=x", "send", "inbox", "devices", "campaigns"} {
		s.get(root + page).shows("API token").lacks("Private")
	}
	s.post("/console/pushes/" + id + "/cancel").shows("API token")
	s.expectStatus(id, "pending")

	next := s.get("/console/pushes?user=42").field("next")
	s.post("/console/sign-in", "token", "wrong-guess").answers(401).shows("not this relay's token").lacks("wrong-guess")
	s.post("/console/sign-in", "token", " "+apiToken+"\n", "next", next).shows("User 42", "Private")
	if c := s.cookie; !c.HttpOnly || c.SameSite != http.SameSiteLaxMode || c.Secure || c.MaxAge != 12*3600 || strings.Contains(c.Value, apiToken) {
		t.Errorf("cookie %s", c)
	}

	s.handler = New(Config{Pool: s.db.Pool, Token: "a-new-token"})
	s.get(root).shows("API token")
	s.handler = New(Config{Pool: s.db.Pool, Token: apiToken})
	s.get(root).shows("Due now")
	s.post("/console/sign-out").shows("API token")

	behindTLS := formRequest("/console/sign-in", "token", apiToken)
	behindTLS.Header.Set("Origin", "https://"+behindTLS.Host)
	if s.serve(behindTLS); !s.cookie.Secure {
		t.Errorf("cookie %s", s.cookie)
	}
}

func TestOnlyAnUnchangedSessionInItsTimeIsValid(t *testing.T) {
	t.Parallel()
	sessions := newSessions(apiToken)
	good := sessions.issue(time.Now().Add(time.Minute))
	for session, want := range map[string]bool{
		good: true, "9" + good: false, good[:len(good)-1]: false, "": false, apiToken: false,
		sessions.issue(time.Now().Add(-time.Second)): false,
	} {
		if sessions.valid(session) != want {
			t.Errorf("%q: want %t", session, want)
		}
	}
}

func TestRedirectsStayInTheConsole(t *testing.T) {
	t.Parallel()
	for _, target := range []string{"", "https://example.com/console/x", "//example.com", `/console/../\example.com`, "/console/%2e%2e/x", "/console/\nx"} {
		if got := withinConsole(target).String(); got != root {
			t.Errorf("%q leads to %q", target, got)
		}
	}
}

func TestCrossSitePostsAreRefusedWithoutAToken(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	id := s.insert(`(user_id) VALUES ('42')`)
	for _, header := range [][2]string{{"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"}, {"Origin", "http://127.0.0.1:3000"}} {
		request := formRequest("/console/pushes/" + id + "/cancel")
		request.Header.Set(header[0], header[1])
		s.follow(request).answers(403).shows("another site")
	}
	s.get("/console/pushes/" + id + "/cancel").answers(404)
	s.expectStatus(id, "pending")

	policy := s.serve(httptest.NewRequest(http.MethodGet, root, nil)).Header().Get("Content-Security-Policy")
	if !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("policy %q", policy)
	}
}

func TestSignInIsThrottled(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{Token: apiToken})
	for range freeGuesses {
		s.post("/console/sign-in", "token", "wrong").answers(401)
	}
	s.post("/console/sign-in", "token", apiToken).answers(429).shows("Try again in")
	elsewhere := formRequest("/console/sign-in", "token", apiToken)
	elsewhere.RemoteAddr = "127.0.0.2:1234"
	s.follow(elsewhere).shows("Due now")
}

func TestTheThrottle(t *testing.T) {
	t.Parallel()
	var limit throttle
	start := time.Now()
	expect := func(from string, after time.Duration, right bool, want time.Duration) {
		t.Helper()
		if _, wait := limit.try(from, start.Add(after), func() bool { return right }); wait != want {
			t.Fatalf("%s after %v waits %v, want %v", from, after, wait, want)
		}
	}
	for range 2 * freeGuesses {
		expect("[2001:db8::1]:1", 0, true, 0)
	}
	for range freeGuesses {
		expect("[2001:db8::1]:1", 0, false, 0)
	}
	expect("[2001:db8::2]:2", time.Second, true, guessInterval-time.Second)
	expect("[2001:db8::1]:1", guessInterval, false, 0)
	expect("[2001:db8::1]:1", guessInterval, false, guessInterval)

	network := func(n int) string { return fmt.Sprintf("[2001:db8:%x::1]:1", n) }
	for n := 1; n < maxThrottled+freeGuesses; n++ {
		expect(network(n), guessInterval, false, 0)
	}
	expect(network(2*maxThrottled), guessInterval, false, guessInterval)
	expect(network(2*maxThrottled), time.Hour, false, 0)
	if len(limit.restored) != 1 {
		t.Errorf("%d addresses are remembered after an hour", len(limit.restored))
	}
}
