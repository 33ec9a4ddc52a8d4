package httpapi

import (
	"crypto/sha256"
	"crypto/subtle"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

// guard checks the token unless the route is open. Where there is no token, it
// keeps web pages from using the browser's access to loopback.
func (a *api) guard(open bool, next http.Handler) http.Handler {
	return a.handle(func(w http.ResponseWriter, r *http.Request) error {
		switch {
		case a.Token == "" && !isLoopback(r.Host):
			return jsonhttp.Errorf(http.StatusForbidden, "Host must be localhost or a loopback address: set PUSH_API_TOKEN to serve other names")
		case a.Token == "" && fromOtherOrigin(r):
			return jsonhttp.Errorf(http.StatusForbidden, "the request comes from another origin: call the API from a backend")
		case !open && !a.authorised(r):
			w.Header().Set("WWW-Authenticate", "Bearer")
			return jsonhttp.Errorf(http.StatusUnauthorized, "the token is missing or wrong: send the header Authorization: Bearer $PUSH_API_TOKEN")
		}
		next.ServeHTTP(w, r)
		return nil
	})
}

// authorised compares digests, so that the time shows not even the token's length.
func (a *api) authorised(r *http.Request) bool {
	if a.Token == "" {
		return true
	}
	scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	got, want := sha256.Sum256([]byte(strings.TrimSpace(token))), sha256.Sum256([]byte(a.Token))
	return subtle.ConstantTimeCompare(got[:], want[:]) == 1 && strings.EqualFold(scheme, "Bearer")
}

// isLoopback resolves no name: a foreign one may have been pointed at loopback.
func isLoopback(hostPort string) bool {
	host := (&url.URL{Host: hostPort}).Hostname()
	address, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && address.IsLoopback()
}

// fromOtherOrigin covers reads too, which http.CrossOriginProtection lets pass.
func fromOtherOrigin(r *http.Request) bool {
	site, origin := r.Header.Get("Sec-Fetch-Site"), r.Header.Get("Origin")
	switch {
	case origin == "null": // also a page's own form, under a strict referrer policy
		return site != "same-origin"
	case origin != "":
		return !strings.EqualFold(origin, "http://"+r.Host) && !strings.EqualFold(origin, "https://"+r.Host)
	}
	followsLink := r.Method == http.MethodGet && r.Header.Get("Sec-Fetch-Dest") == "document"
	return site != "" && site != "same-origin" && site != "none" && !followsLink
}
