package telegram

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"

	"github.com/pushrelay/pushrelay/internal/channel/spelling"
	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// maxText is in UTF-16 units, the stricter reading of Telegram's "characters".
const maxText = 4096

var (
	channelName = regexp.MustCompile(`^@[A-Za-z0-9_]+$`)
	// mediaKeys belong to other methods than sendMessage, which would ignore them.
	mediaKeys = []string{"photo", "document", "video", "audio", "voice", "animation", "sticker", "media", "caption"}
	blockKeys = slices.Concat(payload.TelegramKeys, mediaKeys)
	// nestedKeys are the keys with more than one word in the block's objects.
	nestedKeys = map[string][]string{
		"reply_markup":         {"inline_keyboard", "resize_keyboard", "one_time_keyboard", "remove_keyboard", "force_reply", "is_persistent", "input_field_placeholder"},
		"link_preview_options": {"is_disabled", "prefer_small_media", "prefer_large_media", "show_above_text"},
		"reply_parameters":     {"message_id", "chat_id", "allow_sending_without_reply", "quote_parse_mode", "quote_entities", "quote_position"},
	}
)

// note is a sendMessage request without its chat.
type note struct {
	text string
	// fields is the rest of the payload's telegram block.
	fields payload.JSON
}

func chatID(token string) (payload.JSON, error) {
	if id, err := strconv.ParseInt(token, 10, 64); err == nil {
		return payload.JSON(strconv.FormatInt(id, 10)), nil
	} else if errors.Is(err, strconv.ErrRange) {
		return "", verdict.Errorf(outbox.CodeInvalidToken, "device_token is too large a number for a Telegram chat: give the chat's id")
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
	block, err := spelling.Block(content, string(provider), blockKeys, "parse_mode", "reply_markup", "disable_notification", "disable_web_page_preview")
	if err != nil {
		return note{}, err
	}
	if chat := block.Get("chat_id"); chat != "" && chat.Text() != m.DeviceToken {
		return note{}, errors.New("telegram.chat_id is not the row's address: remove it, since the row says where a message goes")
	}
	for _, key := range mediaKeys {
		if block.Get(key) != "" {
			return note{}, fmt.Errorf("telegram.%s cannot be sent, since only sendMessage is called: use text, and link_preview_options.url for a picture", key)
		}
	}
	for _, key := range []string{"inline_keyboard", "keyboard"} {
		if block.Get(key) != "" {
			return note{}, fmt.Errorf("telegram.%s would be ignored: write it as telegram.reply_markup.%[1]s", key)
		}
	}
	for _, key := range []string{"text", "parse_mode"} {
		if value := block.Get(key); value != "" && !value.IsString() {
			return note{}, fmt.Errorf("telegram.%s is %s: it must be a string", key, value.Kind())
		}
	}

	for key, keys := range nestedKeys {
		if value := block.Get(key); value.IsObject() {
			block = block.With(key, spelling.Fix(value, keys))
		}
	}

	n := note{text: block.Get("text").Text(), fields: block.Without("text", "chat_id")}
	if n.fields.IsEmpty() {
		n.fields = ""
	}
	if n.text == "" {
		title, body := content.Title(), content.Body()
		if n.text = title + body; title != "" && body != "" {
			n.text = title + "\n" + body
		}
	}
	if n.text == "" {
		return note{}, content.NothingFor("Telegram has no text: set title, body or telegram.text")
	} else if strings.TrimSpace(n.text) == "" {
		return note{}, errors.New("there is no text but white space: set title, body or telegram.text")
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
