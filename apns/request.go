package apns

import (
	"cmp"
	"errors"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxToken   = 4096
	maxHeaders = 7 // with authorization
)

// push is an encoded message.
type push struct {
	request h2.Request
	// token is empty for a broadcast.
	token string
	id    string
	topic string
	// ownTopic says that the message, and not the configuration, chose the topic.
	ownTopic bool
	cropped  bool
}

// rendering is what all pushes of one content share, beside their body.
type rendering struct {
	payload.APNsHeaders
	// topic is the stated one, or else the push type's.
	topic   string
	cropped bool
}

func (c *Client) encode(m *outbox.Message) (push, error) {
	if err := checkAddress(m); err != nil {
		return push{}, err
	}
	now := time.Now()
	if !m.ExpiresAt.IsZero() && !m.ExpiresAt.After(now) {
		return push{}, verdict.ErrExpired
	}
	rendered, err := c.rendered.Get(m, now, 0, func(content *payload.Content) ([]byte, rendering, error) { return c.render(content, m) })
	if err != nil {
		return push{}, err
	}
	r := &rendered.Details
	p := push{token: m.DeviceToken, id: cmp.Or(r.ID, strings.ToLower(m.ID)), cropped: r.cropped}
	if p.id != "" && !payload.IsUUID(p.id) {
		return push{}, payload.ErrBadID
	}
	if p.request.Body = rendered.Body; m.Receipt != "" {
		p.request.Body = rendered.AppendBody(nil, m.Receipt)
	}
	p.request.Headers = make([]h2.Header, 0, maxHeaders)
	p.addHeader("apns-push-type", r.PushType, h2.IndexAlways)
	p.addHeader("apns-priority", r.Priority, h2.IndexAlways)
	p.addHeader("apns-expiration", r.Expiration, h2.IndexOnce)
	if m.ChannelID != "" {
		p.request.Path = "/4/broadcasts/apps/" + c.bundleID
		p.addHeader("apns-channel-id", m.ChannelID, h2.IndexAlways)
		p.addHeader("apns-request-id", p.id, h2.IndexOnce)
		return p, nil
	}
	p.request.Path = "/3/device/" + m.DeviceToken
	p.topic, p.ownTopic = r.topic, r.Topic != "" || r.topic != c.bundleID
	p.addHeader("apns-topic", p.topic, h2.IndexAlways)
	p.addHeader("apns-id", p.id, h2.IndexOnce)
	p.addHeader("apns-collapse-id", r.CollapseID, h2.IndexOnce)
	return p, nil
}

func (c *Client) render(content *payload.Content, m *outbox.Message) (_ []byte, r rendering, err error) {
	if r.APNsHeaders, err = content.APNsHeaders(m); err != nil {
		return nil, r, err
	}
	if r.PushType == "location" && c.certificate != nil {
		return nil, r, errors.New("APNs takes location pushes only with a .p8 key: configure one in place of the certificate")
	}
	r.topic = cmp.Or(r.Topic, c.topic(r.PushType))
	content.SetAppleTopic(r.topic)
	body, err := content.APNs(r.PushType)
	if err != nil {
		return nil, r, err
	}
	croppable := payload.APNsText
	if c.failOversize {
		croppable = nil
	}
	body, r.cropped, err = payload.Fit(body, content.APNsLimit(r.PushType), croppable)
	return []byte(body), r, err
}

func (p *push) addHeader(name, value string, indexing h2.Indexing) {
	if value != "" {
		p.request.Headers = append(p.request.Headers, h2.Header{Name: name, Value: value, Indexing: indexing})
	}
}

func (c *Client) topic(pushType string) string {
	switch pushType {
	case "voip", "complication":
		return c.bundleID + "." + pushType
	case "liveactivity", "widgets", "controls", "accessory":
		return c.bundleID + ".push-type." + pushType
	case "location":
		return c.bundleID + ".location-query"
	case "pushtotalk":
		return c.bundleID + ".voip-ptt"
	case "fileprovider":
		return c.bundleID + ".pushkit.fileprovider"
	case "mdm":
		if c.certificate != nil {
			return cmp.Or(c.certificate.userID, c.bundleID)
		}
	}
	return c.bundleID
}

func checkAddress(m *outbox.Message) error {
	switch {
	case m.Topic != "" || m.Condition != "":
		return errors.New("topic and condition are FCM's: give APNs a device_token or a channel_id")
	case m.ChannelID != "" && m.DeviceToken != "":
		return errors.New("there is both a device_token and a channel_id: give one")
	case m.ChannelID != "":
		return checkChannelID(m.ChannelID)
	case m.DeviceToken == "" || len(m.DeviceToken) > maxToken || !payload.IsHex(m.DeviceToken):
		return verdict.Errorf(outbox.CodeInvalidToken,
			"device_token is not an APNs token, which has only hex digits: write each of the token's bytes as two of them")
	}
	return nil
}
