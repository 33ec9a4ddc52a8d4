package apnstest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/golang-jwt/jwt/v5"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

// maxVerified bounds the cache of provider tokens.
const maxVerified = 4096

// Key is a team's signing key.
type Key struct {
	TeamID  string
	ID      string
	Private *ecdsa.PrivateKey
	// BundleIDs are the apps that it may send to. None means any.
	BundleIDs []string
	// Environment, unless empty, is the only one that it works in.
	Environment outbox.Environment
}

// PEM returns the key as a .p8 file.
func (k Key) PEM() []byte {
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(k.Private))})
}

// must is for calls that fail only if this package is wrong.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// NewKey makes a key and accepts it from now on.
func (s *Server) NewKey(teamID string, bundleIDs ...string) Key {
	key := Key{TeamID: teamID, ID: rand.Text()[:10], Private: must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), BundleIDs: bundleIDs}
	s.AddKey(key)
	return key
}

// AddKey accepts a key from now on, in place of any with the same ID.
func (s *Server) AddKey(key Key) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(key.ID)
	s.keys[key.ID] = &key
}

// RevokeKey answers InvalidProviderToken for that key from now on.
func (s *Server) RevokeKey(id string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.forget(id)
}

func (s *Server) forget(keyID string) {
	delete(s.keys, keyID)
	maps.DeleteFunc(s.verified, func(_ string, token *providerToken) bool { return token.key.ID == keyID })
}

// ExpireTokens answers ExpiredProviderToken for every token seen so far.
func (s *Server) ExpireTokens() {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for _, token := range s.verified {
		token.expired.Store(true)
	}
}

// NewCertificate makes a client certificate with the fields of Apple's, and
// accepts it from now on.
func (s *Server) NewCertificate(teamID, bundleID string, expires time.Time) tls.Certificate {
	var topics []asn1.RawValue
	for _, topic := range []struct{ suffix, use string }{{"", "app"}, {".voip", "voip"}, {".complication", "complication"}} {
		topics = append(topics,
			asn1.RawValue{Tag: asn1.TagUTF8String, Bytes: []byte(bundleID + topic.suffix)},
			asn1.RawValue{FullBytes: must(asn1.Marshal([]string{topic.use}))})
	}
	template := &x509.Certificate{
		Subject: pkix.Name{
			CommonName: "Apple Push Services: " + bundleID, OrganizationalUnit: []string{teamID},
			ExtraNames: []pkix.AttributeTypeAndValue{{Type: asn1.ObjectIdentifier{0, 9, 2342, 19200300, 100, 1, 1}, Value: bundleID}},
		},
		NotBefore: expires.AddDate(-10, 0, 0), NotAfter: expires,
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageClientAuth},
		ExtraExtensions: []pkix.Extension{{Id: asn1.ObjectIdentifier{1, 2, 840, 113635, 100, 6, 3, 6}, Value: must(asn1.Marshal(topics))}},
	}
	key := must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	der := must(x509.CreateCertificate(rand.Reader, template, template, key.Public(), key))
	leaf := must(x509.ParseCertificate(der))
	s.AddCertificate(leaf, bundleID)
	return tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}
}

// AddCertificate accepts a client certificate for these apps, or for any, until
// it expires.
func (s *Server) AddCertificate(certificate *x509.Certificate, bundleIDs ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.certificates[string(certificate.Raw)] = &Key{TeamID: strings.Join(certificate.Subject.OrganizationalUnit, " "), BundleIDs: bundleIDs}
}

// RevokeCertificate answers BadCertificate for it from now on.
func (s *Server) RevokeCertificate(certificate *x509.Certificate) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.certificates, string(certificate.Raw))
}

func (k *Key) covers(bundleID string) bool {
	return len(k.BundleIDs) == 0 || slices.Contains(k.BundleIDs, bundleID)
}

type providerToken struct {
	key     *Key
	issued  time.Time
	expired atomic.Bool
}

// authenticate returns the sender's key, or a stand-in for its certificate.
func (s *Server) authenticate(r *http.Request, environment outbox.Environment) (*Key, *refusal) {
	if peers := r.TLS.PeerCertificates; len(peers) > 0 {
		s.mu.RLock()
		defer s.mu.RUnlock()
		if holder := s.certificates[string(peers[0].Raw)]; holder != nil && time.Now().Before(peers[0].NotAfter) {
			return holder, nil
		}
		return nil, forbidden("BadCertificate")
	}
	header := r.Header.Get("Authorization")
	if header == "" {
		return nil, forbidden("MissingProviderToken")
	}
	switch token := s.verify(header); {
	case token == nil:
		return nil, forbidden("InvalidProviderToken")
	case token.expired.Load(), time.Since(token.issued) > time.Hour:
		return nil, forbidden("ExpiredProviderToken")
	case token.key.Environment != "" && token.key.Environment != environment:
		return nil, forbidden("BadEnvironmentKeyIdInToken")
	default:
		return token.key, bind(simserver.ConnOf(r), token)
	}
}

// verify checks each token's signature once.
func (s *Server) verify(header string) *providerToken {
	s.mu.RLock()
	token := s.verified[header]
	s.mu.RUnlock()
	scheme, text, _ := strings.Cut(header, " ")
	if token != nil || !strings.EqualFold(scheme, "bearer") {
		return token
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if token = s.verified[header]; token != nil {
		return token
	}
	var claims jwt.RegisteredClaims
	var key *Key
	_, err := jwt.ParseWithClaims(text, &claims, func(parsed *jwt.Token) (any, error) {
		id, _ := parsed.Header["kid"].(string)
		if key = s.keys[id]; key == nil {
			return nil, jwt.ErrInvalidKey
		}
		return key.Private.Public(), nil
	}, jwt.WithValidMethods([]string{"ES256"}), jwt.WithIssuedAt(), jwt.WithLeeway(time.Minute))
	if err != nil || claims.IssuedAt == nil || claims.Issuer != key.TeamID {
		return nil
	}
	if len(s.verified) >= maxVerified {
		clear(s.verified)
	}
	token = &providerToken{key: key, issued: claims.IssuedAt.Time}
	s.verified[header] = token
	return token
}

// binding is what a connection has been used with.
type binding struct {
	keyID  string
	recent []*providerToken
}

// bind ties a connection to its first key, and lets it change its token once in
// 20 minutes.
func bind(conn *simserver.Conn, token *providerToken) *refusal {
	conn.Lock()
	defer conn.Unlock()
	if conn.State == nil {
		conn.State = &binding{keyID: token.key.ID}
	}
	b := conn.State.(*binding)
	switch {
	case b.keyID != token.key.ID:
		return forbidden("UnrelatedKeyIdInToken")
	case slices.Contains(b.recent, token):
		return nil
	}
	b.recent = slices.DeleteFunc(b.recent, func(old *providerToken) bool { return time.Since(old.issued) > 20*time.Minute })
	if len(b.recent) >= 2 {
		return &refusal{http.StatusTooManyRequests, "TooManyProviderTokenUpdates"}
	}
	b.recent = append(b.recent, token)
	return nil
}
