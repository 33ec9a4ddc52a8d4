package devicefile_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/devicefile"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestAnFCMDjangoTableKeepsItsPlatforms(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	progress, bad := load(t, db, "registration_id,type,active,user_id\na:1,ios,t,1\na:2,web,f,2\na:3,android,t,3\na:4,wns,t,4\na:5,,t,5\n", options{Provider: "fcm"})
	expectBad(t, bad, "5 type is no platform")
	expectBad(t, progress.Warnings, "line 6: no platform is named")
	expect(t, db, "platform, provider, is_active", "ios|fcm|t", "web|fcm|f", "android|fcm|t", "android|fcm|t")
}

func TestVersionsAndAProductionFlagAreRead(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	mustLoad(t, db, "firebaseToken,os,production,ad_id\na:1,iOS 17.2,false,x\na:2,Android 14,false,y\na:3,iPadOS 18,true,z\n", options{Provider: "fcm"})
	expect(t, db, "platform, nullif(environment, 'production')", "ios|sandbox", "android", "ios")
}

func TestAColumnThatSeemsToMatterStopsTheImportUntilItIsMapped(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, c := range []struct{ name, first, second, field, want string }{
		{"account_id", "", "7", "user_id", "7|t"},
		{"MemberUUID", "", "7", "user_id", "7|t"},
		{"notifiable_id", "", "7", "user_id", "7|t"},
		{"driverId", "", "7", "user_id", "7|t"},
		{"is_dev", "0", "1", "is_sandbox", "sandbox|t"},
		{"status", "Active", "REVOKED", "is_active", "f"},
		{"state", "ok", "opted-out", "is_active", "f"},
		{"notifications_enabled", "1", "0", "is_active", "f"},
		{"is_disabled", "false", "true", "is_inactive", "f"},
		{"OptOut", "NONE", "ALL", "is_inactive", "f"},
		{"deleted_at", "0000-00-00 00:00:00", "01/02/2025", "deactivated_at", "f"},
		{"date_removed", "", "2025-02-01", "deactivated_at", "f"},
		{"kind", "iPhone", "Android", "platform", "android|t"},
		{"aps_env", "production", "development", "environment", "sandbox|t"},
	} {
		t.Run(c.name, func(t *testing.T) {
			db.MustExec(t, `DELETE FROM push_devices`)
			o := options{Platform: "ios", Provider: "fcm"}
			first, second := "token,"+c.name+"\na:1,"+c.first+"\n", "a:2,"+c.second+"\n"
			_, err := devicefile.Import(t.Context(), db.Pool, strings.NewReader(first+second), o)
			if mapping := "--map " + c.name + "=" + c.field; err == nil || !strings.Contains(err.Error(), mapping) {
				t.Errorf("got %v, want %s", err, mapping)
			}
			expect(t, db, "device_token")

			mustLoad(t, db, first, o) // Alone, the first line loses nothing.
			o.Map = []string{c.name + "=ignore"}
			if ignored := mustLoad(t, db, first+second, o).IgnoredColumns; ignored != nil {
				t.Errorf("warned of %q", ignored)
			}
			o.Map = []string{strings.ToUpper(c.name) + " = " + c.field}
			mustLoad(t, db, first+second, o)
			expect(t, db, "user_id, nullif(platform, 'ios'), nullif(environment, 'production'), is_active", "t", c.want)
		})
	}
}

func TestColumnsThatChangeNothingStopNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	mustLoad(t, db, "token,user_id,account_id,state,plan_status,user_agent,team,active,enabled,type\n"+
		"aa,,9,TX,trial,web,development,t,t,Device\nbb,1,9,CA,paid,ios,,t,f,\n", options{Platform: "ios"})
	expect(t, db, "device_token, user_id, is_active", "aa|t", "bb|1|f")
}

func TestAMappedColumnTakesThePlaceOfTheUsualOnes(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	mapping := []string{"Push ID=device_token", "who.key=user_id"}
	mustLoad(t, db, "Push ID;token;who.key;uid\naa;secret;;5\n", options{Platform: "ios", Map: mapping})
	mustLoad(t, db, `{"pushId": "bb", "who": {"key": 7}, "uid": 5}`, options{Platform: "ios", Map: mapping})
	expect(t, db, "device_token, user_id", "aa", "bb|7")
}

func TestADateThatCannotBeReadDoesNotCostTheDevice(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const text = "token,last_used_at\naa,01/02/2025\nbb,yesterday\ncc,25/11/2025\ndd,03/04/2025\n"
	expectBad(t, mustLoad(t, db, text, options{Platform: "ios"}).Warnings, "line 2 and 1 more: last_used_at is left out, since it could be two",
		"line 3: last_used_at is left out, since it is no date")
	const day = "device_token, (last_used_at AT TIME ZONE 'UTC')::date"
	expect(t, db, day, "aa", "bb", "cc|2025-11-25", "dd")
	mustLoad(t, db, text, options{Platform: "ios", DateOrder: devicefile.DayFirst})
	expect(t, db, day, "aa|2025-02-01", "bb", "cc|2025-11-25", "dd|2025-04-03")
}

func TestABadDeviceInADocumentIsReportedByItsLine(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	progress, bad := load(t, db, "{\"results\": [\n{\"token\": \"aa\"},\n{\n\"token\": bb},\n7,\n{\"token\": \""+strings.Repeat("c", 300_000)+
		"\"},\n{\"token\": \"dd\"}], \"more\": [{}]}", options{Platform: "ios"})
	expectBad(t, bad, "3 the line is not a JSON", "5 the line is not a JSON", "6 the line is longer")
	expectBad(t, progress.Warnings, "line 7: another array")
	expect(t, db, "device_token", "aa", "dd")
}

func TestADryRunStoresNothing(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	progress, err := devicefile.Import(t.Context(), db.Pool, strings.NewReader("token,os,owner\naa,ios,1\nzz,ios,2\n"), options{DryRun: true})
	want := []devicefile.Column{{Name: "token", Field: "device_token"}, {Name: "os", Field: "platform"}, {Name: "owner"}}
	if err == nil || progress.Imported != 1 || progress.Refused != 1 || progress.WithoutUser != 1 || !slices.Equal(progress.Columns, want) {
		t.Errorf("Import = %+v, %v", progress, err)
	}
	expect(t, db, "device_token")
}

func FuzzImport(f *testing.F) {
	f.Add(`{"results": [{"token": "aa", "user": {"objectId": "u"}, "created": "25 Nov 2025 1:02 pm +0100", "status": []}, "b", 7], "a": {}}`)
	f.Add("token;type;deleted_at;owner\naa;ios;1/2/25;\"x\ny\"\n")
	f.Fuzz(func(t *testing.T, text string) {
		bad := 0
		o := options{DryRun: true, Provider: "fcm", OnBadLine: func(int, string) { bad++ }}
		if progress, _ := devicefile.Import(t.Context(), nil, strings.NewReader(text), o); progress.Refused != bad {
			t.Errorf("%d lines were refused, and %d reported", progress.Refused, bad)
		}
	})
}
