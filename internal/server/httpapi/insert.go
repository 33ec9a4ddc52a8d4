package httpapi

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

const (
	deadlockDetected = "40P01"
	maxRounds        = 5
)

var (
	errIDTaken = jsonhttp.Errorf(http.StatusConflict, "id belongs to another row: leave it out, and use idempotency_key to make a call repeatable")
	errRaced   = errors.New("the row with the same idempotency key was deleted meanwhile")
)

var (
	columnsButID = slices.DeleteFunc(outboxFields.writable(), func(name string) bool { return name == "id" })
	insertNewID  = insertStatement("DEFAULT")
	insertOwnID  = insertStatement(fmt.Sprintf("$%d", len(columnsButID)+1))
)

// insertStatement names no constraint: two calls with the same key and the same
// id can meet on either.
func insertStatement(id string) string {
	var values strings.Builder
	for i := range columnsButID {
		fmt.Fprintf(&values, "$%d, ", i+1)
	}
	return "INSERT INTO push_outbox (" + strings.Join(columnsButID, ", ") + ", id) VALUES (" + values.String() + id +
		") ON CONFLICT DO NOTHING RETURNING id::text, status"
}

const selectByKey = `SELECT id::text, status FROM push_outbox WHERE idempotency_key = $1 AND app_id = coalesce($2, 'default')`

type receipt struct {
	ID     string `json:"id"`
	Status string `json:"status"`
}

// rowError is a failure at one of the rows.
type rowError struct {
	index int
	cause error
}

func (e *rowError) Error() string { return e.cause.Error() }
func (e *rowError) Unwrap() error { return e.cause }

// insert commits all the rows or none, and returns a receipt for each.
func insert(ctx context.Context, pool *pgxpool.Pool, rows []object) (receipts []receipt, err error) {
	for range maxRounds {
		// Read committed, whatever the default: it must see a first row that
		// committed while the insert waited for it.
		err = pgx.BeginTxFunc(ctx, pool, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) (err error) {
			receipts, err = insertOnce(ctx, tx, rows)
			return err
		})
		cause, _ := errors.AsType[*pgconn.PgError](err)
		if !errors.Is(err, errRaced) && (cause == nil || cause.Code != deadlockDetected) {
			break
		}
	}
	return receipts, err
}

func insertOnce(ctx context.Context, tx pgx.Tx, rows []object) ([]receipt, error) {
	receipts := make([]receipt, len(rows))
	repeats, err := queryEach(ctx, tx, lockOrder(rows), receipts, func(i int) (string, []any) {
		var values []any
		for _, name := range columnsButID {
			values = append(values, rows[i].argument(name))
		}
		if id := rows[i]["id"]; id != "" {
			return insertOwnID, append(values, id)
		}
		return insertNewID, values
	})
	if err != nil {
		return nil, err
	}
	unmatched, err := queryEach(ctx, tx, repeats, receipts, func(i int) (string, []any) {
		return selectByKey, []any{rows[i].argument("idempotency_key"), rows[i].argument("app_id")}
	})
	switch {
	case err != nil || len(unmatched) == 0:
		return receipts, err
	case rows[unmatched[0]]["id"] != "":
		return nil, &rowError{unmatched[0], errIDTaken}
	}
	return nil, errRaced
}

// queryEach runs a statement for each index, all in one round trip. It fills in
// the receipts, and returns the indexes whose statement gave none.
func queryEach(ctx context.Context, tx pgx.Tx, indexes []int, receipts []receipt, statement func(int) (string, []any)) (missing []int, err error) {
	if len(indexes) == 0 {
		return nil, nil
	}
	var batch pgx.Batch
	for _, i := range indexes {
		sql, args := statement(i)
		batch.Queue(sql, args...).QueryRow(func(row pgx.Row) error {
			switch err := row.Scan(&receipts[i].ID, &receipts[i].Status); {
			case errors.Is(err, pgx.ErrNoRows):
				missing = append(missing, i)
			case err != nil:
				return &rowError{i, err}
			}
			return nil
		})
	}
	err = tx.SendBatch(ctx, &batch).Close()
	return missing, err
}

// lockOrder keeps calls that share keys from waiting for each other in a circle.
// Of two rows with one key, the first stays first.
func lockOrder(rows []object) []int {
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
func (o object) argument(name string) *string {
	value, given := o[name]
	if !given || value == "" && name != "title" && name != "body" {
		return nil
	}
	return &value
}
