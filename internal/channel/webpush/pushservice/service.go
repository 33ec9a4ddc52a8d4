// Package pushservice simulates a push service and the browser behind it. It
// shares no code with the sender, so that each checks the other.
package pushservice

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
)

const maxBody = 4096

var (
	authorization = regexp.MustCompile(`^vapid t=([\w.-]+), ?k=([\w-]+)$`)
	ttl           = regexp.MustCompile(`^[0-9]{1,10}$`)
	urgency       = regexp.MustCompile(`^(|very-low|low|normal|high)$`)
	topic         = regexp.MustCompile(`^[\w-]{0,32}$`)
	subject       = regexp.MustCompile(`^(mailto:\S+@|https://)\S+$`)
)

// Service serves one browser at every path under /push/. Any other path is a
// subscription that has ended. It names its refusals as Apple's service does.
type Service struct {
	// ServerKey is the VAPID key that the browser subscribed with.
	ServerKey *ecdsa.PublicKey
	Browser   *Browser
	Arrived   func(endpoint string, plaintext []byte)
}

func (s *Service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	status, reason := s.take(r)
	if status == http.StatusCreated {
		w.Header().Set("Location", "https://"+r.Host+"/message/"+rand.Text())
		w.WriteHeader(status)
		return
	}
	simserver.Answer{Status: status, Body: fmt.Appendf(nil, `{"reason":%q}`, reason)}.Send(w, r)
}

func (s *Service) take(r *http.Request) (status int, reason string) {
	body, err := simserver.ReadBody(r)
	key := verifiedKey(r)
	switch {
	case r.Method != http.MethodPost:
		return http.StatusMethodNotAllowed, "MethodNotAllowed"
	case key == nil:
		return http.StatusForbidden, "BadJwtToken"
	case !strings.HasPrefix(r.URL.Path, "/push/"):
		return http.StatusGone, "Unregistered"
	case !key.Equal(s.ServerKey):
		return http.StatusBadRequest, "VapidPkHashMismatch"
	case !ttl.MatchString(r.Header.Get("TTL")):
		return http.StatusBadRequest, "BadTtl"
	case !urgency.MatchString(r.Header.Get("Urgency")):
		return http.StatusBadRequest, "BadUrgency"
	case !topic.MatchString(r.Header.Get("Topic")), !isBase64(r.Header.Get("Topic")):
		return http.StatusBadRequest, "BadWebPushTopic"
	case len(body) > maxBody:
		return http.StatusRequestEntityTooLarge, "PayloadTooLarge"
	case err != nil, r.Header.Get("Content-Encoding") != "aes128gcm":
		return http.StatusBadRequest, "BadWebPushRequest"
	}
	// A real service cannot tell, and the browser would drop the push in silence.
	plaintext, err := s.Browser.Decrypt(body)
	if err != nil {
		return http.StatusBadRequest, "CannotDecrypt"
	}
	if m := gjson.GetManyBytes(plaintext, "web_push", "notification.title", "notification.navigate"); m[0].Num == 8030 && (m[1].Str == "" || m[2].Str == "") {
		return http.StatusBadRequest, "BadDeclarativeMessage"
	}
	s.Arrived("https://"+r.Host+r.URL.RequestURI(), plaintext)
	return http.StatusCreated, ""
}

func isBase64(text string) bool {
	_, err := base64.RawURLEncoding.DecodeString(text)
	return err == nil
}

// verifiedKey returns the key that signed a valid VAPID token, or nil.
func verifiedKey(r *http.Request) *ecdsa.PublicKey {
	parts := authorization.FindStringSubmatch(r.Header.Get("Authorization"))
	if parts == nil {
		return nil
	}
	raw, _ := base64.RawURLEncoding.DecodeString(parts[2])
	key, err := ecdsa.ParseUncompressedPublicKey(elliptic.P256(), raw)
	if err != nil {
		return nil
	}
	claims := jwt.MapClaims{}
	if _, err := jwt.ParseWithClaims(parts[1], claims, func(*jwt.Token) (any, error) { return key, nil },
		jwt.WithValidMethods([]string{"ES256"}), jwt.WithExpirationRequired()); err != nil {
		return nil
	}
	expiry, _ := claims.GetExpirationTime()
	contact, _ := claims.GetSubject()
	if claims["aud"] != "https://"+strings.TrimSuffix(r.Host, ":443") || time.Until(expiry.Time) > 24*time.Hour || !subject.MatchString(contact) {
		return nil
	}
	return key
}
