package payload

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
)

// These rules hold for a push to an Apple device, directly or through FCM.

var apnsHeaderNames = []string{"apns-push-type", "apns-topic", "apns-priority", "apns-expiration", "apns-collapse-id", "apns-id"}

func isAPNsHeader(name string) bool {
	return strings.HasPrefix(name, "apns-") && slices.Contains(apnsHeaderNames, name)
}

// AppleTopic matches a bundle id, with or without the suffix of a push type.
var AppleTopic = regexp.MustCompile(`^[A-Za-z0-9_-][A-Za-z0-9._-]{0,254}$`)

// Headers yields the payload's apns.headers and then the message's headers,
// so that the last of a name wins. Names are in lower case, and values are trimmed
// and never empty.
func (c *Content) Headers() iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		tidy := func(name, value string) bool {
			value = strings.TrimSpace(value)
			return value == "" || yield(strings.ToLower(strings.TrimSpace(name)), value)
		}
		for name, value := range c.apnsHeaders.Members() {
			if value != null && !tidy(name, value.Text()) {
				return
			}
		}
		for name, value := range c.headers {
			if !tidy(name, value) {
				return
			}
		}
	}
}

// StatedPushType returns the apns-push-type header in lower case, or "".
func (c *Content) StatedPushType() (pushType string) {
	for name, value := range c.Headers() {
		if name == "apns-push-type" {
			pushType = strings.ToLower(value)
		}
	}
	return pushType
}

// APNsHeaders holds the values of the apns- headers. An empty one is not sent.
type APNsHeaders struct {
	PushType, Priority, Expiration, CollapseID string
	// Topic and ID are only what the message states.
	Topic, ID string
}

// APNsHeaders derives from m's columns what is not stated, and checks all. APNs
// slows down and then closes a connection that brings it many bad requests.
func (c *Content) APNsHeaders(m *outbox.Message) (APNsHeaders, error) {
	h := APNsHeaders{PushType: c.PushType(), CollapseID: strings.TrimSpace(m.CollapseKey)}
	h.Priority, h.Expiration = APNsPriority(h.PushType, m.Priority), RowExpiration(h.PushType, m)
	for name := range c.apnsHeaders.Members() {
		if right, known := lookUp(bareHeaderNames, name); known {
			return h, fmt.Errorf("apns.headers has %.40q, which APNs would ignore: write %s", name, right.name)
		}
	}
	for name, value := range c.Headers() {
		switch name {
		case "apns-push-type":
		case "apns-topic":
			h.Topic = value
		case "apns-id", "apns-request-id":
			h.ID = strings.ToLower(value)
		case "apns-priority":
			h.Priority = value
		case "apns-expiration":
			h.Expiration = value
		case "apns-collapse-id":
			h.CollapseID = value
		default:
			// Any other name is another provider's, or a webhook's own.
			if strings.HasPrefix(name, "apns") {
				return h, fmt.Errorf("%.40q is not a header that a push can set: use one of %s", name, strings.Join(apnsHeaderNames, ", "))
			}
		}
	}
	return h, h.check(c.broadcast)
}

var bareHeaderNames = spellings{
	"pushtype": {name: "apns-push-type"}, "priority": {name: "apns-priority"}, "expiration": {name: "apns-expiration"},
	"collapseid": {name: "apns-collapse-id"}, "collapsekey": {name: "apns-collapse-id"},
}

// ErrBadID is the error for an apns-id that APNs would refuse.
var ErrBadID = errors.New("the id or apns-id is not a UUID: write it like 123e4567-e89b-12d3-a456-426614174000")

func (h APNsHeaders) check(broadcast bool) error {
	if _, err := strconv.ParseUint(cmp.Or(h.Expiration, "0"), 10, 32); err != nil {
		return fmt.Errorf("apns-expiration is %.20q: it must be a time in seconds since 1970, or 0", h.Expiration)
	}
	switch {
	case len(h.PushType) > 64 || strings.Trim(h.PushType, "abcdefghijklmnopqrstuvwxyz0123456789-_.") != "":
		return fmt.Errorf("apns-push-type is %.20q: it must be one word, such as alert or background", h.PushType)
	case broadcast && h.PushType != TypeLiveActivity:
		return fmt.Errorf("apns-push-type is %q: a broadcast must be a liveactivity", h.PushType)
	case h.Topic != "" && !AppleTopic.MatchString(h.Topic):
		return errors.New("apns-topic is malformed: it must be a bundle id, with the suffix of the push type")
	case h.ID != "" && !IsUUID(h.ID):
		return ErrBadID
	case h.Priority != "10" && h.Priority != "5" && h.Priority != "1":
		return fmt.Errorf("apns-priority is %.20q: it must be 10, 5 or 1", h.Priority)
	case h.Priority == "10" && h.PushType == TypeBackground:
		return errors.New("apns-priority is 10, which a background push cannot have: use 5, or leave it out")
	}
	return CheckCollapseID(h.CollapseID)
}

// APNsPriority returns the apns-priority that a push type allows for a row.
func APNsPriority(pushType string, priority outbox.Priority) string {
	switch {
	case pushType == "voip", pushType == "pushtotalk":
		return "10"
	case pushType == TypeBackground, priority == outbox.PriorityLow:
		return "5"
	}
	return "10"
}

// APNsExpiration returns the apns-expiration for a time, which stays within 32
// bits even for one that stands for never.
func APNsExpiration(expires time.Time) string {
	return strconv.FormatInt(min(expires.Unix(), math.MaxInt32), 10)
}

// RowExpiration returns the apns-expiration for a row, or "". A call is not stored
// by default, or it would ring long after the caller has hung up.
func RowExpiration(pushType string, m *outbox.Message) string {
	switch {
	case !m.ExpiresAt.IsZero():
		return APNsExpiration(m.ExpiresAt)
	case m.ChannelID != "", pushType == "voip", pushType == "pushtotalk":
		return "0"
	}
	return ""
}

// CheckCollapseID refuses an apns-collapse-id that is too long.
func CheckCollapseID(id string) error {
	const limit = 64
	if len(id) > limit {
		return fmt.Errorf("collapse_key or apns-collapse-id takes %d bytes, over APNs's limit of %d: shorten it", len(id), limit)
	}
	return nil
}

// IsUUID reports whether id has the form that APNs takes.
func IsUUID(id string) bool {
	return len(id) == 36 && id[8] == '-' && id[13] == '-' && id[18] == '-' && id[23] == '-' &&
		IsHex(id[:8]) && IsHex(id[9:13]) && IsHex(id[14:18]) && IsHex(id[19:23]) && IsHex(id[24:])
}

// IsHex reports whether text has only hex digits. A table spares it a branch that
// a random token would mispredict at every other byte.
func IsHex(text string) bool {
	for i := range len(text) {
		if !hexDigits[text[i]] {
			return false
		}
	}
	return true
}

var hexDigits = func() (table [256]bool) {
	for _, b := range []byte("0123456789abcdefABCDEF") {
		table[b] = true
	}
	return table
}()
