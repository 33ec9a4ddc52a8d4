package webpush

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
)

const private, public = rfcReceiverPrivate, rfcReceiverPublic

func keyForms() map[string]string {
	key, _ := ecdsa.ParseRawPrivateKey(elliptic.P256(), decode(private))
	pkcs8, _ := x509.MarshalPKCS8PrivateKey(key)
	sec1, _ := x509.MarshalECPrivateKey(key)
	asPEM := string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: pkcs8}))
	point := decode(public)
	return map[string]string{
		"base64url":          private,
		"padded":             private + "=",
		"base64":             standard(private),
		"hex":                hex.EncodeToString(decode(private)),
		"quoted, with a BOM": "\ufeff\"" + private + "\"\r\n",
		"PKCS #8":            asPEM,
		"SEC 1":              string(pem.EncodeToMemory(&pem.Block{Type: "EC PRIVATE KEY", Bytes: sec1})),
		"DER in base64url":   encode(pkcs8),
		"PEM in JSON":        fmt.Sprintf(`{"privateKey":%q}`, asPEM),
		"JSON":               fmt.Sprintf(`{"publicKey":%q,"privateKey":%q}`, public, private),
		"JSON from PHP":      strings.ReplaceAll(fmt.Sprintf(`{"publicKey":%q,"privateKey":%q}`, standard(public), standard(private)), "/", `\/`),
		"JWK":                fmt.Sprintf(`{"kty":"EC","crv":"P-256","x":%q,"y":%q,"d":%q}`, encode(point[1:33]), encode(point[33:]), private),
		"a printed pair":     "=====\n\nPublic Key:\n" + public + "\n\nPrivate Key:\n" + private + "\n\n=====\n",
		"an env file":        "VAPID_PUBLIC_KEY=" + public + "\nPUSH_WEBPUSH_VAPID_PRIVATE_KEY=" + private + "\n",
	}
}

func TestEveryFormGivesTheSameKey(t *testing.T) {
	for name, text := range keyForms() {
		path := filepath.Join(t.TempDir(), "vapid")
		if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		for _, value := range []string{text, path} {
			if key, err := readKey(value); err != nil || publicKeyOf(key) != public {
				t.Errorf("%s, given as %.20q: %v", name, value, err)
			}
		}
	}
}

func TestWrongKeysAreNamedAndNotShown(t *testing.T) {
	for text, want := range map[string]string{
		public:                           "only a public key",
		private[:42]:                     "it is no key",
		rfcSenderPrivate + " " + public:  "does not belong",
		rfcSenderPrivate + " " + private: "several private keys",
		strings.Repeat("0", 64):          "no key on the P-256 curve",
		keyForms()["SEC 1"][:100]:        "PEM is damaged",
		// As long as a key, and all base64.
		"missing/secrets/pushrelay/webpush/vapidkey0": "cannot be read",
	} {
		if _, err := readKey(text); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), text[:12]) {
			t.Errorf("%q gave %v, want %q", text, err, want)
		}
	}
}

func TestNoErrorForAVAPIDKeySpeaksOfAPNs(t *testing.T) {
	otherCurve, _ := ecdsa.GenerateKey(elliptic.P384(), rand.Reader)
	der, _ := x509.MarshalPKCS8PrivateKey(otherCurve)
	apple := regexp.MustCompile(`APNs|Apple|AuthKey|\.p8`)
	for _, text := range []string{
		string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})), encode(der),
		keyForms()["PKCS #8"][:100], public, "missing.pem", "junk", strings.Repeat("junk ", 20),
	} {
		if _, err := readKey(text); err == nil || apple.MatchString(err.Error()) {
			t.Errorf("%.30q gave %v", text, err)
		}
	}
}

func TestAGeneratedKeyOpensAndCheckShowsItsPublicHalf(t *testing.T) {
	private, public, err := GenerateKey()
	if err != nil {
		t.Fatal(err)
	}
	c := channeltest.Open(t, Kind, map[string]string{keySetting: private, subjectSetting: "a@example.com"}, channel.Env{})
	if finding, err := c.Check(t.Context()); err != nil || len(public) != 87 || !strings.Contains(finding, public) {
		t.Errorf("Check = %q, %v", finding, err)
	}
	if _, err := open(channeltest.Values(map[string]string{keySetting: private}), channel.Env{}); err == nil || !strings.HasPrefix(err.Error(), "vapid_subject: missing") {
		t.Errorf("with no subject: %v", err)
	}
	if c, err := open(channeltest.Values(map[string]string{subjectSetting: "a@example.com"}), channel.Env{}); c != nil || err != nil {
		t.Errorf("with no key: %v, %v", c, err)
	}
}

func TestSubjects(t *testing.T) {
	for text, want := range map[string]string{
		"a@example.com": "mailto:a@example.com", "MAILTO: <a@example.com>": "mailto:a@example.com", "https://example.com/c": "https://example.com/c",
		"example.com": "", "http://example.com": "", "mailto:": "",
	} {
		if got, err := parseSubject(text); got != want || (err != nil) != (want == "") {
			t.Errorf("%q gave %q, %v", text, got, err)
		}
	}
}

func FuzzKey(f *testing.F) {
	for _, text := range keyForms() {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		key, err := parseKey(content)
		if err == nil && len(publicKeyOf(key)) != len(public) || err != nil && base64Run.MatchString(err.Error()) {
			t.Errorf("%q gave %v", content, err)
		}
	})
}
