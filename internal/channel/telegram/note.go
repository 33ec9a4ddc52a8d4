package telegram

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// maxText is in UTF-16 units, the stricter reading of Telegram's "characters".
const maxText = 4096

var channelName = regexp.MustCompile(`^@[A-Za-z0-9_]+$`)

// note is a sendMessage request without its chat.
type note struct {
	text string
	// fields is the rest of the payload's telegram block.
	fields payload.JSON
}

func chatID(token string) (payload.JSON, error) {
	if id, err := strconv.ParseInt(token, 10, 64); err == nil {
		return payload.JSON(strconv.FormatInt(id, 10)), nil
	}
	if channelName.MatchString(token) {
		return payload.Quote(token), nil
	}
	return "", verdict.Errorf(outbox.CodeInvalidToken, "device_token is not a Telegram chat: give its numeric id, or @name for a channel")
}

func readNote(m outbox.Message) (note, error) {
	content, err := payload.Parse(m)
	if err != nil {
		return note{}, err
	}
	block, err := content.Block(string(provider))
	if err != nil {
		return note{}, err
	}
	if chat := block.Get("chat_id"); chat != "" && chat.Text() != m.DeviceToken {
		return note{}, errors.New("telegram.chat_id is not the row's address: remove it, since the row says where a message goes")
	}
	for _, key := range []string{"text", "parse_mode"} {
		if value := block.Get(key); value != "" && !value.IsString() {
			return note{}, fmt.Errorf("telegram.%s is %s: it must be a string", key, value.Kind())
		}
	}

	n := note{text: block.Get("text").Text(), fields: block.WithoutNulls().Without("text", "chat_id")}
	if n.fields.IsEmpty() {
		n.fields = ""
	}
	if n.text == "" {
		title, body := content.Title(), content.Body()
		if n.text = title + body; title != "" && body != "" {
			n.text = title + "\n" + body
		}
	}
	if strings.TrimSpace(n.text) == "" {
		return note{}, errors.New("there is no text to send: set title, body or telegram.text")
	}
	return n, nil
}

func (n note) block() payload.JSON { return n.fields.With("text", payload.Quote(n.text)) }

func (n note) parseMode() string { return strings.ToLower(n.fields.Get("parse_mode").Text()) }

// fit crops plain text. A cut could break markup, which does not count towards
// the limit either, so Telegram judges such a text.
func (n *note) fit(failOversize bool) (cropped bool, err error) {
	size := length(n.text)
	switch {
	case size <= maxText, n.parseMode() != "":
		return false, nil
	case failOversize, n.fields.Get("entities") != "":
		return false, verdict.Errorf(outbox.CodePayloadTooLarge, "the text has %d characters, over the limit of %d: shorten it", size, maxText)
	}
	n.text, cropped = payload.Crop(n.text, maxText, length)
	return cropped, nil
}

func length(text string) (units int) {
	for _, r := range text {
		units += utf16.RuneLen(r)
	}
	return units
}
