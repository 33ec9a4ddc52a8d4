package console

import (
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
	for _, page := range []string{"", "pushes", "pushes/" + id, "search?q=42", "requeue?code=x", "send", "inbox"} {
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
