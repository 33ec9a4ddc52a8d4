package fcm

import (
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxPayload      = 4096
	maxTopicPayload = 2048
	maxAddress      = 4096
)

// target is the key and value that address a message.
type target struct{ key, value string }

func (t target) isDevice() bool { return t.key == "token" || t.key == "fid" }

var topicName = regexp.MustCompile(`^[A-Za-z0-9_.~%-]{1,900}$`)

func targetOf(m outbox.Message) (target, error) {
	switch {
	case m.ChannelID != "":
		return target{}, errors.New("channel_id is APNs's: give FCM a device_token, a topic or a condition")
	case m.Topic != "" && m.Condition != "", m.DeviceToken != "" && m.Topic+m.Condition != "":
		return target{}, errors.New("there are two addresses: give one of device_token, topic and condition")
	case m.Topic != "":
		topic := strings.TrimPrefix(strings.TrimSpace(m.Topic), "/topics/")
		if !topicName.MatchString(topic) {
			return target{}, verdict.Errorf(outbox.CodeInvalidToken, "the topic is malformed: use up to 900 letters, digits and - _ . ~ %%")
		}
		return target{"topic", topic}, nil
	case m.Condition != "":
		if len(m.Condition) > maxAddress || !strings.Contains(strings.ToLower(m.Condition), "topics") {
			return target{}, verdict.Errorf(outbox.CodeInvalidToken, "the condition is malformed: write it like 'news' in topics && 'sport' in topics")
		}
		return target{"condition", m.Condition}, nil
	case m.DeviceToken == "" || len(m.DeviceToken) > maxAddress || !hasOnly(m.DeviceToken, "_-:."):
		return target{}, verdict.Errorf(outbox.CodeInvalidToken,
			"device_token is not an FCM token, which has only letters, digits and _ : . -: use the one that Firebase gives")
	case isInstallationID(m.DeviceToken):
		return target{"fid", m.DeviceToken}, nil
	}
	return target{"token", m.DeviceToken}, nil
}

// isInstallationID knows one as 22 characters of base64url whose first four bits
// are 0111. A registration token is far longer.
func isInstallationID(token string) bool {
	return len(token) == 22 && 'c' <= token[0] && token[0] <= 'f' && hasOnly(token, "_-")
}

// hasOnly reports whether text has only ASCII letters, digits and the symbols.
func hasOnly(text, symbols string) bool {
	for i := range len(text) {
		b := text[i]
		if (b|0x20 < 'a' || b|0x20 > 'z') && (b < '0' || b > '9') && strings.IndexByte(symbols, b) < 0 {
			return false
		}
	}
	return true
}

func (c *Client) encode(m outbox.Message, validateOnly bool) (body []byte, cropped bool, err error) {
	to, err := targetOf(m)
	if err != nil {
		return nil, false, err
	}
	if !m.ExpiresAt.IsZero() && !m.ExpiresAt.After(time.Now()) {
		return nil, false, verdict.ErrExpired
	}
	content, err := payload.Parse(m)
	if err != nil {
		return nil, false, err
	}
	message, err := content.FCM(to.value, m.Platform == outbox.PlatformIOS || m.Platform == "")
	if err != nil {
		return nil, false, err
	}
	if err := addOptions(&message, m, content, to); err != nil {
		return nil, false, err
	}

	var shared payload.Object
	shared.Grow(len(message.Notification) + len(message.Data) + len(message.Android) + len(`{"notification":,"data":,"android":} `))
	shared.Add("notification", message.Notification)
	shared.Add("data", message.Data)
	shared.Add(message.AndroidKey, message.Android)
	shared.Add("webpush", message.WebPush)
	for key, value := range message.Other.Members() {
		shared.Add(key, value)
	}
	rest, cropped, err := c.fit(shared.JSON(), to, payload.FCMText)
	if err != nil {
		return nil, false, err
	}
	// An Apple device gets apns.payload in place of the rest, not on top of it.
	apple, appleCropped, err := c.fit(message.APNsPayload, to, payload.APNsText)
	if err != nil {
		return nil, false, err
	}
	rest = rest.With("apns", message.APNs.With("payload", apple))
	return envelop(to, rest, validateOnly), cropped || appleCropped, nil
}

// fit crops so that the whole request fits, which leaves room for the keys that
// FCM adds. It refuses only what is over the limit without the address too.
func (c *Client) fit(part payload.JSON, to target, text [][]payload.Path) (payload.JSON, bool, error) {
	limit := maxTopicPayload
	if to.isDevice() {
		limit = maxPayload
	}
	if c.failOversize {
		return payload.Fit(part, limit, nil)
	}
	address := len(`{"message":"":"",}`) + len(to.key) + len(to.value)
	if fitted, cropped, err := payload.Fit(part, limit-address, text); err == nil {
		return fitted, cropped, nil
	}
	return payload.Fit(part, limit, text)
}

// envelop needs a message with at least one member.
func envelop(to target, message payload.JSON, validateOnly bool) []byte {
	body := make([]byte, 0, len(message)+len(to.value)+len(`{"message":{"condition":"",,"validate_only":true}`))
	body = append(append(append(body, `{"message":{"`...), to.key...), `":`...)
	if to.key == "condition" {
		body = append(body, payload.Quote(to.value)...)
	} else {
		body = append(append(append(body, '"'), to.value...), '"')
	}
	body = append(append(body, ','), message[1:]...)
	if validateOnly {
		body = append(body, `,"validate_only":true`...)
	}
	return append(body, '}')
}
