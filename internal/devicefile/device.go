package devicefile

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"
)

// device is a line as push_import_devices takes it. The registry's rules are
// checked there; here the file's spellings become the registry's.
type device struct {
	DeviceToken         string          `json:"device_token"`
	Platform            string          `json:"platform"`
	AppID               string          `json:"app_id"`
	UserID              string          `json:"user_id,omitempty"`
	DeviceID            string          `json:"device_id,omitempty"`
	Provider            string          `json:"provider,omitempty"`
	Environment         string          `json:"environment,omitempty"`
	TokenKind           string          `json:"token_kind,omitempty"`
	DeviceName          string          `json:"device_name,omitempty"`
	AppVersion          string          `json:"app_version,omitempty"`
	Locale              string          `json:"locale,omitempty"`
	TimeZone            string          `json:"time_zone,omitempty"`
	QuietStart          string          `json:"quiet_start,omitempty"`
	QuietEnd            string          `json:"quiet_end,omitempty"`
	CategoryPreferences json.RawMessage `json:"category_preferences,omitempty"`
	IsActive            bool            `json:"is_active"`
	DeactivatedReason   string          `json:"deactivated_reason,omitempty"`
	DeactivatedAt       time.Time       `json:"deactivated_at,omitzero"`
	LastUsedAt          time.Time       `json:"last_used_at,omitzero"`
	TokenRefreshedAt    time.Time       `json:"token_refreshed_at"`
	CreatedAt           time.Time       `json:"created_at,omitzero"`
}

type route struct{ platform, provider, environment, kind string }

// platforms is keyed by plainName.
var platforms = map[string]route{
	"ios": {platform: "ios"}, "iphone": {platform: "ios"}, "ipad": {platform: "ios"}, "ipados": {platform: "ios"},
	"apple": {platform: "ios"}, "iospush": {platform: "ios"},
	"apns": {platform: "ios", provider: "apns"}, "apnssandbox": {"ios", "apns", "sandbox", ""},
	"apnsvoip": {"ios", "apns", "", "voip"}, "apnsvoipsandbox": {"ios", "apns", "sandbox", "voip"},
	"android": {platform: "android"}, "androidpush": {platform: "android"}, "gcm": {platform: "android"}, "fcm": {platform: "android"},
	"huawei": {platform: "android", provider: "huawei"}, "hms": {platform: "android", provider: "huawei"},
	"hcm": {platform: "android", provider: "huawei"},
	"web": {platform: "web"}, "webpush": {platform: "web"}, "chrome": {platform: "web"}, "firefox": {platform: "web"},
	"email": {platform: "email"}, "telegram": {platform: "telegram"}, "webhook": {platform: "webhook"},
}

var (
	oneSignalPlatforms = map[string]string{"0": "ios", "1": "android", "5": "web", "8": "web", "11": "email", "17": "web"}
	providers          = map[string]string{"gcm": "fcm", "firebase": "fcm", "hms": "huawei", "hcm": "huawei"}
	environments       = map[string]string{"development": "sandbox", "dev": "sandbox", "prod": "production"}
)

// device tells note of what it had to assume or leave out.
func (c *cells) device(options ImportOptions, note func(string)) (device, error) {
	if err := c.checkText(); err != nil {
		return device{}, err
	}
	v := &c.values
	provider := trim(cmp.Or(v[fieldProvider], options.Provider))
	provider = cmp.Or(providers[plainName(provider)], provider)
	route, err := c.route(options.Platform, provider, note)
	if err != nil {
		return device{}, err
	}
	production, stated := truths[strings.ToLower(trim(v[fieldProduction]))]
	if truths[strings.ToLower(trim(v[fieldSandbox]))] || stated && !production && route.platform == "ios" {
		route.environment = "sandbox"
	}
	if v[fieldProvider] == "" && route.provider != "" {
		provider = route.provider
	}
	d := device{
		DeviceToken: trim(v[fieldToken]), Platform: route.platform, Provider: provider,
		AppID: cmp.Or(v[fieldApp], options.AppID, "default"), UserID: v[fieldUser], DeviceID: v[fieldDevice],
		Environment: cmp.Or(environments[plainName(v[fieldEnvironment])], trim(v[fieldEnvironment]), route.environment),
		TokenKind:   cmp.Or(trim(v[fieldKind]), route.kind), DeviceName: v[fieldName], AppVersion: v[fieldVersion],
		Locale: v[fieldLocale], TimeZone: trim(v[fieldZone]), CategoryPreferences: json.RawMessage(v[fieldPreferences]),
	}
	if d.DeviceToken == "" {
		return device{}, errors.New("device_token is missing: fill it in, remove the line, or give --map COLUMN=device_token")
	}
	if len(d.CategoryPreferences) > 0 && !json.Valid(d.CategoryPreferences) {
		return device{}, errors.New(`category_preferences is not JSON: write it as {"marketing": false}`)
	}
	if d.Platform == "web" && v[fieldP256DH] != "" && strings.Contains(d.DeviceToken, "://") && d.DeviceToken[0] != '{' {
		d.DeviceToken = fmt.Sprintf(`{"endpoint":%q,"keys":{"p256dh":%q,"auth":%q}}`, d.DeviceToken, v[fieldP256DH], v[fieldAuth])
	}
	err = cmp.Or(c.readState(&d), c.readTimes(&d, options.DateOrder, note))
	return d, err
}

func (c *cells) route(given, provider string, note func(string)) (route, error) {
	platform := cmp.Or(c.values[fieldPlatform], given)
	if c.oneSignal {
		platform = cmp.Or(oneSignalPlatforms[platform], platform)
	}
	found, known := platforms[strings.TrimRight(plainName(cmp.Or(platform, provider)), "0123456789")] // iOS 17.2 is iOS.
	switch {
	case platform == "" && slices.ContainsFunc(c.unread, func(unread cell) bool { return unread.column.column == typeColumn }):
		return found, errors.New("type is no platform: write ios, android or web there, or give --platform")
	case platform == "" && !known, plainName(platform) == "expo": // Expo serves both ios and android.
		return found, errors.New("platform is missing: fill it in, or give --platform")
	case !known:
		return found, errors.New("platform must be ios, android, web, email, telegram or webhook")
	case platform == "" && provider == "fcm":
		note("no platform is named, so the FCM token counts as Android's: give --platform, or --map a column to platform")
	}
	return found, nil
}

func (c *cells) checkText() error {
	for f, value := range c.values {
		if !utf8.ValidString(value) {
			return fmt.Errorf("%s is not UTF-8: save the file as UTF-8", field(f))
		}
		if strings.ContainsRune(value, 0) {
			return fmt.Errorf("%s holds a NUL character: remove it", field(f))
		}
	}
	for _, f := range []field{fieldToken, fieldUser, fieldDevice} {
		if isRewritten(c.values[f]) && (f == fieldToken || !c.isText[f]) {
			return fmt.Errorf("%s is in scientific notation or ends in .0, as when a spreadsheet takes it for a number: "+
				"use the original file, or open that with the column as text", f)
		}
	}
	return nil
}
