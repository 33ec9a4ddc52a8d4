package webhook

import (
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpguts"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const maxHeaderBytes = 16 << 10

// bodyOf lays the title, body and data columns over the payload. The payload is
// the receiver's format, so it is not read as either dialect.
func bodyOf(m outbox.Message) ([]byte, error) {
	body, err := readPayload(m.Payload)
	if err != nil {
		return nil, err
	}
	columns, err := payload.Parse(outbox.Message{Title: m.Title, Body: m.Body, Data: m.Data})
	if err != nil {
		return nil, err
	}
	notification, data := columns.Notification(), columns.Data()
	if body.IsArray() && (notification != "" || data != "") {
		return nil, errors.New("payload is an array, which has no place for title, body or data: leave those out, or make it an object")
	}
	if body = layOver(layOver(body, "notification", notification), "data", data); body == "" {
		return nil, errors.New("there is nothing to send: set payload, title, body or data")
	}
	if m.Receipt != "" {
		own := body.Get("data")
		if body.IsArray() || own != "" && own != "[]" && !own.IsObject() {
			return nil, errors.New("track adds a receipt to the payload's data, and one of the two is no object: make it one, or leave track out")
		}
		body = body.With("data", payload.WithReceipt(own, m.Receipt))
	}
	return []byte(body), nil
}

func readPayload(column []byte) (payload.JSON, error) {
	if len(column) == 0 {
		return "", nil
	}
	value, err := payload.Compact(string(column))
	if err != nil {
		return "", fmt.Errorf("payload %w", err)
	}
	if value.IsString() {
		if inner, _ := payload.Compact(value.Text()); inner.IsObject() || inner.IsArray() {
			return inner, nil
		}
	}
	switch {
	case value.IsObject(), value.IsArray():
		return value, nil
	case value.IsEmpty():
		return "", nil
	}
	return "", fmt.Errorf("payload is %s: it must be a JSON object or array", value.Kind())
}

func layOver(body payload.JSON, key string, column payload.JSON) payload.JSON {
	if own := body.Get(key); own.IsObject() {
		column = payload.Overlay(own, column)
	}
	return body.With(key, column)
}

func headersOf(m outbox.Message, user *url.Userinfo) (http.Header, error) {
	header := http.Header{"Content-Type": {"application/json"}}
	if user != nil {
		password, _ := user.Password()
		header.Set("Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	size := 0
	for name, value := range m.Headers {
		if isIgnored(strings.ToLower(name)) {
			continue
		}
		value = strings.TrimSpace(value)
		switch size += len(name) + len(value); {
		case size > maxHeaderBytes:
			return nil, fmt.Errorf("headers takes more than %d bytes: move the data to the payload", maxHeaderBytes)
		case !httpguts.ValidHeaderFieldName(name):
			// Not quoted: it may be a whole header line, with its secret.
			return nil, errors.New("headers has a name that HTTP does not allow: use letters, digits and hyphens")
		case !httpguts.ValidHeaderFieldValue(value):
			return nil, fmt.Errorf("header %.60q has a line break or another control character: remove it", name)
		}
		header.Set(name, value)
	}
	return header, nil
}

// isIgnored is true of other providers' headers, the relay's own, and those that
// govern the connection or the framing.
func isIgnored(name string) bool {
	switch name {
	case "ttl", "urgency", "topic", "traceparent", "tracestate",
		"host", "content-length", "content-encoding", "expect",
		"connection", "keep-alive", "te", "trailer", "transfer-encoding", "upgrade", "http2-settings":
		return true
	}
	return strings.HasPrefix(name, "apns-") || strings.HasPrefix(name, "webhook-") || strings.HasPrefix(name, "proxy-")
}
