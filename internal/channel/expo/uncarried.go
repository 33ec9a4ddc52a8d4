package expo

import (
	"fmt"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/payload"
)

// The native keys that Expo has a field for. Localisation keys are among them,
// since the text beside one stands in for it.
var (
	carriedAPS = []string{
		"alert", "badge", "sound", "category", "thread-id", "interruption-level", "target-content-id", "relevance-score", "filter-criteria",
		"mutable-content", "content-available",
	}
	carriedAlert = []string{
		"title", "subtitle", "body", "image", "loc-key", "loc-args", "title-loc-key", "title-loc-args", "subtitle-loc-key", "subtitle-loc-args",
	}
	carriedAndroid = []string{
		"title", "body", "image", "image_url", "channel_id", "android_channel_id", "icon", "tag", "sound", "default_sound",
		"title_loc_key", "title_loc_args", "body_loc_key", "body_loc_args",
	}
)

// refuseUncarried names a key that would be lost. A payload with an expo block was
// written with Expo in mind, so its other keys are for the other devices.
func refuseUncarried(content payload.Content, parent string, native payload.JSON, carried []string) error {
	if content.Payload().Get(string(provider)).IsObject() {
		return nil
	}
	for key := range native.Members() {
		if !slices.Contains(carried, key) && !strings.HasPrefix(key, "apns-") {
			return fmt.Errorf(`%s%.40s has no field in Expo's service: remove it, or add "expo": {} to the payload to send without it`, parent, key)
		}
	}
	return nil
}
