//go:build interop

package migrations_test

import (
	"crypto/rand"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

// Each program connects to the URL in its argument, and runs the page's example at EXAMPLE.
var orms = []struct {
	language, file, program string
	install, command        []string
}{
	{
		language: "js", file: "app.mjs", command: []string{"node"},
		install: []string{"npm", "install", "--prefer-offline", "--no-audit", "--prefix", ".", "drizzle-orm@0.45.4", "pg@8.23.1"},
		program: `import { drizzle } from 'drizzle-orm/node-postgres'
const db = drizzle(process.argv[2]), user = { id: 42 }, token = 'AA'
EXAMPLE
await db.$client.end()`,
	},
	{
		// The distribution's Python is the one that has its Django.
		language: "python", file: "app.py", command: []string{"/usr/bin/python3"},
		program: `import sys, types, urllib.parse, django, django.conf
url = urllib.parse.urlparse(sys.argv[1])
django.conf.settings.configure(INSTALLED_APPS=["__main__"], USE_TZ=True, DATABASES={"default": {
    "ENGINE": "django.db.backends.postgresql", "NAME": url.path[1:],
    "USER": url.username, "PASSWORD": url.password, "HOST": url.hostname, "PORT": url.port}})
django.setup()
user, token = types.SimpleNamespace(id=42), "AA"
EXAMPLE`,
	},
	{
		language: "ruby", file: "app.rb", command: []string{"ruby"},
		program: `require "active_record"
ActiveRecord::Base.establish_connection(ARGV[0])
user, token = Struct.new(:id).new(42), "AA"
EXAMPLE
Push.transaction do
  Push.create!(user_id: 42, title: "Rolled back").update!(status: "cancelled")
  raise ActiveRecord::Rollback
end
# Since Rails 7, a create names every column.
ActiveRecord::Base.public_send(ActiveRecord::Base.respond_to?(:partial_inserts) ? :partial_inserts= : :partial_writes=, false)
Push.transaction do
  push = Push.create!(user_id: 42, title: "Rolled back", idempotency_key: "", topic: "")
  abort push.inspect unless push.reload.status == "pending" && push.next_attempt_at
  raise ActiveRecord::Rollback
end`,
	},
}

func TestTheORMPage(t *testing.T) {
	t.Parallel()
	page, err := os.ReadFile(filepath.Join("..", "docs", "orm.md"))
	if err != nil {
		t.Fatal(err)
	}
	for _, orm := range orms {
		t.Run(orm.language, func(t *testing.T) {
			t.Parallel()
			db, dir := inSchema(t, pgtest.Empty(t), "push"), t.TempDir()
			apply(t, db)
			role, appURL := newLogin(t, db)
			db.MustExec(t, strings.ReplaceAll(readPage(t, "orm.md")("Set up"), "shop", role))
			db.MustExec(t, `INSERT INTO push_outbox (topic, title, status, error_code, attempts)
				VALUES ('news', 'Old', 'failed', 'provider_unavailable', 3), ('news', 'Wrong', 'failed', 'invalid_payload', 1)`)

			example := regexp.MustCompile("(?s)```" + orm.language + "\r?\n(.*?)```").FindSubmatch(page)
			if example == nil {
				t.Fatal("the page has no example")
			}
			program := strings.Replace(orm.program, "EXAMPLE", string(example[1]), 1)
			if err := os.WriteFile(filepath.Join(dir, orm.file), []byte(program), 0o600); err != nil {
				t.Fatal(err)
			}
			if orm.install != nil {
				tool(t, dir, orm.install...)
			}
			// The second run meets what the first one wrote.
			for range 2 {
				db.MustExec(t, `UPDATE push_users SET category_preferences = '{}'`)
				tool(t, dir, append(orm.command, orm.file, appURL)...)
				expect(t, db, `SELECT app_id, user_id, category_preferences FROM push_users`, `default|42|{"marketing": false}`)
			}
			expect(t, db, `SELECT device_token, user_id FROM push_devices`, "aa|42")
			expect(t, db, `SELECT title, user_id, data, idempotency_key, status, attempts, lane, next_attempt_at <= now()
				FROM push_outbox ORDER BY title`,
				"Old||||pending|0|fcm///default|t",
				`Order shipped|42|{"order": 1001}||pending|0|users///default|t`,
				`Order shipped|42|{"order": 1001}||pending|0|users///default|t`,
				"Welcome|42||welcome-42|pending|0|users///default|t",
				"Wrong||||failed|1|fcm///default|")
		})
	}
}

// newLogin creates a role with no rights, and returns its name and its URL for the database.
func newLogin(t *testing.T, db *pgtest.DB) (role, address string) {
	t.Helper()
	role, password := "shop_"+strings.ToLower(rand.Text()), rand.Text()
	asAdmin(t, db).MustExec(t, `CREATE ROLE `+role+` LOGIN PASSWORD '`+password+`'`)
	parsed, err := url.Parse(db.AdminURL)
	if err != nil {
		t.Fatal(err)
	}
	parsed.User = url.UserPassword(role, password)
	return role, parsed.String()
}
