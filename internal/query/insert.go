package query

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

var (
	// ErrIDTaken means that a new row's id belongs to a row with another idempotency key.
	ErrIDTaken = errors.New("id belongs to another row: leave it out, and use idempotency_key to make a call repeatable")
	errRaced   = errors.New("the row with the same idempotency key was deleted meanwhile")
)

// Values are a row's columns by name, each as PostgreSQL reads it from text.
type Values map[string]string

// insertStatement leaves out the columns that are not given, so that they get their
// defaults. It names no constraint: two calls with the same key and the same id can
// meet on either.
func (v Values) insertStatement(table string) (sql string, args []any) {
	columns, placeholders := []string{"created_at"}, []string{"DEFAULT"} // The lists cannot be empty.
	for _, name := range slices.Sorted(maps.Keys(v)) {
		if value := v.argument(name); value != nil {
			args = append(args, *value)
			columns, placeholders = append(columns, name), append(placeholders, fmt.Sprintf("$%d", len(args)))
		}
	}
	return "INSERT INTO " + table + " (" + strings.Join(columns, ", ") + ") VALUES (" + strings.Join(placeholders, ", ") +
		") ON CONFLICT DO NOTHING RETURNING id::text, status", args
}

// Inserted is a new row, or the earlier one with the same idempotency key.
type Inserted struct {
	ID     string `json:"id"`
	Status string `json:"status"`
}

// RowError is a failure at one of the rows.
type RowError struct {
	Index int
	Cause error
}

func (e *RowError) Error() string { return e.Cause.Error() }
func (e *RowError) Unwrap() error { return e.Cause }

// Insert commits all the rows to the outbox or none, and returns a result for each.
func Insert(ctx context.Context, pool *pgxpool.Pool, rows []Values) ([]Inserted, error) {
	return insertInto(ctx, pool, "push_outbox", rows)
}

// insertInto trusts the names of the table and the columns.
func insertInto(ctx context.Context, pool *pgxpool.Pool, table string, rows []Values) (results []Inserted, err error) {
	for range maxTries {
		// Read committed, whatever the default: it must see a first row that
		// committed while the insert waited for it.
		err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) (err error) {
			results, err = insertOnce(ctx, tx, table, rows)
			return err
		})
		if !errors.Is(err, errRaced) && !isDeadlock(err) {
			break
		}
	}
	return results, err
}

func insertOnce(ctx context.Context, tx pgx.Tx, table string, rows []Values) ([]Inserted, error) {
	results := make([]Inserted, len(rows))
	repeats, err := queryEach(ctx, tx, lockOrder(rows), results, func(i int) (string, []any) {
		return rows[i].insertStatement(table)
	})
	if err != nil {
		return nil, err
	}
	unmatched, err := queryEach(ctx, tx, repeats, results, func(i int) (string, []any) {
		return `SELECT id::text, status FROM ` + table + ` WHERE idempotency_key = $1 AND app_id = coalesce($2, 'default')`,
			[]any{rows[i].argument("idempotency_key"), rows[i].argument("app_id")}
	})
	switch {
	case err != nil || len(unmatched) == 0:
		return results, err
	case rows[unmatched[0]]["id"] != "":
		return nil, &RowError{unmatched[0], ErrIDTaken}
	}
	return nil, errRaced
}

// queryEach runs a statement for each index, all in one round trip. It fills in
// the results, and returns the indexes whose statement gave none.
func queryEach(ctx context.Context, tx pgx.Tx, indexes []int, results []Inserted, statement func(int) (string, []any)) (missing []int, err error) {
	if len(indexes) == 0 {
		return nil, nil
	}
	var batch pgx.Batch
	for _, i := range indexes {
		sql, args := statement(i)
		batch.Queue(sql, args...).QueryRow(func(row pgx.Row) error {
			switch err := row.Scan(&results[i].ID, &results[i].Status); {
			case errors.Is(err, pgx.ErrNoRows):
				missing = append(missing, i)
			case err != nil:
				return &RowError{i, err}
			}
			return nil
		})
	}
	err = tx.SendBatch(ctx, &batch).Close()
	return missing, err
}

// lockOrder keeps calls that share keys from waiting for each other in a circle.
// Of two rows with one key, the first stays first.
func lockOrder(rows []Values) []int {
	order, keys := make([]int, len(rows)), make([]string, len(rows))
	for i, row := range rows {
		order[i], keys[i] = i, row["id"]
		if key := row["idempotency_key"]; key != "" {
			keys[i] = key + "\x00" + cmp.Or(row["app_id"], "default")
		}
	}
	slices.SortStableFunc(order, func(a, b int) int { return strings.Compare(keys[a], keys[b]) })
	return order
}

// argument makes an empty string NULL, as clients that cannot leave a field out
// mean it: a shared empty idempotency_key would swallow every push but the first.
// An empty title or body is kept, since it wins over the payload's.
func (v Values) argument(name string) *string {
	value, given := v[name]
	if !given || value == "" && name != "title" && name != "body" {
		return nil
	}
	return &value
}
