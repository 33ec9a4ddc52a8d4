package migrations_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const (
	fcmToken     = "dQw4w9WgXcQ:APA91bHun4MxP5egoKMwt2KZFBaFUH-1RYqx"
	subscription = `{"endpoint": "https://push.example.com/send/1", "keys": {"p256dh": "BNc", "auth": "tBH"}}`

	denied = "42501"
)

var apnsToken = strings.Repeat("9f3c", 16)

// expect compares a query's rows, as lines of values with | between them.
// NULL is empty, and booleans are t and f.
func expect(t *testing.T, db *pgtest.DB, sql string, want ...string) {
	t.Helper()
	got, err := run(t, db, sql)
	if err != nil {
		t.Fatalf("%s: %v", sql, err)
	}
	if got != strings.Join(want, "\n") {
		t.Errorf("%s gave\n%s\nwant\n%s", sql, got, strings.Join(want, "\n"))
	}
}

// run executes statements in one transaction, and returns the last one's rows.
func run(t *testing.T, db *pgtest.DB, sql string) (string, error) {
	t.Helper()
	conn, err := db.Acquire(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Release()
	results, err := conn.Conn().PgConn().Exec(t.Context(), sql).ReadAll()
	if err != nil {
		return "", err
	}
	var lines []string
	for _, row := range results[len(results)-1].Rows {
		values := make([]string, len(row))
		for i, value := range row {
			values[i] = string(value)
		}
		lines = append(lines, strings.Join(values, "|"))
	}
	return strings.Join(lines, "\n"), nil
}

// expectRefusal wants the statements to fail on a constraint or with a SQLSTATE.
// It returns all that the error says.
func expectRefusal(t *testing.T, db *pgtest.DB, sql, rule string) string {
	t.Helper()
	_, err := run(t, db, sql)
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		t.Fatalf("%.300s gave %v, want %s", sql, err, rule)
	}
	if refusal.ConstraintName != rule && refusal.Code != rule {
		t.Errorf("%.300s gave %v, want %s", sql, err, rule)
	}
	return refusal.Message + refusal.Detail + refusal.Where
}

func quote(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

func registering(arguments string) string {
	return "SELECT FROM push_register_device(" + arguments + ");"
}

// asAdmin returns the same database for the superuser, who can take any role.
func asAdmin(t *testing.T, db *pgtest.DB) *pgtest.DB {
	t.Helper()
	pool, err := pgxpool.New(t.Context(), db.AdminURL)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(pool.Close)
	return &pgtest.DB{Pool: pool}
}
