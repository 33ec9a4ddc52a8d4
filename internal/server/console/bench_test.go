package console

import (
	"context"
	"flag"
	"net/http"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

var (
	benchRows    = flag.Int("rows", 2_000_000, "the size of the outbox in BenchmarkPages")
	benchDevices = flag.Int("devices", 1_000_000, "the size of the registry in BenchmarkDevicePages")
)

// BenchmarkPages times every page on a large outbox, and reports the slowest
// request too, which is usually the first. Nothing is vacuumed, as after a burst:
//
//	go test ./internal/server/console -run '^$' -bench Pages -benchtime 5x -timeout 30m
func BenchmarkPages(b *testing.B) {
	for _, shape := range []struct{ name, status string }{
		{"history", `CASE WHEN n / 4 % 50 = 7 THEN 'failed' WHEN n > $1 - 1000 THEN 'pending' ELSE 'delivered' END`},
		{"backlog", `'pending'`},
		{"failed", `'failed'`},
	} {
		b.Run(shape.name, func(b *testing.B) {
			s := setup(b, Config{})
			s.load(shape.status)
			parent := pgtest.Value[string](b, s.db, `SELECT id::text FROM push_outbox WHERE user_id = 'busy' AND parent_id IS NULL LIMIT 1`)
			token := pgtest.Value[string](b, s.db, `SELECT device_token FROM push_devices WHERE user_id = 'busy' LIMIT 1`)
			for _, page := range [][2]string{
				{"overview", root}, {"list", link("pushes")}, {"rare app", link("pushes", "app", "rare")},
				{"failed", link("pushes", "status", "failed")}, {"retrying", link("pushes", "status", "retrying")},
				{"cancelled", link("pushes", "status", "cancelled")}, {"confirm", link("requeue", "code", "rejected")},
				{"row", link("search", "q", parent)}, {"user", link("search", "q", "17")},
				{"key", link("search", "q", "key-4000")}, {"rare provider", link("pushes", "provider", "expo")},
				{"rare category", link("pushes", "category", "rare")}, {"an old day", link("pushes", "to", time.Now().AddDate(0, 0, -1).Format(time.DateOnly))},
				{"busy user", link("search", "q", "busy")}, {"busy token", link("search", "q", token)},
			} {
				s.time(b, page[0], page[1])
			}
		})
	}
}

// BenchmarkDevicePages has half the devices in one app, and the others in a thousand.
func BenchmarkDevicePages(b *testing.B) {
	s := setup(b, Config{})
	run := s.pastTriggers()
	run(`INSERT INTO push_devices (app_id, user_id, device_token, token_digest, platform, provider, is_active, created_at)
		SELECT CASE WHEN n % 2 = 0 THEN 'default' ELSE 'app' || n % 2000 END, n, md5(n::text), md5(n::text)::uuid, 'ios',
			CASE WHEN n = 2 THEN 'expo' ELSE 'apns' END, n % 50 > 1, now() - ($1 - n) / 1000 * interval '1 s'
		FROM generate_series(1, $1::int) n`, *benchDevices)
	run(`ANALYZE`)
	s.time(b, "all", link("devices"))
	s.time(b, "small app", link("devices", "app", "app7"))
	s.time(b, "rare provider", link("devices", "provider", "expo"))
	s.time(b, "inactive", link("devices", "state", "inactive"))
	s.time(b, "far back", link("devices", "after", pgtest.Value[string](b, s.db, `SELECT id::text FROM push_devices WHERE user_id = '5000'`)))
}

// BenchmarkCampaignPages has ten campaigns to all devices. In the last, one device in fifty failed.
func BenchmarkCampaignPages(b *testing.B) {
	s := setup(b, Config{})
	run := s.pastTriggers()
	run(`INSERT INTO push_campaigns (name, status, started_at, created_at)
		SELECT n, 'finished', now(), now() - n * interval '1 hour' FROM generate_series(1, 10) n`)
	run(`INSERT INTO push_campaign_runs (campaign_id, delivered) SELECT id, $1::int FROM push_campaigns`, *benchDevices)
	run(`INSERT INTO push_campaign_batches (campaign_id, lane, size, taken, device_ids, user_ids)
		SELECT id, 'apns', 1000, 1000, devices, users FROM push_campaigns, (
			SELECT array_agg(md5(n::text)::uuid) AS devices, array_agg(n::text) AS users
			FROM generate_series(0, $1::int - 1) n GROUP BY n / 1000) batches`, *benchDevices)
	run(`INSERT INTO push_campaign_claims (batch_id, first, campaign_id, outcomes, others)
		SELECT id, 0, campaign_id, repeat('d', 950) || repeat('o', 50), repeat('o', 50) FROM push_campaign_batches`)
	last := pgtest.Value[string](b, s.db, `SELECT id::text FROM push_campaigns WHERE name = '1'`)
	run(`INSERT INTO push_outbox (campaign_id, user_id, status, error_code, last_error, next_attempt_at, finished_at)
		SELECT $1, n, 'failed', 'unregistered', 'APNs answered 410', NULL, now() FROM generate_series(1, $2::int / 50) n`, last, *benchDevices)
	run(`ANALYZE`)
	s.time(b, "list", link("campaigns"))
	s.time(b, "campaign", link("campaigns/"+last))
	s.time(b, "failures", link("pushes", "campaign", last))
	s.time(b, "user", link("pushes", "user", "17"))
}

func (s *site) time(b *testing.B, name, target string) {
	b.Run(name, func(b *testing.B) {
		var slowest time.Duration
		for b.Loop() {
			began := time.Now()
			s.get(target).answers(http.StatusOK)
			slowest = max(slowest, time.Since(began))
		}
		b.ReportMetric(slowest.Seconds()*1000, "slowest-ms")
	})
}

// pastTriggers returns a function that runs SQL on a connection where no trigger fires.
func (s *site) pastTriggers() func(sql string, args ...any) {
	admin, err := pgx.Connect(s.t.Context(), s.db.AdminURL)
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { admin.Close(context.Background()) })
	run := func(sql string, args ...any) {
		if _, err := admin.Exec(s.t.Context(), sql, args...); err != nil {
			s.t.Fatal(err)
		}
	}
	run(`SET session_replication_role = replica`)
	return run
}

