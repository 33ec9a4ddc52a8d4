package expo

import (
	"errors"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/spelling"
	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// maxPayload is the limit of Apple and Google, for what Expo makes of a message.
	maxPayload = 4096
	// expoRoom is left for the keys that Expo adds, such as the project's name and id.
	expoRoom = 300
)

var displayText = [][]payload.Path{{{"body"}}, {{"subtitle"}}, {{"title"}}}

// encode returns m as one message of a batch.
func encode(m outbox.Message, failOversize bool) (message payload.JSON, cropped bool, err error) {
	if !m.ExpiresAt.IsZero() && !m.ExpiresAt.After(time.Now()) {
		return "", false, verdict.ErrExpired
	}
	content, err := payload.Parse(m)
	if err != nil {
		return "", false, err
	}
	block, err := readBlock(content, m.DeviceToken)
	if err != nil {
		return "", false, err
	}
	if message, err = translate(content, block, m.Platform); err != nil {
		return "", false, err
	}
	message = message.With("data", payload.WithReceipt(message.Get("data"), m.Receipt))
	message = payload.Overlay(rowOptions(m, message), message)
	if err := checkFields(message); err != nil {
		return "", false, err
	}
	if m.Platform != outbox.PlatformAndroid {
		if err := payload.CheckCollapseID(message.Get("collapseId").Text()); err != nil {
			return "", false, err
		}
	}
	message, cropped, err = fit(message, m.Platform, failOversize)
	return payload.Overlay(payload.JSON("").With("to", payload.Quote(m.DeviceToken)), message), cropped, err
}

func readBlock(content payload.Content, token string) (payload.JSON, error) {
	block, err := content.Block(string(provider))
	if err != nil {
		return "", err
	}
	block = spelling.Fix(block, fieldNames)
	if to := block.Get("to"); to != "" && to.Text() != token {
		return "", errors.New("expo.to is not the row's address: remove it, since the row says where a push goes")
	}
	if block.Get("data") == "[]" { // PHP's empty object
		block = block.Without("data")
	}
	return block.Without("to"), checkFields(block)
}

// withBlock lays Expo's own fields over the translated ones.
func withBlock(message, block payload.JSON) payload.JSON {
	return payload.Overlay(message, block.With("data", payload.Overlay(message.Get("data"), block.Get("data"))))
}

func hasAny(message payload.JSON, fields ...string) bool {
	return slices.ContainsFunc(fields, func(field string) bool { return message.Get(field) != "" && message.Get(field) != `""` })
}

// rowOptions gives what the row's columns say, where the message has no word of its own.
func rowOptions(m outbox.Message, message payload.JSON) payload.JSON {
	var options payload.Object
	if !m.ExpiresAt.IsZero() {
		options.Add("expiration", payload.JSON(payload.APNsExpiration(m.ExpiresAt)))
	}
	switch m.Priority {
	case outbox.PriorityHigh:
		options.AddText("priority", "high")
	case outbox.PriorityLow:
		options.AddText("priority", "normal")
	}
	if m.CollapseKey != "" {
		options.AddText("collapseId", m.CollapseKey)
		// On Android, only a tag replaces a notification that is already shown.
		if m.Platform != outbox.PlatformIOS && hasAny(message, "title", "body") {
			options.AddText("tag", m.CollapseKey)
		}
	}
	return options.JSON()
}

// fit crops generously, since Expo reports a push that is too large only in its
// receipt. It refuses only what is over the limit as it stands.
func fit(message payload.JSON, platform outbox.Platform, failOversize bool) (payload.JSON, bool, error) {
	if failOversize {
		return payload.Fit(message, maxPayload, nil)
	}
	limit := maxPayload - expoRoom
	if platform != outbox.PlatformIOS {
		// For Android, Expo puts the text both in the notification and in its data.
		limit = (limit + len(message) - len(message.Get("title")) - len(message.Get("body"))) / 2
	}
	if fitted, cropped, err := payload.Fit(message, limit, displayText); err == nil {
		return fitted, cropped, nil
	}
	return payload.Fit(message, maxPayload, displayText)
}
