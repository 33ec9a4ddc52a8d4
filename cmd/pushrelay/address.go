package main

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"regexp"
	"strings"

	"github.com/pushrelay/pushrelay/outbox"
)

func checkAddress(m outbox.Message) error {
	addresses := 0
	for _, address := range []string{m.DeviceToken + m.UserID, m.Topic, m.Condition, m.ChannelID} {
		if address != "" {
			addresses++
		}
	}
	if addresses != 1 {
		return usagef("give one address: --token, --user, --topic, --condition or --channel-id")
	}
	return nil
}

var (
	apnsHex   = regexp.MustCompile(`^<?([0-9a-fA-F] ?){64,}>?$`)
	base64URL = strings.NewReplacer("-", "+", "_", "/")
)

// withAPNsToken recognises Apple's tokens, which no other provider takes, and
// turns one in base64 into hex.
func withAPNsToken(m outbox.Message) outbox.Message {
	const tokenBytes = 32
	if cmp.Or(m.Platform, outbox.PlatformIOS) != outbox.PlatformIOS || cmp.Or(m.Provider, outbox.ProviderAPNs) != outbox.ProviderAPNs {
		return m
	}
	token := strings.TrimSpace(m.DeviceToken)
	raw, err := base64.RawStdEncoding.DecodeString(base64URL.Replace(strings.TrimRight(token, "=")))
	// Hex with a slip in it is base64 too, but of 48 bytes and without padding.
	if err == nil && (len(raw) >= tokenBytes && strings.HasSuffix(token, "=") || len(raw) == tokenBytes && m.Platform != "") {
		token = hex.EncodeToString(raw)
	}
	if apnsHex.MatchString(token) {
		m.DeviceToken, m.Platform = token, outbox.PlatformIOS
	}
	return m
}
