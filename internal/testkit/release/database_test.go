package release_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/release"
	"github.com/pushrelay/pushrelay/migrations"
)

// factsSQL lists each stored value, each column and function that a user can
// name, and each grant.
const factsSQL = `SELECT ARRAY(
	SELECT concat_ws(' ', o.id, key, value) FROM push_outbox o, jsonb_each(to_jsonb(o))
	UNION ALL SELECT concat_ws(' ', d.id, key, value) FROM push_devices d, jsonb_each(to_jsonb(d))
	UNION ALL SELECT concat_ws(' ', table_name, ordinal_position, column_name, data_type) FROM information_schema.columns
		WHERE table_name IN ('push_outbox', 'push_devices') OR table_name IN (SELECT viewname FROM pg_views WHERE schemaname = 'public')
	UNION ALL SELECT conname::text FROM pg_constraint WHERE conrelid IN ('push_outbox'::regclass, 'push_devices'::regclass)
	UNION ALL SELECT concat_ws(' ', proname, pg_get_function_arguments(oid), pg_get_function_result(oid), proacl) FROM pg_proc
		WHERE proname ~ '^push_(hasura_)?(un)?register_(device|user)$'
	UNION ALL SELECT concat_ws(' ', table_name, column_name, privilege_type) FROM information_schema.column_privileges WHERE grantee = 'shop')`

func TestAMigrationKeepsEveryValueColumnAndGrant(t *testing.T) {
	t.Parallel()
	db := release.Database(t)
	before := pgtest.Value[[]string](t, db, factsSQL)
	must(t, migrations.Apply(t.Context(), db.Pool))
	after := pgtest.Value[[]string](t, db, factsSQL)
	for _, fact := range before {
		if !slices.Contains(after, fact) {
			t.Errorf("lost: %s", fact)
		}
	}
	if _, findings, err := migrations.Audit(t.Context(), db.Pool); err != nil || len(findings) > 0 {
		t.Errorf("Audit = %v, %v", findings, err)
	}
}

func TestOpenRowsGoOnAndTheOldGrantsSuffice(t *testing.T) {
	t.Parallel()
	db, apns, fcm := release.Database(t), apnstest.New(t), fcmtest.New(t)
	serve(t, db, apns, fcm, "PUSH_RETRY_MAX_ATTEMPTS=2")
	awaitStates := func(want string) {
		t.Helper()
		db.Await(t, `SELECT NOT EXISTS (SELECT FROM push_outbox WHERE finished_at IS NULL AND send_at IS NULL)`)
		got := pgtest.Value[string](t, db, `SELECT string_agg(concat_ws(' ', idempotency_key || ':', status, error_code), ', '
			ORDER BY idempotency_key COLLATE "C") FROM push_outbox WHERE parent_id IS NULL`)
		if want = strings.Join(strings.Fields(want), " "); got != want {
			t.Fatalf("got  %s\nwant %s", got, want)
		}
	}
	const states = `cancelled: cancelled, delivered: delivered, expired: failed expired, failed: failed invalid_token,
		in flight: delivered, pending: delivered, retrying: failed provider_unavailable, scheduled: pending, skipped: skipped no_devices,
		topic pending: delivered, user delivered: delivered, user failed: failed unregistered, user half sent: delivered,
		user pending: delivered`
	awaitStates(states)
	// Only what was open: two rows, two retries, a topic, and the device of Ann's that takes news.
	if got := [2]int{len(apns.Requests()), len(fcm.Requests())}; got != [2]int{4, 2} {
		t.Errorf("APNs and FCM got %v requests, want 4 and 2", got)
	}

	shop, err := pgx.Connect(t.Context(), db.AdminURL)
	must(t, err)
	defer shop.Close(t.Context())
	_, err = shop.Exec(t.Context(), `SET ROLE shop;
		SELECT push_register_device(repeat('d1', 32), 'ios', user_id => 'nobody', device_id => 'phone');
		INSERT INTO push_outbox (user_id, title, idempotency_key) VALUES ('bob', 'again', 'delivered'), ('nobody', 'new', 'z')
			ON CONFLICT ON CONSTRAINT push_outbox_idempotency_key DO NOTHING RETURNING *;
		UPDATE push_outbox SET status = 'cancelled' WHERE idempotency_key = 'scheduled';
		UPDATE push_outbox SET status = 'pending' WHERE idempotency_key = 'skipped';
		SELECT push_unregister_device(repeat('b0', 32)), push_unregister_user('someone', erase => true);
		TABLE push_backlog; TABLE push_failures; TABLE push_lanes`)
	must(t, err)
	awaitStates(strings.NewReplacer("scheduled: pending", "scheduled: cancelled", "skipped no_devices", "delivered").Replace(states) + ", z: delivered")
}
