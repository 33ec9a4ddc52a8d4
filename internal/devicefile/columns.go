package devicefile

import (
	"strings"
	"unicode"
)

// field is something that a file can say about a device.
type field int

const (
	fieldNone field = iota
	fieldToken
	fieldPlatform
	fieldApp
	fieldUser
	fieldDevice
	fieldProvider
	fieldEnvironment
	fieldKind
	fieldName
	fieldVersion
	fieldLocale
	fieldZone
	fieldQuietStart
	fieldQuietEnd
	fieldPreferences
	fieldActive
	fieldInactive
	fieldSandbox
	fieldProduction
	fieldSubscription
	fieldReason
	fieldDeactivated
	fieldLastUsed
	fieldRefreshed
	fieldCreated
	fieldP256DH
	fieldAuth
	fieldCount
)

// fieldNames has each field's own name, then those of other services, best first.
var fieldNames = [fieldCount][]string{
	fieldNone: {""},
	fieldToken: {"device_token", "push_token", "token", "registration_token", "registration_id", "fcm_token", "apns_token",
		"expo_push_token", "expo_token", "firebase_token", "gcm_token", "notification_token", "push_subscription",
		"push_address", "push_channel", "identifier", "endpoint", "address", "device_tokens", "push_tokens", "tokens"},
	fieldPlatform:     {"platform", "device_type", "device_platform", "channel_type", "os", "os_name", "type"},
	fieldApp:          {"app_id"},
	fieldUser:         {"user_id", "external_user_id", "external_id", "named_user_id", "named_user", "user.user_id", "customer_id", "user", "uid", "_p_user"},
	fieldDevice:       {"device_id", "installation_id", "channel_id"},
	fieldProvider:     {"provider"},
	fieldEnvironment:  {"environment", "apns_environment"},
	fieldKind:         {"token_kind"},
	fieldName:         {"device_name", "device_model"},
	fieldVersion:      {"app_version", "game_version"},
	fieldLocale:       {"locale", "locale_identifier", "language"},
	fieldZone:         {"time_zone", "timezone_id", "iana_timezone"},
	fieldQuietStart:   {"quiet_start"},
	fieldQuietEnd:     {"quiet_end"},
	fieldPreferences:  {"category_preferences"},
	fieldActive:       {"is_active", "active", "enabled", "opt_in", "opted_in", "subscribed", "installed"},
	fieldInactive:     {"is_inactive", "invalid_identifier", "unsubscribed"},
	fieldSandbox:      {"is_sandbox", "sandbox"},
	fieldProduction:   {"is_production", "production"},
	fieldSubscription: {"notification_types"},
	fieldReason:       {"deactivated_reason"},
	fieldDeactivated:  {"deactivated_at"},
	fieldLastUsed:     {"last_used_at"},
	fieldRefreshed:    {"token_refreshed_at", "last_registration", "last_active"},
	fieldCreated:      {"created_at", "created", "date_created"},
	fieldP256DH:       {"p256dh", "web_p256", "keys.p256dh"},
	fieldAuth:         {"auth", "web_auth", "keys.auth"},
}

func (f field) String() string { return fieldNames[f][0] }

// column is one name for a field. Of two with a value, the lower rank wins.
type column struct {
	field field
	rank  int
}

var (
	columns = func() map[string]column {
		byName := map[string]column{}
		for f, names := range fieldNames {
			for rank, name := range names {
				byName[plainName(name)] = column{field(f), rank}
			}
		}
		return byName
	}()
	oneSignalToken = columnNamed("identifier")
	// typeColumn is fcm-django's platform. In other files it can be anything.
	typeColumn = columnNamed("type")
)

func columnNamed(name string) column { return columns[plainName(name)] }

// plainName makes Device Token, deviceToken and device_token the same.
func plainName(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}
