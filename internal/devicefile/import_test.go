package devicefile_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/pushrelay/pushrelay/internal/devicefile"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

type options = devicefile.ImportOptions

// load imports text, and returns the bad lines as "number reason".
func load(t *testing.T, db *pgtest.DB, text string, o options) (progress devicefile.Progress, bad []string) {
	t.Helper()
	o.OnBadLine = func(line int, reason string) { bad = append(bad, fmt.Sprint(line, " ", reason)) }
	progress, err := devicefile.Import(t.Context(), db.Pool, strings.NewReader(text), o)
	if err != nil {
		t.Fatal(err)
	}
	if progress.Refused != len(bad) {
		t.Errorf("%d refused, but reported %q", progress.Refused, bad)
	}
	return progress, bad
}

func mustLoad(t *testing.T, db *pgtest.DB, text string, o options) devicefile.Progress {
	t.Helper()
	progress, bad := load(t, db, text, o)
	if len(bad) > 0 {
		t.Errorf("bad lines: %q", bad)
	}
	return progress
}

// expect compares the registry's columns, leaving out NULLs, in the order of the tokens.
func expect(t *testing.T, db *pgtest.DB, columns string, want ...string) {
	t.Helper()
	got := pgtest.Value[[]string](t, db, `SELECT array_agg(concat_ws('|', `+columns+`) ORDER BY device_token COLLATE "C") FROM push_devices`)
	if !slices.Equal(got, want) {
		t.Errorf("%s:\n got %q\nwant %q", columns, got, want)
	}
}

func expectBad(t *testing.T, got []string, want ...string) {
	t.Helper()
	if !slices.EqualFunc(got, want, strings.HasPrefix) {
		t.Errorf("bad lines:\n%s\nwant them to start with\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func TestBadLinesAreReportedByNumberAndTheRestIsKept(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	_, bad := load(t, db, strings.Join([]string{
		"token,platform,user_id,time_zone,is_active,created_at,quiet_start,category_preferences",
		"01,ios,\"two\nlines\"",
		"ExponentPushToken[secret],web",
		"1.23457E+63,android",
		"\"1,2E+15\",ios",
		"02,ios,42.0",
		"03,windows",
		"04,",
		",ios",
		`05,ios,"unclosed`,
		"06,ios",
		"07,ios,,Mars/Olympus",
		"08,ios,Zoë\xc3",
		"09,ios,a\x00b",
		"0a,ios,,,maybe",
		"0b,ios,,,,,22:00",
		"0c,ios,,,,,secret",
		"0d,ios,,,,,,{secret",
		`0e,ios,,,,,,"{""\u0000"": true}"`,
		"0f,ios,,,,,,,surplus",
		"10,ios," + strings.Repeat("x", 300_000),
		"12e45,ios",
		"Total",
		"11,ios",
	}, "\n"), options{})
	expectBad(t, bad, "4 device_token looks like an Expo", "5 device_token is in scientific", "6 device_token is in scientific",
		"7 user_id is in scientific notation or ends in .0", "8 platform must be", "9 platform is missing", "10 device_token is missing",
		"11 a quote is not closed", "13 time_zone is unknown", "14 user_id is not UTF-8", "15 user_id holds a NUL",
		"16 is_active is neither", "17 quiet_start and quiet_end go together", "18 quiet_start is not a time", "19 category_preferences is not JSON",
		"20 unsupported Unicode", "21 the line has 9 of", "22 the line is longer", "24 the line has 1 of", "25 the line has 2 of")
	if strings.Contains(strings.Join(bad, ""), "secret") {
		t.Error("a reason repeats a cell")
	}
	expect(t, db, "device_token, user_id", "01|two\nlines", "06", "12e45")
}

func TestBadJSONLines(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	_, bad := load(t, db, `# devices
{"token": "01", "user_id": 12345678901234567890, "device_name": null}
{"token": "02"

{"token": "03", "user_id": {"id": 1}}
{"token": "04", "Token": "05"}
{"token": 1.2e+30}
{"token": "06", "category_preferences": {"news": "no"}}
{"token": "07", "user_id": "`+"é\xff"+`"}
{"token": "08", "user_id": "1.0"}`, options{Platform: "iOS"})
	expectBad(t, bad, "1 the line is not a JSON", "3 the line is not a JSON", "5 user_id is an object", "6 the line has device_token twice",
		"7 device_token is in scientific", "8 category_preferences must be", "9 the line is not UTF-8")
	expect(t, db, "device_token, user_id", "01|12345678901234567890", "08|1.0")
}

