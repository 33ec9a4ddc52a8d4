package devicefile_test

import (
	"encoding/csv"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/devicefile"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

var awkwardTexts = []string{
	`=HYPERLINK("x")`, "+1", "-1", "@a", "\t=1", " =1", "＝1", "'", "'=1", "''", "'12", `="1"`, "NULL", `\N`, " padded ",
	"a,b;c", `say "hi"`, "two\nlines", "\r=1", "<b>&", "1.5E+10", "42.0", "007", "Zoë 📱", `\.`,
}

func fill(t *testing.T, db *pgtest.DB) {
	t.Helper()
	db.MustExec(t, `INSERT INTO push_devices (device_token, platform, user_id, device_id, device_name)
		SELECT md5(text), 'ios', text, text, text FROM unnest($1::text[]) text`, awkwardTexts)
	db.MustExec(t, `INSERT INTO push_devices (device_token, platform, app_id, user_id, device_id, provider, environment, token_kind,
			app_version, locale, time_zone, quiet_start, quiet_end, category_preferences, is_active, deactivated_reason, last_used_at)
		VALUES ('-a:B', 'ios', 'shop', '42', 'phone', 'fcm', 'sandbox', 'voip', '1.10', 'fr', 'Europe/Paris', '22:00:01.5', '24:00',
			'{"news": false}', false, 'unregistered', '2024-02-29 23:59:59.123456+05');
		INSERT INTO push_devices (device_token, platform) VALUES ('-100123', 'telegram'), ('@news', 'telegram'), ('Ann@example.com', 'email'),
			('{"endpoint": "https://push.example.com/1?a=1&b=2", "keys": {"p256dh": "P", "auth": "A"}}', 'web')`)
}

func export(t *testing.T, db *pgtest.DB, options devicefile.ExportOptions) string {
	t.Helper()
	var text strings.Builder
	if _, err := devicefile.Export(t.Context(), db.Pool, &text, options); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestAnExportImportsAsItWas(t *testing.T) {
	t.Parallel()
	const snapshot = `SELECT string_agg((to_jsonb(d) - 'id' - 'updated_at')::text, E'\n' ORDER BY device_token) FROM push_devices d`
	db := pgtest.New(t)
	fill(t, db)
	want := pgtest.Value[string](t, db, snapshot)
	for _, format := range []devicefile.Format{devicefile.CSV, devicefile.JSONL} {
		text := export(t, db, devicefile.ExportOptions{Format: format})
		db.MustExec(t, `DELETE FROM push_devices`)
		for _, into := range []string{"an empty registry", "the same registry"} {
			progress := mustLoad(t, db, text, options{})
			if got := pgtest.Value[string](t, db, snapshot); got != want || len(progress.IgnoredColumns) > 0 {
				t.Errorf("%s into %s ignored %q and gave\n%s\nwant\n%s", format, into, progress.IgnoredColumns, got, want)
			}
		}
	}
}

func TestNoCellIsAFormula(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	fill(t, db)
	records, err := csv.NewReader(strings.NewReader(export(t, db, devicefile.ExportOptions{}))).ReadAll()
	if err != nil || len(records) != len(awkwardTexts)+6 {
		t.Fatalf("%d records, %v", len(records), err)
	}
	for _, record := range records {
		for _, cell := range record {
			if strings.IndexAny(cell, "=+-@\t\r ＝") == 0 {
				t.Errorf("a spreadsheet may run %q", cell)
			}
		}
	}
}

func TestExportOfOneApp(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	fill(t, db)
	var progress [2]int
	text := export(t, db, devicefile.ExportOptions{Format: devicefile.JSONL, AppID: "shop",
		OnProgress: func(written, total int) { progress = [2]int{written, total} }})
	if strings.Count(text, "\n") != 1 || !strings.Contains(text, `"last_used_at":"2024-02-29T18:59:59.123456Z"`) || progress != [2]int{1, 1} {
		t.Errorf("progress %v, text %s", progress, text)
	}
}

func TestAFailedWriteIsReported(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	for _, lines := range []int{1, 600} { // Within the buffer, and past it.
		mustLoad(t, db, manyLines(lines), options{})
		reader, writer := io.Pipe()
		reader.Close()
		if _, err := devicefile.Export(t.Context(), db.Pool, writer, devicefile.ExportOptions{}); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("Export of %d = %v", lines, err)
		}
	}
}
