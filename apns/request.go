package apns

import (
	"cmp"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxPayload      = 4096
	maxLargePayload = 5120 // for VoIP and broadcasts
	maxToken        = 4096
	maxHeaders      = 7 // with authorization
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

func (c *Client) encode(m outbox.Message) (push, error) {
	p := push{token: m.DeviceToken}
	if err := checkAddress(m); err != nil {
		return push{}, err
	}
	if !m.ExpiresAt.IsZero() && !m.ExpiresAt.After(time.Now()) {
		return push{}, verdict.ErrExpired
	}
	content, err := payload.Parse(m)
	if err != nil {
		return push{}, err
	}
	h, err := statedHeaders(content)
	if err != nil {
		return push{}, err
	}
	h.pushType = content.PushType()
	if err := h.derive(m); err != nil {
		return push{}, err
	}

	limit := maxPayload
	if m.ChannelID != "" || h.pushType == "voip" {
		limit = maxLargePayload
	}
	body, err := content.APNs(h.pushType)
	if err != nil {
		return push{}, err
	}
	croppable := payload.APNsText
	if c.failOversize {
		croppable = nil
	}
	if body, p.cropped, err = payload.Fit(body, limit, croppable); err != nil {
		return push{}, err
	}
	p.id, p.request.Body, p.request.Headers = h.id, []byte(body), make([]h2.Header, 0, maxHeaders)

	p.addHeader("apns-push-type", h.pushType, h2.IndexAlways)
	p.addHeader("apns-priority", h.priority, h2.IndexAlways)
	p.addHeader("apns-expiration", h.expiration, h2.IndexOnce)
	if m.ChannelID != "" {
		p.request.Path = "/4/broadcasts/apps/" + c.bundleID
		p.addHeader("apns-channel-id", m.ChannelID, h2.IndexAlways)
		p.addHeader("apns-request-id", h.id, h2.IndexOnce)
		return p, nil
	}
	if h.pushType == "location" && c.certificate != nil {
		return push{}, errors.New("APNs takes location pushes only with a .p8 key: configure one in place of the certificate")
	}
	p.request.Path = "/3/device/" + m.DeviceToken
	p.topic = cmp.Or(h.topic, c.topic(h.pushType))
	p.ownTopic = h.topic != "" || p.topic != c.bundleID
	p.addHeader("apns-topic", p.topic, h2.IndexAlways)
	p.addHeader("apns-id", h.id, h2.IndexOnce)
	p.addHeader("apns-collapse-id", h.collapseID, h2.IndexOnce)
	return p, nil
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

func checkAddress(m outbox.Message) error {
	switch {
	case m.Topic != "" || m.Condition != "":
		return errors.New("topic and condition are FCM's: give APNs a device_token or a channel_id")
	case m.ChannelID != "" && m.DeviceToken != "":
		return errors.New("there is both a device_token and a channel_id: give one")
	case m.ChannelID != "":
		return checkChannelID(m.ChannelID)
	case m.DeviceToken == "" || len(m.DeviceToken) > maxToken || !isHex(m.DeviceToken):
		return verdict.Errorf(outbox.CodeInvalidToken,
			"device_token is not an APNs token, which has only hex digits: write each of the token's bytes as two of them")
	}
	return nil
}

func isHex(text string) bool {
	for i := range len(text) {
		if b := text[i]; (b < '0' || b > '9') && (b|0x20 < 'a' || b|0x20 > 'f') {
			return false
		}
	}
	return true
}

// headers holds the values of the apns- headers. An empty one is not sent.
type headers struct {
	pushType, topic, id, priority, expiration, collapseID string
}

func statedHeaders(content payload.Content) (headers, error) {
	var h headers
	for name, value := range content.Headers() {
		switch name {
		case "apns-push-type":
		case "apns-topic":
			h.topic = value
		case "apns-id", "apns-request-id":
			h.id = value
		case "apns-priority":
			h.priority = value
		case "apns-expiration":
			h.expiration = value
		case "apns-collapse-id":
			h.collapseID = value
		default:
			// Any other name is another provider's, or a webhook's own.
			if strings.HasPrefix(name, "apns-") || strings.HasPrefix(name, "apns_") {
				return headers{}, fmt.Errorf("%.40q is not a header that a push can set: use apns-push-type, apns-topic, "+
					"apns-priority, apns-expiration, apns-collapse-id or apns-id", name)
			}
		}
	}
	return h, nil
}

// derive fills in what was not stated, and checks all. APNs slows down and then
// closes a connection that brings it many bad requests.
func (h *headers) derive(m outbox.Message) error {
	h.id = strings.ToLower(cmp.Or(h.id, m.ID))
	h.priority = cmp.Or(h.priority, payload.APNsPriority(h.pushType, m.Priority))
	h.collapseID = cmp.Or(h.collapseID, strings.TrimSpace(m.CollapseKey))
	switch {
	case h.expiration != "":
		if _, err := strconv.ParseUint(h.expiration, 10, 32); err != nil {
			return fmt.Errorf("apns-expiration is %.20q: it must be a time in seconds since 1970, or 0", h.expiration)
		}
	case !m.ExpiresAt.IsZero():
		h.expiration = payload.APNsExpiration(m.ExpiresAt)
	case m.ChannelID != "", h.pushType == "pushtotalk":
		h.expiration = "0"
	}

	switch {
	case len(h.pushType) > 64 || strings.Trim(h.pushType, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "":
		return fmt.Errorf("apns-push-type is %.20q: it must be one word, such as alert or background", h.pushType)
	case m.ChannelID != "" && h.pushType != payload.TypeLiveActivity:
		return fmt.Errorf("apns-push-type is %q: a broadcast must be a liveactivity", h.pushType)
	case h.topic != "" && !topicName.MatchString(h.topic):
		return errors.New("apns-topic is malformed: it must be a bundle id, with the suffix of the push type")
	case h.id != "" && !isUUID(h.id):
		return errors.New("the id or apns-id is not a UUID: write it like 123e4567-e89b-12d3-a456-426614174000")
	case h.priority != "10" && h.priority != "5" && h.priority != "1":
		return fmt.Errorf("apns-priority is %.20q: it must be 10, 5 or 1", h.priority)
	case h.priority == "10" && h.pushType == payload.TypeBackground:
		return errors.New("apns-priority is 10, which a background push cannot have: use 5, or leave it out")
	}
	return payload.CheckCollapseID(h.collapseID)
}

func isUUID(id string) bool {
	return len(id) == 36 && id[8] == '-' && id[13] == '-' && id[18] == '-' && id[23] == '-' &&
		isHex(id[:8]) && isHex(id[9:13]) && isHex(id[14:18]) && isHex(id[19:23]) && isHex(id[24:])
}
