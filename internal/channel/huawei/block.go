package huawei

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/pushrelay/pushrelay/internal/channel/spelling"
	"github.com/pushrelay/pushrelay/internal/payload"
)

// gorush takes Push Kit's own notification and data under these keys.
const (
	gorushNotification = "huawei_notification"
	gorushData         = "huawei_data"
)

// The keys of a message's android object, and of the notification in it.
var (
	androidKeys      = []string{"collapse_key", "urgency", "category", "ttl", "bi_tag", "fast_app_target", "receipt_id", "target_user_type"}
	notificationKeys = []string{
		"title", "body", "icon", "color", "sound", "default_sound", "tag", "click_action", "body_loc_key", "body_loc_args",
		"title_loc_key", "title_loc_args", "multi_lang_key", "channel_id", "notify_summary", "image", "style", "big_title", "big_body",
		"auto_clear", "notify_id", "group", "badge", "ticker", "auto_cancel", "when", "importance", "use_default_vibrate",
		"use_default_light", "vibrate_config", "visibility", "light_settings", "foreground_show", "profile_id", "inbox_content", "buttons",
	}
	allKeys = slices.Concat([]string{"android", "notification", "data"}, androidKeys, notificationKeys)
)

// block is the payload's huawei object, which is a Push Kit message without its
// target. No key has two meanings, so each is put in its place from any depth.
type block struct {
	android, notification, data payload.JSON
	// other holds the unknown keys at the top.
	other payload.JSON
}

func readBlock(content payload.Content) (block, error) {
	top, err := content.Block(string(provider))
	if err != nil {
		return block{}, err
	}
	if top.Get("validate_only") == "true" {
		return block{}, errors.New("huawei has validate_only, but a row is always sent for real: remove it")
	}
	top = spelling.Fix(cmp.Or(top.Get("message"), top.Without("validate_only")), allKeys)
	for _, key := range []string{"token", "topic", "condition"} {
		if top.Get(key) != "" {
			return block{}, fmt.Errorf("huawei has a %s: remove it, since the row says where a push goes", key)
		}
	}
	android := spelling.Fix(top.Get("android"), allKeys)
	for _, part := range []payload.JSON{top.Get("android"), top.Get("notification"), android.Get("notification")} {
		if part != "" && part != "[]" && !part.IsObject() {
			return block{}, fmt.Errorf("huawei.android or a notification in huawei is %s: it must be an object", part.Kind())
		}
	}

	var b block
	place := func(object payload.JSON, unknown *payload.JSON) {
		for key, value := range spelling.Fix(object, allKeys).Members() {
			switch {
			case key == "android", key == "notification":
			case key == "data":
				b.data = value
			case slices.Contains(androidKeys, key):
				b.android = b.android.With(key, value)
			case slices.Contains(notificationKeys, key):
				b.notification = b.notification.With(key, value)
			default:
				*unknown = unknown.With(key, value)
			}
		}
	}
	b.data = content.Payload().Get(gorushData)
	place(content.Payload().Get(gorushNotification), &b.notification)
	place(top, &b.other)
	place(top.Get("notification"), &b.notification)
	place(android, &b.android)
	place(android.Get("notification"), &b.notification)
	return b, nil
}