// load fills the outbox past its triggers. Of four rows one is a user's, one its
// child, and two go straight to a token. One in twenty is for the user "busy".
func (s *site) load(status string) {
	run := s.pastTriggers()
	run(`ALTER TABLE push_outbox SET (autovacuum_enabled = false);
		INSERT INTO push_devices (id, user_id, device_token, token_digest, platform, provider)
		SELECT md5(name)::uuid, name, repeat(md5(name), 2), (push_read_token('apns', repeat(md5(name), 2))).digest, 'ios', 'apns'
		FROM (SELECT n::text FROM generate_series(0, 49999) n UNION ALL SELECT 'busy') users (name);
		INSERT INTO push_tallies SELECT date_trunc('minute', now()) - n * interval '1 minute', status, n
		FROM generate_series(0, 2880) n, unnest('{delivered,failed}'::text[]) status`)
	run(`INSERT INTO push_outbox (id, parent_id, push_device_id, app_id, user_id, device_token, token_digest, token_shelf, payload, content_bytes,
			lane, status, error_code, last_error, next_attempt_at, finished_at, updated_at, idempotency_key)
		SELECT lpad(to_hex(n), 32, '0')::uuid, CASE WHEN n % 4 = 1 THEN lpad(to_hex(n - 1), 32, '0')::uuid END,
			CASE WHEN n % 4 = 1 THEN d.id END, 'app' || n / 4 % 7, CASE WHEN n % 4 < 2 THEN d.user_id END,
			CASE WHEN n % 4 > 0 THEN d.device_token END, CASE WHEN n % 4 > 0 THEN d.token_digest END, CASE WHEN n % 4 > 1 THEN n / 8192 END,
			'{"aps": {"alert": {"title": "Order shipped", "body": "It arrives on Friday"}}}', 80,
			CASE n % 4 WHEN 0 THEN 'users' ELSE 'apns' END || '///app' || n / 4 % 7, status,
			CASE WHEN status = 'failed' THEN ('{rejected,unregistered,expired,credentials,invalid_token,rate_limited,provider_unavailable}'::text[])[1 + n / 4 % 7] END,
			CASE WHEN status = 'failed' THEN 'APNs answered 400' END,
			CASE WHEN status = 'pending' THEN at END, CASE WHEN status <> 'pending' THEN at END, at,
			CASE WHEN n % 4 = 0 THEN 'key-' || n END
		FROM generate_series(0, $1::int - 1) n,
			LATERAL (SELECT `+status+` AS status, now() - ($1 - n) / 1000 * interval '1 s' AS at) state,
			LATERAL (SELECT * FROM push_devices WHERE user_id = CASE WHEN n / 4 % 20 = 0 THEN 'busy' ELSE (n / 4 % 50000)::text END LIMIT 1) d`, *benchRows)
	run(`ANALYZE`)
}
