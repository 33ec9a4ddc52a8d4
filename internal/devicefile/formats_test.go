package devicefile_test

import (
	"bytes"
	"compress/gzip"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"golang.org/x/text/encoding/unicode"

	"github.com/pushrelay/pushrelay/internal/devicefile"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAFileAsPeopleSaveItGivesTheSameDevices(t *testing.T) {
	t.Parallel()
	const (
		table = "device_token,platform,user_id,device_name\naa,ios,007,Zoë 11\"\nb:B,android,,\n"
		lines = `{"device_token":"aa","platform":"ios","user_id":"007","device_name":"Zoë 11\""}` + "\n" + `{"deviceToken":"b:B","OS":"Android"}`
	)
	utf16 := func(text string) string {
		encoded, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		return encoded
	}
	var packed bytes.Buffer
	packer := gzip.NewWriter(&packed)
	if _, err := packer.Write([]byte(table)); err != nil || packer.Close() != nil {
		t.Fatal(err)
	}
	db := pgtest.New(t)
	for name, text := range map[string]string{
		"clean":            table,
		"BOM and CRLF":     "\ufeff" + strings.ReplaceAll(table, "\n", "\r\n"),
		"CR":               strings.ReplaceAll(table, "\n", "\r"),
		"UTF-16 and tabs":  utf16(strings.ReplaceAll(table, ",", "\t")),
		"semicolons":       "sep=;\n" + strings.ReplaceAll(table, ",", ";"),
		"titles":           "Tokens,,,\nExported on Monday\n,,,\n\n" + table + ",,,\n\n",
		"typed":            "Push Token, Platform, User ID, Device-Name\n AA\u00a0, iPhone, '007, \"Zoë 11\"\"\"\nb:B, ANDROID\n",
		"NULLs":            strings.NewReplacer("007", `="007"`, ",,", `,NULL,\N`).Replace(table),
		"joined":           table + "\ufeff" + table,
		"gzip":             packed.String(),
		"Windows-1252":     strings.ReplaceAll(table, "ë", "\xeb"),
		"CSV in Markdown":  "```csv\n" + table + "```\n",
		"JSON in Markdown": "```json\n[" + strings.ReplaceAll(lines, "\n", ",") + "]\n```",
		"a JSON array":     "[" + strings.ReplaceAll(lines, "\n", ",") + "]",
		"indented JSON":    "// Devices\r\n[\r\n" + strings.NewReplacer("\n", ", // one\r\n", `",`, "\",\r\n  ", "}", ",}", "ë", "\xeb").Replace(lines) + ",\r\n]",
		"pages of an API":  `{"total": 2, "devices": [` + strings.ReplaceAll(lines, "\n", `], "next": {"a": "]"}}`+"\n"+`{"devices": [`) + "]}",
		"the output of jq": strings.ReplaceAll(lines, "{", "{\n  "),
		"JSON Lines":       lines,
		"JSON in UTF-16":   utf16("\r\n" + lines + "\r\n"),
	} {
		t.Run(name, func(t *testing.T) {
			db.MustExec(t, `DELETE FROM push_devices`)
			mustLoad(t, db, text, options{})
			expect(t, db, "device_token, platform, user_id, device_name", `aa|ios|007|Zoë 11"`, "b:B|android")
		})
	}
}

func TestLinesAreCountedWhereverAReadEnds(t *testing.T) {
	t.Parallel()
	var bad []int
	_, err := devicefile.Import(t.Context(), pgtest.New(t).Pool, iotest.OneByteReader(strings.NewReader("token\r\n\r\nx\r\naa\n\ny\rz")),
		options{Platform: "ios", OnBadLine: func(line int, _ string) { bad = append(bad, line) }})
	if err != nil || !slices.Equal(bad, []int{3, 6, 7}) {
		t.Errorf("bad lines %v, %v", bad, err)
	}
}

func TestOtherServicesExports(t *testing.T) {
	t.Parallel()
	db, long := pgtest.New(t), strings.Repeat("ab", 32)
	for name, c := range map[string]struct {
		text          string
		want, ignored []string
	}{
		"OneSignal": {
			text: "id,identifier,session_count,language,timezone,device_type,invalid_identifier,external_user_id,notification_types,web_auth,web_p256\n" +
				"p1,aa,3,fr,3600,0,f,42,1,,\np2,b:1,1,en,-28800,1,t,,1,,\np3,cc,1,,0,0,f,,-2,,\np4,https://push.example.com/1,1,,0,5,f,,1,A,P\n",
			want: []string{"aa|ios|42|fr|t", "b:1|android|en|f", "cc|ios|f",
				`{"endpoint":"https://push.example.com/1","keys":{"p256dh":"P","auth":"A"}}|web|t`},
			ignored: []string{"session_count"},
		},
		"Airship": {
			text: `{"channel_id":"c1","device_type":"ios","push_address":"AA","named_user_id":"42","opt_in":true,"installed":true,"created":"2020-03-06T18:52:59","tags":["x"]}
				{"channel_id":"c2","device_type":"android","push_address":"b:1","named_user_id":null,"opt_in":false,"installed":true}`,
			want:    []string{"aa|ios|42|c1|t", "b:1|android|c2|f"},
			ignored: []string{"tags"},
		},
		"Parse": {
			text:    "objectId,deviceToken,deviceType,installationId,timeZone,localeIdentifier,createdAt\no1,aa,ios,i1,Asia/Tokyo,ja-JP,2019-05-01T10:00:00.000Z\n",
			want:    []string{"aa|ios|i1|ja-JP|Asia/Tokyo|t"},
			ignored: []string{"objectId"},
		},
		"Parse's JSON": {
			text: `{ "results": [
				{"channels": [], "deviceToken": "aa", "owner": {"__type": "Pointer", "className": "_User", "objectId": "u1"},
					"shop": {"__type": "Pointer", "className": "Shop", "objectId": "s1"}, "createdAt": {"__type": "Date", "iso": "2019-05-01T10:00:00.000Z"}},
				{"deviceToken": "bb", "owner": null}]}`,
			want:    []string{"aa|ios|u1|t", "bb|ios|t"},
			ignored: []string{"channels", "shop"},
		},
		"Parse's MongoDB": {
			text: `{"channels": [], "deviceToken": "aa", "_p_user": "_User$u1", "_created_at": {"$date": {"$numberLong": "1686000000000"}}}`,
			want: []string{"aa|ios|u1|t"}, ignored: []string{"channels"},
		},
		"Django's dumpdata": {
			text: `[{"pk": 1, "fields": {"registration_id": "a:1", "type": "android", "user": 42, "active": false}}]`,
			want: []string{"a:1|android|42|f"}, ignored: []string{"pk"},
		},
		"subscriptions": {
			text: `[{"os": "web", "endpoint": "https://push.example.com/1", "keys": {"p256dh": "P", "auth": "A"}, "user": {"id": 42}}]`,
			want: []string{`{"endpoint":"https://push.example.com/1","keys":{"p256dh":"P","auth":"A"}}|web|42|t`},
		},
		"an array of tokens": {text: `["` + long + `"]`, want: []string{long + "|ios|t"}},
		"Pinpoint":           {text: "ChannelType,Address,User.UserId\nAPNS_SANDBOX,aa,42\nGCM,b:1,43\n", want: []string{"aa|ios|sandbox|42|t", "b:1|android|43|t"}},
		"a bare list":        {text: long + "\n" + long + "cd", want: []string{long + "|ios|t", long + "cd|ios|t"}},
	} {
		t.Run(name, func(t *testing.T) {
			db.MustExec(t, `DELETE FROM push_devices`)
			if got := mustLoad(t, db, c.text, options{Platform: "ios"}).IgnoredColumns; !slices.Equal(got, c.ignored) {
				t.Errorf("ignored %q, want %q", got, c.ignored)
			}
			expect(t, db, "device_token, platform, environment, user_id, device_id, locale, time_zone, is_active", c.want...)
		})
	}
	// Elsewhere 1 may well be iOS.
	_, bad := load(t, db, long+",ios\ntoken,platform\naa,1\n", options{})
	expectBad(t, bad, "1 the line is above the header", "3 platform must be")
}

func TestAFileThatCannotBeReadIsRefusedWithItsCause(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, c := range []struct {
		text, says string
		options    options
	}{
		{text: "\n", says: "empty"},
		{text: "PK\x03\x04rest", says: "workbook"},
		{text: "name,platform\nann,ios\n", says: "no header"},
		{text: "token,user\naa,1\n", says: "no platform column"},
		{text: "token,platform,Token\naa,ios,bb\n", says: "twice"},
		{text: `[{"token": "aa"`, says: "cut short"},
		{text: "[\n{\"token\": \"aa},\n{}]", says: "line 2 has a quote"},
		{text: "token,account\naa,1\n", says: `"acount", which the file does not have`, options: options{Platform: "ios", Map: []string{"acount=user_id"}}},
		{text: `{"token": "aa"}`, says: `"acount", which the file does not have`, options: options{Platform: "ios", Map: []string{"acount=user_id"}}},
		{text: "token\naa\n", says: "names no field", options: options{Map: []string{"user_id=account"}}},
		{text: "token\naa\n", says: "platform \"windows\"", options: options{Platform: "windows"}},
		{text: "token\naa\n", says: "format \"xml\"", options: options{Format: "xml"}},
	} {
		if _, err := devicefile.Import(t.Context(), db.Pool, strings.NewReader(c.text), c.options); err == nil || !strings.Contains(err.Error(), c.says) {
			t.Errorf("%q: got %v, want %q", c.text, err, c.says)
		}
	}
	expect(t, db, "device_token")
}
