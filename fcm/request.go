package fcm

import (
	"cmp"
	"errors"
	"regexp"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxTopicPayload = 2048
	maxAddress      = 4096
)

// target is the key and value that address a message.
type target struct{ key, value string }

func (t target) isDevice() bool { return t.key == "token" || t.key == "fid" }

var topicName = regexp.MustCompile(`^[A-Za-z0-9_.~%-]{1,900}$`)

func targetOf(m *outbox.Message) (target, error) {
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
	case m.DeviceToken == "" || len(m.DeviceToken) > maxAddress || !tokenAlphabet.spells(m.DeviceToken):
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
	return len(token) == 22 && 'c' <= token[0] && token[0] <= 'f' && fidAlphabet.spells(token)
}

// alphabet is a table of ASCII letters, digits and some symbols. Comparing ranges
// in its place would mispredict a branch at most bytes of a random token.
type alphabet [256]bool

var (
	tokenAlphabet = alphabetWith("_-:.")
	fidAlphabet   = alphabetWith("_-")
	nameAlphabet  = alphabetWith("/:%._-+=")
)

func alphabetWith(symbols string) *alphabet {
	var a alphabet
	for _, b := range []byte("0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" + symbols) {
		a[b] = true
	}
	return &a
}

func (a *alphabet) spells(text string) bool {
	for i := range len(text) {
		if !a[text[i]] {
			return false
		}
	}
	return true
}

func (c *Client) encode(m *outbox.Message, validateOnly bool) (body []byte, cropped bool, err error) {
	to, err := targetOf(m)
	if err != nil {
		return nil, false, err
	}
	now := time.Now()
	if !m.ExpiresAt.IsZero() && !m.ExpiresAt.After(now) {
		return nil, false, verdict.ErrExpired
	}
	addressSize := len(`{"message":"":"",}`) + len(to.key) + len(to.value)
	rendered, err := c.rendered.Get(m, now, addressSize, func(content *payload.Content) ([]byte, bool, error) {
		return c.render(content, m, to.isDevice(), addressSize)
	})
	if err != nil {
		return nil, false, err
	}

	const validate = `,"validate_only":true`
	body = make([]byte, 0, addressSize+len(rendered.Body)+len(validate))
	body = append(append(append(body, `{"message":{"`...), to.key...), `":`...)
	if to.key == "condition" {
		body = append(body, payload.Quote(to.value)...)
	} else {
		body = append(append(append(body, '"'), to.value...), '"')
	}
	if body = rendered.AppendBody(body, m.Receipt); validateOnly {
		body = append(body, validate...)
	}
	return append(body, '}'), rendered.Details, nil
}

// render returns the message's members after its address, and its closing brace.
// It crops until the address fits too, which leaves room for the keys that FCM adds.
func (c *Client) render(content *payload.Content, m *outbox.Message, toDevice bool, addressSize int) (_ []byte, cropped bool, err error) {
	platform, limit := m.Platform, payload.MaxFCM
	if !toDevice {
		platform, limit = "", maxTopicPayload
	}
	message, err := content.FCM(platform)
	if err != nil {
		return nil, false, err
	}
	if err := addOptions(&message, m, content, toDevice); err != nil {
		return nil, false, err
	}
	if cropped, err = message.Fit(platform, limit, addressSize, !c.failOversize); err != nil {
		return nil, false, err
	}

	var members payload.Object
	members.Grow(len(message.Notification) + len(message.Data) + len(message.Android) + len(`{"notification":,"data":,"android":} `))
	members.Add("notification", message.Notification)
	members.Add("data", message.Data)
	members.Add(message.AndroidKey, message.Android)
	members.Add("webpush", message.WebPush)
	for key, value := range message.Other.Members() {
		members.Add(key, value)
	}
	members.Add("apns", message.APNs.With("payload", message.APNsPayload))
	body := []byte(cmp.Or(members.JSON(), `{"data":{}}`))
	body[0] = ','
	return body, cropped, nil
}
