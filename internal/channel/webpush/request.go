package webpush

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxTTL = 28 * 24 * time.Hour
	// safePlaintext fits where Mozilla's service encodes a push again, for Android.
	safePlaintext = 2600
)

var (
	displayText = [][]payload.Path{{{"notification", "body"}}, {{"notification", "title"}}}
	urgencies   = []string{"very-low", "low", "normal", "high"}
)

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
	block, err := content.Block(string(provider))
	if err != nil {
		return request{}, err
	}
	for _, key := range []string{"notification", "data", "headers"} {
		if value := block.Get(key); value != "" && !value.IsObject() {
			return request{}, fmt.Errorf("webpush.%s is %s: it must be a JSON object", key, value.Kind())
		}
	}

	var r request
	if notification := payload.Overlay(content.Notification(), block.Get("notification").WithoutNulls()); !notification.IsEmpty() {
		r.plaintext = r.plaintext.With("notification", notification)
	}
	if data := payload.Overlay(content.Data(), block.Get("data")); !data.IsEmpty() {
		r.plaintext = r.plaintext.With("data", data)
	}
	if r.plaintext == "" {
		return request{}, payload.ErrEmpty
	}
	r.plaintext = r.plaintext.With("data", payload.WithReceipt(r.plaintext.Get("data"), m.Receipt))
	croppable := displayText
	if failOversize {
		croppable = nil
	}
	if r.plaintext, r.cropped, err = payload.Fit(r.plaintext, maxPlaintext, croppable); err != nil {
		return request{}, err
	}
	r.header, err = headersOf(m, block.Get("headers"), now)
	return r, err
}

// headersOf lets the row's headers win over the block's, and those over what is derived.
func headersOf(m outbox.Message, fromBlock payload.JSON, now time.Time) (http.Header, error) {
	ttl := maxTTL
	if !m.ExpiresAt.IsZero() {
		if ttl = min(m.ExpiresAt.Sub(now), maxTTL); ttl <= 0 {
			return nil, verdict.ErrExpired
		}
	}
	header := http.Header{"Content-Encoding": {"aes128gcm"}, "Content-Type": {"application/octet-stream"}}
	set := func(name, value string) {
		name, value = strings.ToLower(name), strings.TrimSpace(value)
		if name == "urgency" {
			value = strings.ToLower(value)
		}
		if value != "" && (name == "ttl" || name == "urgency" || name == "topic") {
			header.Set(name, value)
		}
	}
	set("ttl", strconv.Itoa(int(ttl/time.Second)))
	set("urgency", string(m.Priority))
	set("topic", payload.WebTopic(m.CollapseKey))
	for name, value := range fromBlock.WithoutNulls().Members() {
		set(name, value.Text())
	}
	for name, value := range m.Headers {
		set(name, value)
	}

	seconds, err := strconv.ParseUint(header.Get("ttl"), 10, 31)
	if err != nil {
		return nil, fmt.Errorf("the TTL header is %.40q: give a whole number of seconds", header.Get("ttl"))
	}
	if seconds == 0 {
		// Edge's service refuses a TTL of 0 without it.
		header.Set("X-Wns-Cache-Policy", "no-cache")
	}
	if urgency := header.Get("urgency"); urgency != "" && !slices.Contains(urgencies, urgency) {
		return nil, fmt.Errorf("the Urgency header is %.40q: use one of %s", urgency, strings.Join(urgencies, ", "))
	}
	topic := header.Get("topic")
	if !payload.IsWebTopic(topic) {
		return nil, fmt.Errorf("the Topic header is %.40q: use up to %d letters, digits, _ and -, or set collapse_key", topic, payload.MaxWebTopic)
	}
	// A stated topic too may have a length that Apple's service refuses.
	set("topic", payload.WebTopic(topic))
	return header, nil
}

// cropFurther reports whether it made the push smaller, and small enough for any service.
func (r *request) cropFurther() bool {
	smaller, cropped, err := payload.Fit(r.plaintext, safePlaintext, displayText)
	if err != nil || !cropped {
		return false
	}
	r.plaintext, r.cropped = smaller, true
	return true
}
