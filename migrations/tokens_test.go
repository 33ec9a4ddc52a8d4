package migrations_test

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const (
	expoToken   = "ExponentPushToken[Xk3-9fQ_xxxxxxxxxxxxxx]"
	huaweiToken = "IQAAAAxxxxxxxxxx-Yy7_xxxxxxxxxxxxxxxxxxxxxxxxxxxx"
)

var goodTokens = []struct{ platform, given, clean string }{
	{"ios", apnsToken, apnsToken},
	{"iOS", strings.ToUpper(apnsToken), apnsToken},
	{"ios", "<" + strings.TrimSpace(strings.Repeat("9f3c9F3C ", 8)) + ">", apnsToken},
	{"ios", " " + apnsToken + "\r\n", apnsToken},
	{"ios", strings.Repeat("AB", 2048), strings.Repeat("ab", 2048)},
	{"ANDROID", " " + fcmToken + "\n", fcmToken},
	{"android", strings.ToLower(fcmToken), strings.ToLower(fcmToken)},
	{"ios", expoToken + "\n", expoToken},
	{"android", " ExpoPushToken[xxxxxxxxxxxxxxxxxxxxxx]", "ExpoPushToken[xxxxxxxxxxxxxxxxxxxxxx]"},
	{"web", subscription + "\n", subscription},
	{"email", " Ann@Example.com", "Ann@Example.com"},
	{"telegram", "-1001234567890", "-1001234567890"},
	{"telegram", "@news", "@news"},
	{"webhook", "https://example.com/Hook?a=1 ", "https://example.com/Hook?a=1"},
}

var badTokens = []struct{ platform, given, says string }{
	{"ios", "", "empty or a placeholder"},
	{"ios", "(null)", "empty or a placeholder"},
	{"android", "undefined", "empty or a placeholder"},
	{"ios", "{length = 32, bytes = 0x9f3c9f3c 9f3c9f3c ... 9f3c9f3c }", "shortened debug text"},
	{"ios", "32 bytes", "shortened debug text"},
	{"ios", "Optional(32 bytes)", "shortened debug text"},
	{"web", expoToken, "looks like an Expo push token"},
	{"android", "ExpoPushToken[xxxxxxxxxxx", "not an Expo push token"},
	{"ios", fcmToken, "looks like an FCM token"},
	{"web", fcmToken, "looks like an FCM token"},
	{"android", apnsToken, "looks like an APNs token"},
	{"android", "<" + apnsToken + ">", "looks like an APNs token"},
	{"ios", "https://example.com/3/device", "looks like a URL"},
	{"android", "https://fcm.googleapis.com/fcm/send/abc", "looks like a URL"},
	{"android", subscription, "looks like a Web Push subscription"},
	{"ios", strings.Repeat("nzyf", 10) + "PJ8=", "looks like base64"},
	{"ios", "9f3c/../9f3c", "not an APNs token"},
	{"android", "two words", "not an FCM token"},
	{"android", "abc\ndef", "not an FCM token"},
	{"ios", strings.Repeat("a", 4097), "longer than 4,096"},
	{"web", "https://push.example.com/send/1", "not a Web Push subscription"},
	{"web", `{"endpoint": "https://push.example.com/send/1"}`, "not a Web Push subscription"},
	{"web", `{"endpoint": "\u0000"}`, "not a Web Push subscription"},
	{"web", strings.Repeat("[", 4096), "not a Web Push subscription"},
	{"email", "Ann <ann@example.com>", "not an email address"},
	{"email", "ann@example.com\nBcc: bob", "not an email address"},
	{"telegram", "ann smith", "not a Telegram chat"},
	{"webhook", "ftp://example.com", "not a URL"},
}

func TestTokensAreNormalisedAlikeInTheRegistryAndTheOutbox(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, c := range goodTokens {
		values := quote(c.given) + ", " + quote(c.platform)
		for _, add := range []string{registering(values), `INSERT INTO push_devices (device_token, platform) VALUES (` + values + `);`} {
			expect(t, db, `DELETE FROM push_devices; DELETE FROM push_outbox;`+add+
				`INSERT INTO push_outbox (device_token, platform) VALUES (`+values+`);
				SELECT d.device_token, coalesce(o.clean_token, o.device_token), o.token_problem,
					d.token_digest = ANY (push_token_digests(o.device_token))
				FROM push_devices d JOIN push_outbox o USING (token_digest)`, c.clean+"|"+c.clean+"||t")
		}
	}
}

func TestAJunkTokenIsRefusedByTheRegistryAndMarkedInTheOutbox(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, c := range badTokens {
		values := quote(c.given) + ", " + quote(c.platform)
		for _, add := range []string{registering(values), `INSERT INTO push_devices (device_token, platform) VALUES (` + values + `)`} {
			refusal := expectRefusal(t, db, add, "push_devices_token_is_valid")
			if !strings.Contains(refusal, c.says) {
				t.Errorf("%.40q: %q does not say %q", c.given, refusal, c.says)
			}
			if c.given != "" && strings.Contains(refusal, c.given) {
				t.Errorf("%.40q is repeated in the error", c.given)
			}
		}
		expect(t, db, `INSERT INTO push_outbox (device_token, platform) VALUES (`+values+`)
			RETURNING strpos(token_problem, `+quote(c.says)+`) > 0`, "t")
	}
}

