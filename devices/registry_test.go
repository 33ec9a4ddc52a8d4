package devices_test

import (
	"encoding/json"
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func register(t *testing.T, db devices.Querier, r devices.Registration) devices.Device {
	t.Helper()
	device, err := devices.Register(t.Context(), db, r)
	if err != nil {
		t.Fatal(err)
	}
	return device
}

func fields(t *testing.T, device devices.Device) map[string]json.RawMessage {
	t.Helper()
	text, err := json.Marshal(device)
	if err != nil {
		t.Fatal(err)
	}
	return parse(t, string(text))
}

func parse(t *testing.T, text string) (object map[string]json.RawMessage) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &object); err != nil {
		t.Fatal(err)
	}
	return object
}

func TestEveryFieldIsStoredAndKeptWhenLeftOut(t *testing.T) {
	t.Parallel()
	const full = `{"device_token":"abc:DEF","platform":"ios","app_id":"shop","user_id":"42","device_id":"phone",
		"provider":"fcm","environment":"sandbox","token_kind":"voip","device_name":"Kitchen","app_version":"1.2",
		"locale":"fr","time_zone":"Europe/Paris","quiet_start":"22:00:00","quiet_end":"07:00:00",
		"category_preferences":{"news":false}}`
	for _, mode := range []string{"cache_statement", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			config, err := pgx.ParseConfig(pgtest.New(t).URL)
			if err != nil {
				t.Fatal(err)
			}
			config.DefaultQueryExecMode = map[string]pgx.QueryExecMode{
				"cache_statement": pgx.QueryExecModeCacheStatement,
				"exec":            pgx.QueryExecModeExec,
				"simple_protocol": pgx.QueryExecModeSimpleProtocol,
			}[mode]
			conn, err := pgx.ConnectConfig(t.Context(), config)
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close(t.Context())
			var whole devices.Registration
			if err := json.Unmarshal([]byte(full), &whole); err != nil {
				t.Fatal(err)
			}
			for _, r := range []devices.Registration{whole, {DeviceToken: "abc:DEF", Platform: "ios", AppID: "shop"}} {
				got := fields(t, register(t, conn, r))
				for name, want := range parse(t, full) {
					if string(got[name]) != string(want) {
						t.Errorf("%s = %s, want %s", name, got[name], want)
					}
				}
			}
		})
	}
}

func TestDeviceHasEveryPublicColumn(t *testing.T) {
	t.Parallel()
	want := pgtest.Value[[]string](t, pgtest.New(t), `SELECT array_agg(column_name::text ORDER BY column_name)
		FROM information_schema.columns WHERE table_name = 'push_devices' AND column_name NOT IN ('token_digest', 'token_host', 'had_user')`)
	if got := slices.Sorted(maps.Keys(fields(t, devices.Device{}))); !slices.Equal(got, want) {
		t.Errorf("fields %v, columns %v", got, want)
	}
}

func TestAnEmptyUserOrMapClears(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	r := devices.Registration{DeviceToken: "ab", Platform: "ios", UserID: new("42"), CategoryPreferences: map[string]bool{"news": false}}
	register(t, db, r)
	r.CategoryPreferences = map[string]bool{}
	if got := register(t, db, r); len(got.CategoryPreferences) != 0 {
		t.Errorf("preferences = %v", got.CategoryPreferences)
	}
	r.UserID = new("")
	if got := register(t, db, r); got.UserID != nil {
		t.Errorf("user = %q", *got.UserID)
	}
}

func TestARefusalNamesItsRule(t *testing.T) {
	t.Parallel()
	_, err := devices.Register(t.Context(), pgtest.New(t), devices.Registration{DeviceToken: "32 bytes", Platform: "ios"})
	if refusal, ok := errors.AsType[*pgconn.PgError](err); !ok || refusal.ConstraintName != "push_devices_token_is_valid" {
		t.Errorf("Register = %v", err)
	}
}

func TestLogoutThenOptOutThenErasure(t *testing.T) {
	t.Parallel()
	db, ctx := pgtest.New(t), t.Context()
	register(t, db, devices.Registration{DeviceToken: "aa", Platform: "ios", UserID: new("42")})
	register(t, db, devices.Registration{DeviceToken: "bb", Platform: "ios", UserID: new("42")})
	register(t, db, devices.Registration{DeviceToken: "cc", Platform: "ios", UserID: new("42"), AppID: "shop"})
	expect := func(want ...string) func([]devices.Device, error) {
		return func(found []devices.Device, err error) {
			t.Helper()
			var got []string
			for _, device := range found {
				got = append(got, device.DeviceToken+map[bool]string{true: " on", false: " off"}[device.IsActive])
			}
			if err != nil || !slices.Equal(got, want) {
				t.Errorf("got %v, %v; want %v", got, err, want)
			}
		}
	}
	expect()(devices.Unregister(ctx, db, "", "cc"))
	expect("aa off")(devices.Unregister(ctx, db, "", "<AA>"))
	expect("aa off", "bb on")(devices.ListByUser(ctx, db, "", "42"))
	expect("aa off", "bb off")(devices.UnregisterUser(ctx, db, "", "42", false))
	expect("aa off", "bb off")(devices.UnregisterUser(ctx, db, "", "42", true))
	expect()(devices.ListByUser(ctx, db, "", "42"))
	expect("cc on")(devices.ListByUser(ctx, db, "shop", "42"))
}

func TestTimesOutOfRangeAreClamped(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	if fresh := register(t, db, devices.Registration{DeviceToken: "aa", Platform: "ios", UserID: new("42")}); fresh.DeactivatedAt != nil {
		t.Errorf("NULL became %v", fresh.DeactivatedAt)
	}
	db.MustExec(t, `UPDATE push_devices SET is_active = false, deactivated_at = 'infinity'`)
	db.MustExec(t, `UPDATE push_devices SET last_used_at = '-infinity', token_refreshed_at = 'infinity', created_at = '20000-01-01'`)
	found, err := devices.ListByUser(t.Context(), db, "", "42")
	if err != nil || len(found) != 1 {
		t.Fatalf("got %v, %v", found, err)
	}
	const earliest, latest = `"0001-01-01T00:00:00Z"`, `"9999-12-31T23:59:59Z"`
	got := fields(t, found[0])
	for name, want := range map[string]string{"deactivated_at": latest, "last_used_at": earliest, "token_refreshed_at": latest, "created_at": latest} {
		if string(got[name]) != want {
			t.Errorf("%s = %s, want %s", name, got[name], want)
		}
	}
}
