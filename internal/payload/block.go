package payload

import "slices"

// EmailKeys are the keys of the email block.
var EmailKeys = []string{"subject", "text", "html", "reply_to", "headers"}

// TelegramKeys are the fields of sendMessage, the last three of them retired.
var TelegramKeys = []string{
	"text", "parse_mode", "entities", "chat_id", "business_connection_id", "message_thread_id", "direct_messages_topic_id",
	"link_preview_options", "disable_notification", "protect_content", "allow_paid_broadcast", "message_effect_id",
	"suggested_post_parameters", "reply_parameters", "reply_markup",
	"disable_web_page_preview", "reply_to_message_id", "allow_sending_without_reply",
}

// Block returns a channel's top-level object, such as "telegram". An object that
// is the app's own is no block. Nor is any other value, which is custom data in
// the APNs dialect and an error in the other.
func (c *Content) Block(name string) (JSON, error) {
	value := c.whole.Get(name)
	switch {
	case isBlock(name, value):
		return value, nil
	case c.aps != "", value.IsObject(), value == "[]":
		return "", nil
	}
	return asObject(name, value)
}

// isBlock reports whether a top-level member is for another channel. Apps have
// an "email" or a "telegram" of their own too, so those go by what they hold.
func isBlock(key string, value JSON) bool {
	switch key {
	case "webpush", "expo", "huawei":
		return value.IsObject()
	case "email":
		return hasAnyKey(value, EmailKeys)
	case "telegram":
		return hasAnyKey(value, TelegramKeys)
	}
	return false
}

// isBlankBlock is true of what a template leaves of a block with nothing to say.
// It is custom data beside aps, but must not spoil an FCM message.
func isBlankBlock(key string, value JSON) bool {
	return (value == "{}" || value == "[]") && (key == "email" || key == "telegram")
}

func hasAnyKey(object JSON, keys []string) bool {
	for key := range object.Members() {
		if slices.Contains(keys, key) {
			return true
		}
	}
	return false
}

var blockKeys = spellingsOf(slices.Concat(EmailKeys, TelegramKeys)...)

// isBareBlock reports whether a whole payload has only keys of an email or a telegram block.
func isBareBlock(top JSON) bool {
	for key, value := range top.Members() {
		if _, known := lookUp(blockKeys, key); !known && value != null {
			return false
		}
	}
	return true
}
