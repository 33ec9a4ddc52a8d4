package webpush

import (
	"bytes"
	"crypto/ecdh"
	"encoding/base64"
	"fmt"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/channel/webpush/pushservice"
)

// The example of RFC 8291, section 5.
const (
	rfcText            = "When I grow up, I want to be a watermelon"
	rfcAuth            = "BTBZMqHH6r4Tts7J_aSIgg"
	rfcSalt            = "DGv6ra1nlYgDCS1FRnbzlw"
	rfcReceiverPrivate = "q1dXpw3UpT5VOmu_cf_v6ih07Aems3njxI-JWgLcM94"
	rfcReceiverPublic  = "BCVxsr7N_eNgVRqvHtD0zTZsEc6-VV-JvLexhqUzORcxaOzi6-AYWXvTBHm4bjyPjs7Vd8pZGH6SRpkNtoIAiw4"
	rfcSenderPrivate   = "yfWPiYE-n46HLnH0KqZOF1fJJU3MYrct3AELtAQ-oRw"
	rfcBody            = "DGv6ra1nlYgDCS1FRnbzlwAAEABBBP4z9KsN6nGRTbVYI_c7VJSPQTBtkgcy27mlmlMoZIIgDll6e3vCYLocInmYWAmS6TlzAC8wEqKK6PBru3jl7A_" +
		"yl95bQpu6cVPTpK4Mqgkf1CXztLVBSt2Ks3oZwbuwXPXLWyouBWLVWGNWQexSgSxsj_Qulcy4a-fN"
)

func standard(text string) string { return base64.StdEncoding.EncodeToString(decode(text)) }

func subscriptionAt(endpoint string) string {
	return fmt.Sprintf(`{"endpoint":%q,"keys":{"p256dh":%q,"auth":%q}}`, endpoint, rfcReceiverPublic, rfcAuth)
}

func TestTheExampleOfRFC8291(t *testing.T) {
	to, err := parseSubscription(subscriptionAt("https://push.example.net/a"))
	if err != nil {
		t.Fatal(err)
	}
	own, _ := ecdh.P256().NewPrivateKey(decode(rfcSenderPrivate))
	if body, err := seal(rfcText, to, own, decode(rfcSalt)); err != nil || encode(body) != rfcBody {
		t.Errorf("the sender wrote %s, %v", encode(body), err)
	}

	browser, err := pushservice.NewBrowser(fmt.Appendf(nil, `{"key":%q,"auth":%q}`, standard(rfcReceiverPrivate), standard(rfcAuth)))
	if err != nil {
		t.Fatal(err)
	}
	body := decode(rfcBody)
	if text, err := browser.Decrypt(body); err != nil || string(text) != rfcText {
		t.Errorf("the simulator read %q, %v", text, err)
	}
	for size := range body {
		if _, err := browser.Decrypt(body[:size]); err == nil {
			t.Errorf("the simulator read a body cut to %d bytes", size)
		}
	}
}

func TestEachPushHasItsOwnSaltAndKey(t *testing.T) {
	to, _ := parseSubscription(subscriptionAt("https://push.example.net/a"))
	one, _ := encrypt(strings.Repeat("a", maxPlaintext), to)
	two, _ := encrypt(strings.Repeat("a", maxPlaintext), to)
	if len(one) != 4096 || bytes.Equal(one[:16], two[:16]) || bytes.Equal(one[21:86], two[21:86]) {
		t.Errorf("%d bytes, with the headers\n%x\n%x", len(one), one[:86], two[:86])
	}
}

func TestSubscriptions(t *testing.T) {
	good := subscriptionAt("https://push.example.net/a")
	for _, text := range []string{
		strings.NewReplacer(rfcAuth, standard(rfcAuth), rfcReceiverPublic, standard(rfcReceiverPublic)).Replace(good),
		strings.TrimSuffix(good, "}") + `,"expirationTime":1,"Endpoint":"https://other.example"}`,
		subscriptionAt("HTTPS://Push.Example.net:443/a"),
	} {
		got, err := parseSubscription(text)
		if err != nil || originOf(got.endpoint) != "https://push.example.net" || encode(got.auth) != rfcAuth || encode(got.key.Bytes()) != rfcReceiverPublic {
			t.Errorf("%s gave %+v, %v", text, got, err)
		}
	}
	for text, want := range map[string]string{
		"[]":                                 "not a subscription",
		subscriptionAt("push.example.net/a"): "not a URL",
		subscriptionAt("http://push.example.net/a"): "not https",
		strings.Replace(good, "BCVx", "BCVy", 1):    "p256dh",
		strings.Replace(good, "BTBZ", "", 1):        "keys.auth",
	} {
		if _, err := parseSubscription(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %v, want %q", text, err, want)
		}
	}
}

func FuzzSubscription(f *testing.F) {
	f.Add(subscriptionAt("https://push.example.net/a"))
	f.Add(`{"endpoint":null,"keys":{"auth":"=","p256dh":"AA"}}`)
	f.Fuzz(func(t *testing.T, text string) {
		if to, err := parseSubscription(text); err == nil {
			if _, err := encrypt("a", to); err != nil {
				t.Errorf("%q passed, but: %v", text, err)
			}
		}
	})
}
