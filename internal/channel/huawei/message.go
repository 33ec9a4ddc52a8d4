package huawei

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/spelling"
	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// maxBody is of a request without its tokens.
	maxBody  = 4096
	envelope = len(`{"message":,"token":[]}`)
	maxTTL   = 15 * 24 * time.Hour
	maxToken = 4096
	// borrowedText is how much of the title stands in for a missing body, or the reverse.
	borrowedText = 120
)

var (
	// Huawei states no grammar for a token.
	pushToken   = regexp.MustCompile(`^[!-~]+$`)
	displayText = [][]payload.Path{
		{{"android", "notification", "body"}, {"android", "notification", "big_body"}},
		{{"android", "notification", "title"}, {"android", "notification", "big_title"}},
	}
	// sharedWithFCM are the keys of FCM's Android notification that mean the same to Push Kit.
	sharedWithFCM = []string{
		"title", "body", "image", "color", "tag", "channel_id", "ticker", "visibility", "default_sound", "sound", "click_action",
		"title_loc_key", "title_loc_args", "body_loc_key", "body_loc_args", "light_settings",
	}
	// renamedFromFCM pairs more of them with Push Kit's names.
	renamedFromFCM = [][2]string{
		{"default_vibrate_timings", "use_default_vibrate"}, {"vibrate_timings", "vibrate_config"},
		{"default_light_settings", "use_default_light"}, {"event_time", "when"},
	}
)

// encode returns the request for m.
func encode(m outbox.Message, failOversize bool) (body payload.JSON, cropped bool, err error) {
	if len(m.DeviceToken) > maxToken || !pushToken.MatchString(m.DeviceToken) {
		return "", false, verdict.Errorf(outbox.CodeInvalidToken, "device_token is not a Huawei token: use the one that Push Kit gives")
	}
	if !m.ExpiresAt.IsZero() && !m.ExpiresAt.After(time.Now()) {
		return "", false, verdict.ErrExpired
	}
	content, err := payload.Parse(m)
	if err != nil {
		return "", false, err
	}
	message, err := messageOf(m, content)
	if err != nil {
		return "", false, err
	}
	text := displayText
	if failOversize {
		text = nil
	}
	if message, cropped, err = payload.Fit(message, maxBody-envelope, text); err != nil {
		return "", false, err
	}
	return `{"message":` + message.With("token", "["+payload.Quote(m.DeviceToken)+"]") + `}`, cropped, nil
}

func messageOf(m outbox.Message, content payload.Content) (payload.JSON, error) {
	own, err := readBlock(content)
	if err = cmp.Or(err, content.CheckAndroid()); err != nil {
		return "", err
	}
	notification, err := notificationOf(m, content, own)
	if err != nil {
		return "", err
	}
	data := payload.Overlay(content.Data().Without(gorushNotification, gorushData), content.Android().Get("data"))
	// A background push of Apple's wakes the app even without data.
	wakes := content.Payload().Get("aps") != "" && content.PushType() == payload.TypeBackground
	if notification == "" && data.IsEmpty() && (own.data.IsEmpty() || own.data == "[]") && !wakes {
		return "", content.NothingFor("Huawei needs a title, a body or data")
	}
	if data, err = dataText(data, own.data, m.Receipt); err != nil {
		return "", err
	}
	if notification == "" {
		data = cmp.Or(data, `"{}"`)
	}
	ttl, err := ttlOf(cmp.Or(own.android.Get("ttl"), content.Android().Get("ttl")), m.ExpiresAt)
	if err != nil {
		return "", err
	}
	return own.other.With("data", data).With("android", own.android.With("ttl", ttl).With("notification", notification)), nil
}

