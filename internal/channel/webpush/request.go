package webpush

import (
	"cmp"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// safePlaintext fits where Mozilla's service encodes a push again, for Android.
const safePlaintext = 2600

// request is a push before its encryption.
type request struct {
	plaintext payload.JSON
	cropped   bool
	header    http.Header
}

func newRequest(m outbox.Message, failOversize bool, now time.Time) (request, error) {
	content, err := payload.Parse(m)
	if err != nil {
		return request{}, err
	}
	var r request
	if r.plaintext, err = content.WebPush(); err != nil {
		return request{}, err
	}
	croppable := payload.WebText
	if failOversize {
		croppable = nil
	}
	if r.plaintext, r.cropped, err = payload.Fit(r.plaintext, maxPlaintext, croppable); err != nil {
		return request{}, err
	}
	stated, err := content.WebHeaders()
	if err != nil {
		return request{}, err
	}
	r.header, err = headersOf(m, stated, now)
	return r, err
}

// headersOf lets the stated headers win over what is derived.
func headersOf(m outbox.Message, stated payload.WebHeaders, now time.Time) (http.Header, error) {
	ttl := payload.MaxTTL
	if !m.ExpiresAt.IsZero() {
		if ttl = min(m.ExpiresAt.Sub(now), ttl); ttl <= 0 {
			return nil, verdict.ErrExpired
		}
	}
	header := http.Header{"Content-Encoding": {"aes128gcm"}, "Content-Type": {"application/octet-stream"}}
	seconds := cmp.Or(stated.TTL, strconv.Itoa(int(ttl/time.Second)))
	if header.Set("TTL", seconds); strings.Trim(seconds, "0") == "" {
		// Edge's service refuses a TTL of 0 without it.
		header.Set("X-Wns-Cache-Policy", "no-cache")
	}
	if urgency := cmp.Or(stated.Urgency, string(m.Priority)); urgency != "" {
		header.Set("Urgency", urgency)
	}
	// A stated topic too may have a length that Apple's service refuses.
	if topic := payload.WebTopic(cmp.Or(stated.Topic, m.CollapseKey)); topic != "" {
		header.Set("Topic", topic)
	}
	return header, nil
}

// cropFurther reports whether it made the push smaller, and small enough for any service.
func (r *request) cropFurther() bool {
	smaller, cropped, err := payload.Fit(r.plaintext, safePlaintext, payload.WebText)
	if err != nil || !cropped {
		return false
	}
	r.plaintext, r.cropped = smaller, true
	return true
}
