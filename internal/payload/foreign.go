package payload

import (
	"fmt"
	"regexp"
	"strings"
)

const rowAddresses = "remove it, since the row says where a push goes"

// recipientLists are the keys by which other services address many devices. As
// custom data they would hand each device the addresses of the others.
var recipientLists = spellingsOf("registration_ids", "registration_tokens", "device_tokens", "included_segments", "include_player_ids",
	"include_subscription_ids", "include_external_user_ids", "include_aliases", "notification_key")

// pushAddress matches how the tokens of APNs, FCM and Expo, and a legacy topic, begin.
var pushAddress = regexp.MustCompile(`^\[?"([0-9a-fA-F]{64}"|[\w-]+:APA91|APA91|Expo(nent)?PushToken\[|/topics/)`)

func refuseRecipientLists(loose JSON) error {
	for key, value := range loose.Members() {
		_, listed := lookUp(recipientLists, key)
		if listed && value != null || (key == "to" || key == "tokens") && pushAddress.MatchString(string(value)) {
			return namesRecipients(key)
		}
	}
	return nil
}

func namesRecipients(key string) error {
	return fmt.Errorf("the payload has %.40s, which names recipients: %s; insert a row for each device_token, user_id or topic", key, rowAddresses)
}

// takeAddresses drops the row's own address from the payload, and refuses any other.
func (c *Content) takeAddresses(implied *JSON, form shape, hasNotification, hasParts bool, own string) error {
	own = strings.TrimPrefix(strings.TrimSpace(own), "/topics/")
	var taken []string
	for key, value := range c.loose.Members() {
		switch {
		case key != "to" && key != "tokens" && key != "token" && key != "fid" && key != "topic" && key != "condition":
			continue
		case value == null:
		case form != flat && !hasParts && !pushAddress.MatchString(string(value)):
			continue // The app's own, such as the token of a call.
		case form == flat && key == "topic" && strings.Count(value.Text(), ".") > 1 && value.Text() != own:
			// gorush and node-apn call the bundle id so.
			*implied = implied.withPath(value, "apns", "headers", "apns-topic")
		case key == "tokens", key == "to" && (hasNotification || !value.IsString()):
			return namesRecipients(key)
		case own != "" && strings.TrimPrefix(value.Text(), "/topics/") != own:
			return notTheRows(key)
		default:
			c.address = key
		}
		taken = append(taken, key)
	}
	if taken != nil {
		c.loose = withoutOrAbsent(c.loose, taken)
	}
	return refuseRecipientLists(c.loose)
}

func notTheRows(key string) error {
	return fmt.Errorf("the payload has the key %q, which is not the row's address: %s", key, rowAddresses)
}

// foreignKeys says what to write in place of another service's key. None is
// translated, since the rest of such a message would be lost all the same.
var foreignKeys = remedyByKey(map[string]string{
	"ios_sound android_sound":                      "it is OneSignal's: write sound",
	"ios_badge_type ios_badge_count":               "it is OneSignal's: write badge, with the number to show",
	"big_picture ios_attachments chrome_web_image": "it is OneSignal's: write notification.image",
	"send_after delayed_option":                    "it is OneSignal's: set the row's send_at",
	"apns_sandbox apns_voip":                       "it is Amazon SNS's: make its content the payload",
	"raw_payload":                                  "it is node-apn's: make its content the payload",
	"content_state attributes_type":                "it belongs in aps",
})

// textKeys hold the text, or choose the audience, in the messages of other services.
// They may be an app's own too, so only a push that would show nothing is refused for them.
var textKeys = remedyByKey(map[string]string{
	"body contents content text msg alert description default": "write the text as a string in body",
	"title headings heading headline subject":                  "write the text as a string in title",
	"template_id":                       "set the row's template, or title and body",
	"notifications messages":            "insert a row for each message",
	"where channels audience interests": "it chooses an audience: remove it, and set title and body",
})

// remedyByKey takes remedies by lists of keys, with spaces between the keys.
func remedyByKey(remedies map[string]string) map[string]string {
	table := map[string]string{}
	for names, remedy := range remedies {
		for name := range strings.FieldsSeq(names) {
			table[folded(name)] = remedy
		}
	}
	return table
}

// refuseForeign names a loose key that cannot have the effect for which it was written.
func refuseForeign(loose JSON, form shape, showsNothing bool) error {
	for key, value := range loose.Members() {
		problem := foreignProblem(key, value, form, showsNothing)
		if form == flat && isUnshownBody(key, value) && loose.Get("body") == "" {
			problem = "but would show no body: write the text as a string in body" + ownKey
		}
		if problem != "" && value != null {
			return fmt.Errorf("the payload has %.40s, %s", key, problem)
		}
	}
	return nil
}

const ownKey = "; if the key is the app's own, move it into data"

var bodyKeys = spellingsOf("content", "msg", "description")

// isUnshownBody knows the options of a browser's showNotification too.
func isUnshownBody(key string, value JSON) bool {
	_, known := lookUp(bodyKeys, key)
	return known && value.IsString() && value != `""` || key == "options" && value.Get("body").IsString()
}

func foreignProblem(key string, value JSON, form shape, showsNothing bool) string {
	if remedy, ok := lookUp(foreignKeys, key); ok {
		return "which has no effect there: " + remedy
	}
	switch key {
	case "dry_run", "dryRun", "validate_only", "validateOnly":
		if form != customKeys && value == "true" {
			return "but a row is always sent for real: remove it"
		}
	case "contents", "headings":
		if value.Get("en").IsString() {
			return "which is OneSignal's: write title and body, or use a template for several languages" + ownKey
		}
	case "fcm", "gcm", "GCM", "web", "ios":
		if form != customKeys && (hasAnyKey(objectOrAsIs(value), []string{"notification", "aps", "alert"}) || key == "ios" && hasAPSKey(value)) {
			return "which is another service's block: write its content in notification, android, apns or webpush"
		}
	case "expiration", "expiry":
		if _, ok := timeLeft(value); form == flat && value.IsNumber() && !ok {
			return "whose unit is in doubt: write a time in seconds since 1970, or set the row's expires_at" + ownKey
		}
	case "ttl":
		// Expo counts it in seconds, and Firebase's SDK for Node.js in milliseconds.
		if _, ok := lifetime(value); form == flat && !ok || form == envelope && value != "0" && count(value) != "" {
			return `whose unit is in doubt: write up to 28 days in seconds, like "3600s", or set the row's expires_at`
		}
	}
	if !showsNothing {
		return ""
	}
	if remedy, ok := lookUp(textKeys, key); ok && value != `""` {
		return "but would show nothing: " + remedy + ownKey
	}
	if inner := objectOrAsIs(value); hasText(inner) && inner.IsObject() || hasAnyKey(inner, []string{"alert", "aps", "notification"}) {
		return "whose text would not be shown: write it in notification or aps, at the top of the payload" + ownKey
	}
	return ""
}
