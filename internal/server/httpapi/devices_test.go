package httpapi

import (
	"encoding/json"
	"strings"
	"sync"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const (
	register   = "POST /push/devices"
	unregister = "DELETE /push/devices"
)

func TestRegisterRefreshAndUnregister(t *testing.T) {
	e := setup(t)
	const identity = `{"device_token":"abc:DEF","app_id":"shop"`
	const full = identity + `,"platform":"ios","user_id":"42","device_id":"phone","provider":"fcm","environment":"sandbox",
		"token_kind":"voip","device_name":"Kitchen","app_version":"1.2","locale":"fr","time_zone":"Europe/Paris",
		"quiet_start":"22:00:00","quiet_end":"07:00:00","category_preferences":{"news":false}}`
	for _, body := range []string{full, identity + `,"platform":"iOS","user_id":null}`} {
		got := parse[map[string]json.RawMessage](t, e.call(t, register, body, 200))
		for name, want := range parse[map[string]json.RawMessage](t, full) {
			equal(t, name, string(got[name]), string(want))
		}
	}
	cleared := e.call(t, register, identity+`,"platform":"ios","user_id":"","category_preferences":{}}`, 200)
	contains(t, cleared, `"user_id":null`)
	contains(t, cleared, `"category_preferences":{}`)

	equal(t, "in another app", e.call(t, unregister, `{"device_token":"abc:DEF"}`, 200), `{"devices":[]}`+"\n")
	contains(t, e.call(t, unregister, identity+"}", 200), `"is_active":false,"deactivated_reason":"logout"`)
}

func TestBadDevicesNameTheirField(t *testing.T) {
	e := setup(t)
	for rest, want := range map[string]string{
		`"platform":null`:                                               "platform must be",
		`"platform":"android"`:                                          "device_token looks like an APNs token",
		`"platform":"ios","provider":"sms"`:                             "provider does not serve",
		`"platform":"ios","time_zone":"Mars/Olympus"`:                   "time_zone is unknown",
		`"platform":"ios","quiet_start":"22:00"`:                        "quiet_start and quiet_end go together",
		`"platform":"ios","quiet_end":"25:00"`:                          "quiet_end must be a time of day",
		`"platform":"ios","category_preferences":{"a":null}`:            "category_preferences must be",
		`"platform":"ios","user_id":"` + strings.Repeat("u", 256) + `"`: "user_id is longer",
	} {
		e.refuses(t, register, `{"device_token":"`+deviceToken+`",`+rest+`}`, 400, want)
	}
	e.refuses(t, register, `{"platform":"ios","device_token":"`+strings.Repeat(deviceToken, 100)+`"}`, 400, "device_token is longer")
	e.refuses(t, register, `{"platform":"ios"}`, 400, "device_token is required")
	e.refuses(t, unregister, `{}`, 400, "device_token is required")
	equal(t, "devices", pgtest.Value[int](t, e.DB, "SELECT count(*) FROM push_devices"), 0)
}

func TestANullPreferenceTurnsNothingOff(t *testing.T) {
	e := setup(t)
	const device = `{"device_token":"` + deviceToken + `","platform":"ios"`
	e.call(t, register, device+`,"category_preferences":{"news":true}}`, 200)
	e.refuses(t, register, device+`,"category_preferences":{"news":null}}`, 400, "category_preferences must be")
	contains(t, e.call(t, register, device+"}", 200), `"category_preferences":{"news":true}`)
}

func TestConcurrentRegistrationsMakeOneDevice(t *testing.T) {
	e := setup(t)
	var callers sync.WaitGroup
	for range 10 {
		callers.Go(func() {
			e.call(t, register, `{"device_token":"`+deviceToken+`","platform":"ios","device_id":"phone"}`, 200)
		})
	}
	callers.Wait()
	equal(t, "devices", pgtest.Value[int](t, e.DB, "SELECT count(*) FROM push_devices"), 1)
}