func TestAnImportFollowsTheRegistrysRules(t *testing.T) {
	t.Parallel()
	const header = "token,user_id,device_id,category_preferences,active\n"
	lines := []string{
		`AA,ann,phone,{"news":false},`, `bb,ann,phone,,`, // A rotation.
		`cc,bob,,{"news":false},`, `<CC>,eve,,,`, // Another user.
		`dd,joe,tablet,,`, `ee,joe,tablet,,false`, // A dead token after the live one.
		`f0,kim,watch,{"news":false},no`, `f1,kim,watch,{},`, // And before it.
	}
	want := []string{`bb|ann|phone|{"news": false}|t`, "cc|eve|{}|t", "dd|joe|tablet|{}|t", "ee|joe|{}|f", "f1|kim|watch|{}|t"}
	db := pgtest.New(t)
	for _, size := range []int{1, 2, len(lines)} {
		db.MustExec(t, `DELETE FROM push_devices`)
		for part := range slices.Chunk(lines, size) {
			mustLoad(t, db, header+strings.Join(part, "\n"), options{Platform: "ios"})
		}
		expect(t, db, "device_token, user_id, device_id, category_preferences, is_active", want...)
	}
}

func TestAnImportIsNoSignOfLife(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.MustExec(t, `INSERT INTO push_devices (device_token, platform, token_refreshed_at) VALUES ('dd', 'ios', '2024-06-01Z')`)
	for range 2 {
		mustLoad(t, db, "token,created_at,last_active\naa,,\nbb,2020-06-01,\ncc,2020-06-01,1686000000\ndd,,2021-06-01 10:00:00 UTC\n", options{Platform: "ios"})
		expect(t, db, "extract(year FROM token_refreshed_at AT TIME ZONE 'UTC')", "1970", "2020", "2023", "2024")
	}
}

func TestOptionsServeTheLinesThatNameNone(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	mustLoad(t, db, "token,platform,app_id,provider\na:1,,,\nbb,ios,blog,apns\ncc,APNS,,\n", options{AppID: "shop", Platform: "ios", Provider: "fcm"})
	expect(t, db, "platform, app_id, provider", "ios|shop|fcm", "ios|blog|apns", "ios|shop|apns")
}

func manyLines(count int) string {
	var text strings.Builder
	text.WriteString("token,platform\n")
	for i := range count {
		fmt.Fprintf(&text, "%064x,ios\n", i)
	}
	return text.String()
}

func TestProgressFollowsTheBatches(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	text := strings.Replace(manyLines(1200), fmt.Sprintf("%064x", 700), "junk", 1)
	var imported []int
	last, bad := load(t, db, text, options{OnProgress: func(p devicefile.Progress) {
		if stored := pgtest.Value[int](t, db, `SELECT count(*) FROM push_devices`); stored != p.Imported {
			t.Errorf("%d reported, %d stored", p.Imported, stored)
		}
		imported = append(imported, p.Imported)
	}})
	expectBad(t, bad, "702 device_token is not an APNs token")
	if !slices.Equal(imported, []int{500, 999, 1199}) || last.Bytes != int64(len(text)) {
		t.Errorf("progress %v, then %+v", imported, last)
	}
}

func TestAReadErrorKeepsWholeLinesOnly(t *testing.T) {
	t.Parallel()
	db, broken := pgtest.New(t), errors.New("disk gone")
	input := io.MultiReader(strings.NewReader("token\naa\nbb\ncc"), iotest.ErrReader(broken))
	progress, err := devicefile.Import(t.Context(), db.Pool, input, options{Platform: "ios"})
	if !errors.Is(err, broken) || progress.Imported != 2 {
		t.Errorf("Import = %+v, %v", progress, err)
	}
	expect(t, db, "device_token", "aa", "bb")
}

func TestACancelledImportStops(t *testing.T) {
	t.Parallel()
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	progress, err := devicefile.Import(ctx, pgtest.New(t).Pool, strings.NewReader(manyLines(1200)),
		options{OnProgress: func(devicefile.Progress) { cancel() }})
	if !errors.Is(err, context.Canceled) || progress.Imported != 500 {
		t.Errorf("Import = %+v, %v", progress, err)
	}
}

func BenchmarkImport(b *testing.B) {
	const lines = 20_000
	db, text := pgtest.New(b), manyLines(lines)
	for b.Loop() {
		db.MustExec(b, `TRUNCATE push_devices`)
		if progress, err := devicefile.Import(b.Context(), db.Pool, strings.NewReader(text), options{}); err != nil || progress.Imported != lines {
			b.Fatalf("Import = %+v, %v", progress, err)
		}
	}
	b.ReportMetric(float64(b.N*lines)/b.Elapsed().Seconds(), "lines/s")
}

func TestAnUnknownZoneIsCountedAndCostsNoLine(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	progress, bad := load(t, db, "token,time_zone\n01,GMT+05:30\n02,Etc/Unknown\n03,Etc/Unknown\n04,\njunk,IST\n", options{Platform: "ios"})
	expectBad(t, bad, "6 device_token")
	if progress.WithoutZone != 2 {
		t.Errorf("%d without a zone, want 2", progress.WithoutZone)
	}
	expect(t, db, "device_token, time_zone", "01|Asia/Kolkata", "02", "03", "04")
}

func TestHuaweiAndExpoByTheirNames(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	_, bad := load(t, db, "token,platform,provider\nh1,Huawei,\nh2,HMS,\nh3,,hcm\nExpoPushToken[a],ios,expo\nExpoPushToken[b],,expo\n", options{})
	expectBad(t, bad, "6 platform is missing")
	expect(t, db, "platform, provider", "ios|expo", "android|huawei", "android|huawei", "android|huawei")
}
