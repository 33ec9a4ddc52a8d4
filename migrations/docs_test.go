package migrations_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
)

var headingOrSQL = regexp.MustCompile("(?ms)^#+ ([^\n]+)$|^```sql\n(.*?)^```$")

// readPage returns a function that hands out a page's SQL blocks by their
// heading, in order. The test fails if a block is left.
func readPage(t *testing.T, name string) func(heading string) string {
	t.Helper()
	text, err := os.ReadFile(filepath.Join("..", "docs", name))
	if err != nil {
		t.Fatal(err)
	}
	blocks, heading := map[string][]string{}, ""
	for _, match := range headingOrSQL.FindAllStringSubmatch(strings.ReplaceAll(string(text), "\r\n", "\n"), -1) {
		if match[1] != "" {
			heading = match[1]
		} else {
			blocks[heading] = append(blocks[heading], match[2])
		}
	}
	t.Cleanup(func() {
		for heading, left := range blocks {
			if len(left) > 0 && !t.Failed() {
				t.Errorf("%s: SQL under %q was not run", name, heading)
			}
		}
	})
	return func(heading string) string {
		t.Helper()
		if len(blocks[heading]) == 0 {
			t.Fatalf("%s has no more SQL under %q", name, heading)
		}
		sql := blocks[heading][0]
		blocks[heading] = blocks[heading][1:]
		return sql
	}
}

func TestTheDevicesPage(t *testing.T) {
	t.Parallel()
	db, next := pgtest.New(t), readPage(t, "devices.md")
	const state = `SELECT user_id, is_active, quiet_start, category_preferences FROM push_devices`
	expect(t, db, next("Register")+state, "42|t||{}")
	expect(t, db, next("Preferences and quiet hours")+state, `42|t|22:00:00|{"marketing": false}`)
	expect(t, db, next("Log out, opt out, erase")+state, `42|f|22:00:00|{"marketing": false}`)
	expect(t, db, next("Without the function")+state, `42|t|22:00:00|{"marketing": false}`)
	expect(t, db, next("Log out, opt out, erase")+state, `42|f|22:00:00|{"marketing": false}`)
	expect(t, db, next("Log out, opt out, erase")+state)
}

func TestTheHostedPage(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	apply(t, db)
	db.MustExec(t, `INSERT INTO push_campaigns (everyone, title) VALUES (true, 'Hi')`)
	expect(t, db, readPage(t, "hosted.md")("Restores")+`SELECT status FROM push_campaigns UNION ALL SELECT status FROM push_outbox WHERE finished_at IS NULL`, "cancelled")
}
