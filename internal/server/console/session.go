package console

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"math"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"time"
)

const (
	cookieName = "pushrelay_session"
	sessionAge = 12 * time.Hour
)

// sessions are signed expiry times. Nothing is stored, so every relay with the
// same token accepts them, and a new token ends them all.
type sessions struct{ token []byte }

func newSessions(token string) *sessions {
	if token == "" {
		return nil
	}
	return &sessions{[]byte(token)}
}

func (s *sessions) issue(expiry time.Time) string {
	until := strconv.FormatInt(expiry.Unix(), 10)
	mac := hmac.New(sha256.New, s.token)
	mac.Write([]byte("pushrelay console session until " + until))
	return until + "." + base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

func (s *sessions) valid(session string) bool {
	until, _, _ := strings.Cut(session, ".")
	seconds, err := strconv.ParseInt(until, 10, 64)
	expiry := time.Unix(seconds, 0)
	return err == nil && hmac.Equal([]byte(session), []byte(s.issue(expiry))) && time.Now().Before(expiry)
}

// isToken compares digests, so that the time taken does not tell the length.
func (s *sessions) isToken(typed string) bool {
	got, want := sha256.Sum256([]byte(typed)), sha256.Sum256(s.token)
	return hmac.Equal(got[:], want[:])
}

func (c *console) admits(r *http.Request) bool {
	if c.sessions == nil {
		return true
	}
	cookie, err := r.Cookie(cookieName)
	return err == nil && c.sessions.valid(cookie.Value)
}

func (c *console) signedIn(serve handler) handler {
	return func(w http.ResponseWriter, r *http.Request) error {
		switch {
		case c.admits(r):
			return serve(w, r)
		case r.Method == http.MethodGet && r.URL.RequestURI() != root:
			return redirect(w, r, link("sign-in", "next", r.URL.RequestURI()))
		}
		return redirect(w, r, link("sign-in"))
	}
}

type signInPage struct {
	Next, Mistake string
}

func (c *console) showSignIn(w http.ResponseWriter, r *http.Request) error {
	next := withinConsole(r.Form.Get("next")).String()
	if c.admits(r) {
		return redirect(w, r, next)
	}
	return c.render(w, r, http.StatusOK, signInView, "Sign in", signInPage{Next: next})
}

func (c *console) signIn(w http.ResponseWriter, r *http.Request) error {
	next := withinConsole(r.Form.Get("next")).String()
	if c.sessions == nil {
		return redirect(w, r, next)
	}
	typed := r.PostForm.Get("token")
	right, wait := c.signIns.try(r.RemoteAddr, time.Now(), func() bool {
		return c.sessions.isToken(typed) || c.sessions.isToken(strings.TrimSpace(typed))
	})
	switch {
	case wait > 0:
		seconds := int(math.Ceil(wait.Seconds()))
		w.Header().Set("Retry-After", strconv.Itoa(seconds))
		return c.render(w, r, http.StatusTooManyRequests, signInView, "Sign in", signInPage{next,
			"Too many wrong tokens have come from this address. Try again in " + plural(seconds, "second", "seconds") + "."})
	case !right:
		c.logger.Warn("console: sign-in with a wrong token", "from", r.RemoteAddr)
		return c.render(w, r, http.StatusUnauthorized, signInView, "Sign in", signInPage{next, "That is not this relay's token."})
	}
	setSession(w, r, c.sessions.issue(time.Now().Add(sessionAge)), int(sessionAge.Seconds()))
	return redirect(w, r, next)
}

func (c *console) signOut(w http.ResponseWriter, r *http.Request) error {
	setSession(w, r, "", -1)
	return redirect(w, r, link("sign-in"))
}

func setSession(w http.ResponseWriter, r *http.Request, value string, maxAge int) {
	http.SetCookie(w, &http.Cookie{
		Name: cookieName, Value: value, Path: root, MaxAge: maxAge, HttpOnly: true,
		// Lax, so that a link in an alert opens signed in. No GET changes anything.
		SameSite: http.SameSiteLaxMode,
		// The browser's Origin tells of TLS that ended at a proxy.
		Secure: r.TLS != nil || strings.HasPrefix(r.Header.Get("Origin"), "https://"),
	})
}

// withinConsole returns target if it is a page of the console, else the overview.
func withinConsole(target string) *url.URL {
	parsed, err := url.Parse(target)
	if err != nil || !strings.HasPrefix(target, root) || path.Clean(parsed.Path) != parsed.Path || strings.Contains(parsed.Path, `\`) {
		return &url.URL{Path: root}
	}
	return &url.URL{Path: parsed.Path, RawQuery: parsed.Query().Encode()}
}
