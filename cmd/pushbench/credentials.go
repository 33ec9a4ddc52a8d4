package main

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"os"
	"path/filepath"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

// credentials are the sink's certificate, and the keys that senders sign with.
type credentials struct {
	dir             string
	certPEM, keyPEM []byte
	roots           *x509.CertPool
	key             apnstest.Key
	// google only gives out access tokens; the messages go to a sink.
	google *fcmtest.Server
}

func newCredentials(dir string) (*credentials, error) {
	certificate, err := simtls.New()
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		return nil, err
	}
	c := &credentials{
		dir: dir, certPEM: simtls.PEM(certificate), keyPEM: pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}),
		roots: simtls.Pool(certificate), key: apnstest.Key{TeamID: apnstest.TeamID, ID: "BENCHMARK1"},
	}
	if c.key.Private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return nil, err
	}
	if err := os.WriteFile(filepath.Join(dir, "ca.pem"), c.certPEM, 0o600); err != nil {
		return nil, err
	}
	c.google, err = fcmtest.Start(fcmtest.Config{Certificate: certificate})
	return c, err
}

func (c *credentials) settings() []string {
	return []string{
		"PUSH_CA_FILE=" + filepath.Join(c.dir, "ca.pem"),
		"PUSH_APNS_TEAM_ID=" + c.key.TeamID, "PUSH_APNS_KEY_ID=" + c.key.ID, "PUSH_APNS_KEY_PEM=" + string(c.key.PEM()),
		"PUSH_APNS_BUNDLE_ID=" + apnstest.BundleID, "PUSH_FCM_SERVICE_ACCOUNT_JSON=" + string(c.google.Account().JSON()),
	}
}

func (c *credentials) close() { c.google.Close() }