func TestExpoAndHuaweiTakeTheirOwnTokens(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, c := range []struct{ token, platform, provider, want string }{
		{expoToken, "ios", "NULL", "expo"},
		{expoToken, "android", "'Expo'", "expo"},
		{"F5741A13-BCDA-434B-A316-5DC0E6FFA94F", "ios", "'expo'", "expo"},
		{huaweiToken, "android", "'huawei'", "huawei"},
		{huaweiToken, "android", "NULL", "fcm"},
	} {
		values := quote(c.token) + ", " + quote(c.platform) + ", "
		for _, add := range []string{
			registering(values + "provider => " + c.provider),
			`INSERT INTO push_devices (device_token, platform, provider) VALUES (` + values + c.provider + `);`,
		} {
			expect(t, db, `DELETE FROM push_devices;`+add+`SELECT provider, device_token FROM push_devices`, c.want+"|"+c.token)
		}
		expect(t, db, `DELETE FROM push_devices; INSERT INTO push_outbox (device_token, platform, provider)
			VALUES (`+values+c.provider+`) RETURNING lane, token_problem`, c.want+"///default|")
	}
	expect(t, db, `INSERT INTO push_outbox (device_token) VALUES (`+quote(expoToken)+`) RETURNING provider, token_problem`, "expo|")

	for arguments, rule := range map[string]string{
		quote(huaweiToken) + `, 'ios', provider => 'huawei'`:  "provider_serves_platform",
		quote(expoToken) + `, 'web', provider => 'expo'`:      "provider_serves_platform",
		quote(expoToken) + `, 'ios', provider => 'apns'`:      "token_is_valid",
		quote(apnsToken) + `, 'ios', provider => 'expo'`:      "token_is_valid",
		quote(fcmToken) + `, 'android', provider => 'huawei'`: "token_is_valid",
		`'undefined', 'android', provider => 'huawei'`:        "token_is_valid",
	} {
		expectRefusal(t, db, registering(arguments), "push_devices_"+rule)
	}
}

func TestATokenIsUniquePerAppAfterNormalising(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	insert := func(app, platform, token string) string {
		return fmt.Sprintf(`INSERT INTO push_devices (app_id, platform, device_token) VALUES ('%s', '%s', '%s');`, app, platform, token)
	}
	// Random digits, which PostgreSQL cannot compress into an index entry.
	long := pgtest.Value[string](t, db, `SELECT string_agg(md5(n::text), '') FROM generate_series(1, 128) n`)
	for _, c := range [][3]string{
		{"ios", "abcd", "<AB CD>"},
		{"ios", long, strings.ToUpper(long)},
		{"email", "ann@example.com", "Ann@Example.COM"},
		{"web", subscription, `{"keys":{"auth":"new","p256dh":"new"},"endpoint":"https://push.example.com/send/1"}`},
	} {
		db.MustExec(t, insert("a", c[0], c[1])+insert("b", c[0], c[2]))
		expectRefusal(t, db, insert("a", c[0], c[2]), "push_devices_token_key")
	}
	expect(t, db, insert("c", "android", "a:b")+insert("c", "android", "A:B")+`SELECT count(*) FROM push_devices WHERE app_id = 'c'`, "2")
}

func FuzzAnyTextIsATokenOrHasAProblem(f *testing.F) {
	db := pgtest.New(f)
	for _, c := range goodTokens {
		f.Add(c.given)
	}
	for _, c := range badTokens {
		f.Add(c.given)
	}
	for _, seed := range []string{"<>", "< >", "\t", `{"a":1e999999}`, `"\ud800"`, "İ@ß", "http://", "https://a@", "%s'\\", "\u00a0ab"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, token string) {
		// PostgreSQL's text holds neither.
		token = strings.ReplaceAll(strings.ToValidUTF8(token, string(utf8.RuneError)), "\x00", "")
		db.MustExec(t, `INSERT INTO push_outbox (device_token, platform)
			SELECT $1, unnest('{ios,android,web,email,telegram,webhook,NULL}'::text[])`, token)
		broken := pgtest.Value[string](t, db, `SELECT coalesce(string_agg(provider, ' '), '')
			FROM unnest('{apns,fcm,webpush,email,telegram,webhook,expo,huawei}'::text[]) provider,
				push_read_token(provider, $1) once, push_read_token(provider, once.clean) twice
			WHERE once.problem IS NULL AND (once IS NOT DISTINCT FROM twice
				AND once.clean <> '' AND once.digest = ANY (push_token_digests($1))
				AND (provider = 'webpush' OR once.clean !~ '[\s[:cntrl:]]')
				AND (provider <> 'apns' OR once.clean ~ '^[0-9a-f]+$')) IS NOT TRUE`, token)
		if broken != "" {
			t.Errorf("%q passes for %s, but is not clean, stable and found again", token, broken)
		}
	})
}