// notificationOf returns nothing for a push that shows nothing.
func notificationOf(m outbox.Message, content payload.Content, own block) (payload.JSON, error) {
	fcm := payload.Overlay(content.Notification(), spelling.Fix(content.Android().Get("notification"), sharedWithFCM))
	var shared payload.Object
	for _, key := range sharedWithFCM {
		shared.Add(key, fcm.Get(key))
	}
	for _, pair := range renamedFromFCM {
		shared.Add(pair[1], spelling.Fix(fcm, pair[:1]).Get(pair[0]))
	}
	if priority := spelling.Fix(fcm, []string{"notification_priority"}).Get("notification_priority").Text(); priority == "PRIORITY_MIN" || priority == "PRIORITY_LOW" {
		shared.AddText("importance", "LOW")
	}
	n := payload.Overlay(shared.JSON(), own.notification)
	for _, key := range []string{"title", "body", "sound"} {
		if value := n.Get(key); value != "" && !value.IsString() {
			return "", fmt.Errorf("the notification's %s is %s: it must be a string", key, value.Kind())
		}
	}
	title, body := n.Get("title").Text(), n.Get("body").Text()
	switch {
	case title+body != "":
	case n.Get("title_loc_key") != "", n.Get("body_loc_key") != "":
		return "", content.NothingFor("Huawei needs a title or a body beside a localisation key")
	default:
		return "", nil
	}
	// Push Kit refuses a notification that lacks a title, a body or an action.
	borrowed, _ := payload.Crop(title+body, borrowedText, nil)
	n = n.With("title", payload.Quote(cmp.Or(title, borrowed))).With("body", payload.Quote(cmp.Or(body, borrowed)))
	switch action := n.Get("click_action"); {
	case action == "":
		n = n.With("click_action", `{"type":3}`) // It opens the app.
	case strings.HasPrefix(action.Text(), "https://"):
		n = n.With("click_action", `{"type":2,"url":`+action+`}`)
	case action.IsString():
		n = n.With("click_action", `{"type":1,"action":`+action+`}`)
	}
	if n.Get("tag") == "" && m.CollapseKey != "" {
		n = n.With("tag", payload.Quote(m.CollapseKey))
	}
	return withSound(n), nil
}

// withSound names a sound as Push Kit does. Both it and FCM play a file of res/raw.
func withSound(n payload.JSON) payload.JSON {
	switch sound := n.Get("sound").Text(); {
	case sound == "", strings.HasPrefix(sound, "/"):
		return n
	case sound == "default":
		return n.Without("sound").With("default_sound", "true")
	default:
		return n.With("sound", payload.Quote("/raw/"+strings.TrimSuffix(sound, path.Ext(sound)))).With("default_sound", "false")
	}
}

// dataText returns the custom data as the one string that Push Kit carries.
func dataText(data, own payload.JSON, receipt string) (payload.JSON, error) {
	if inner, _ := payload.Compact(own.Text()); inner.IsObject() {
		own = inner
	}
	data = payload.WithReceipt(data, receipt)
	switch {
	case own.IsObject():
		data = payload.Overlay(data, own)
	case own == "", own == "[]":
	case data.IsEmpty():
		return payload.Quote(own.Text()), nil
	default:
		return "", errors.New("huawei.data is no JSON object, so it has no place for the row's data or receipt: make it one")
	}
	if data.IsEmpty() {
		return "", nil
	}
	return payload.Quote(string(data)), nil
}

// ttlOf prefers the payload's word to the row's expiry, and keeps within what Push Kit takes.
func ttlOf(stated payload.JSON, expires time.Time) (payload.JSON, error) {
	seconds := time.Until(expires).Seconds()
	if stated != "" {
		var err error
		if seconds, err = strconv.ParseFloat(strings.TrimSuffix(stated.Text(), "s"), 64); err != nil || !stated.IsString() || !(seconds >= 0) {
			return "", errors.New(`android.ttl must be a string of seconds, such as "3600s"`)
		}
	} else if expires.IsZero() {
		return "", nil
	}
	return payload.Quote(strconv.Itoa(int(min(max(seconds, 1), maxTTL.Seconds()))) + "s"), nil
}
