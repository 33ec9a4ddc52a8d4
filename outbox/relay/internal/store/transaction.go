package store

import (
	"context"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// A write that is lost in a silent failover must be repeated within the lease.
	// A read can be slow while an old snapshot keeps dead rows.
	writeTimeout = 10 * time.Second
	readTimeout  = 30 * time.Second
	// bulkTimeout is for work on a whole campaign, or on whole families.
	bulkTimeout = 15 * time.Minute
	// silenceMargin lets a working server report a time-out itself.
	silenceMargin = 2 * time.Second
)

// beginSQL overrides a database's default: the relay's statements count on
// seeing what committed before each of them.
const beginSQL = `BEGIN ISOLATION LEVEL READ COMMITTED`

// settingsSQL holds for one transaction, so it works through a pooler.
//
// A queue's statistics are always stale, and every statement here is meant to walk an
// index, so the planner gets no other choice, and need not plan twice. The two
// time-outs of a lease's length free the locks of a relay that froze within a transaction.
const settingsSQL = `SELECT now(),
	set_config('enable_seqscan', 'off', true), set_config('enable_bitmapscan', 'off', true),
	set_config('enable_mergejoin', 'off', true), set_config('enable_hashjoin', 'off', true),
	set_config('jit', 'off', true), set_config('max_parallel_workers_per_gather', '0', true),
	set_config('plan_cache_mode', 'force_generic_plan', true), set_config('statement_timeout', $2, true),
	set_config('idle_in_transaction_session_timeout', $1, true), set_config('tcp_user_timeout', $1, true),
	set_config('lock_timeout', $3, true)`

// The relay's statements skip locked rows, but an app's trigger or foreign key can make
// them wait. They give up after lockPatience, long before PostgreSQL looks for a deadlock.
const (
	lockPatience = "20ms"
	// isolatePatience bounds the search for the rows that are in such a wait.
	isolatePatience = time.Second
)

// waitForRelays lifts lockPatience, for work that takes no lock on an app's rows.
func (tx *transaction) waitForRelays() { tx.Queue(`SET LOCAL lock_timeout = 0`) }

func (s *Store) idleLimit() time.Duration { return min(s.lease, time.Hour) }

func milliseconds(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }

// transaction gathers statements. They are sent by flush, or with the commit.
type transaction struct {
	*pgx.Batch
	ctx     context.Context
	conn    *pgxpool.Conn
	timeout time.Duration
	// start is this process's clock before the first statement. now is the server's
	// now(), once that has been sent.
	start, now time.Time
}

// read runs statements that change nothing, in one round trip.
func (s *Store) read(fill func(*pgx.Batch)) error {
	ctx, cancel := context.WithTimeout(context.Background(), readTimeout+silenceMargin)
	defer cancel()
	var b pgx.Batch
	b.Queue(settingsSQL, milliseconds(s.idleLimit()), milliseconds(readTimeout), "0")
	fill(&b)
	return s.Note(s.pool.SendBatch(ctx, &b).Close())
}

// write runs statements as one transaction, in one round trip.
func (s *Store) write(fill func(*transaction)) error {
	return s.transact(func(tx *transaction) error {
		fill(tx)
		return nil
	})
}

func (s *Store) transact(work func(*transaction) error) error {
	return s.transactWithin(context.Background(), writeTimeout, work)
}

func (s *Store) transactWithin(ctx context.Context, timeout time.Duration, work func(*transaction) error) error {
	acquiring, cancel := context.WithTimeout(ctx, writeTimeout+silenceMargin)
	defer cancel()
	conn, err := s.pool.Acquire(acquiring)
	if err != nil {
		return s.Note(err)
	}
	// The pool closes a connection that comes back within a transaction.
	defer conn.Release()

	tx := &transaction{Batch: &pgx.Batch{}, ctx: ctx, conn: conn, timeout: timeout, start: time.Now()}
	tx.Queue(beginSQL)
	tx.Queue(settingsSQL, milliseconds(s.idleLimit()), milliseconds(timeout), lockPatience).QueryRow(func(row pgx.Row) error {
		return row.Scan(&tx.now, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil, nil)
	})
	if err = work(tx); err == nil {
		tx.Queue(`COMMIT`)
		err = tx.flush()
	}
	if isRefusal(err) {
		tx.Batch = &pgx.Batch{}
		tx.Queue(`ROLLBACK`)
		_ = tx.flush() // Only to keep the connection.
	}
	return s.Note(err)
}

func (tx *transaction) flush() error {
	ctx, cancel := context.WithTimeout(tx.ctx, tx.timeout+silenceMargin)
	defer cancel()
	batch := tx.Batch
	tx.Batch = &pgx.Batch{}
	return tx.conn.SendBatch(ctx, batch).Close()
}

// isolate writes items. An app's own trigger or constraint can refuse one of them, and
// with it the whole transaction; smaller and smaller ones then find it. isolate returns
// the items that were refused, and stops at any other error.
func isolate[Item any](items []Item, write func([]Item) error) (refused []Item, err error) {
	giveUp := time.Now().Add(isolatePatience)
	for parts := [][]Item{items}; len(parts) > 0 && len(items) > 0; {
		part := parts[len(parts)-1]
		parts = parts[:len(parts)-1]
		switch err := write(part); {
		case err == nil:
		case !isAboutARow(err):
			return refused, err
		case len(part) == 1 || hasCode(err, lockTimeout) && time.Now().After(giveUp):
			refused = append(refused, part...)
		default:
			parts = append(parts, part[len(part)/2:], part[:len(part)/2])
		}
	}
	return refused, nil
}

// eachRow has each row of a queued query scanned into dest, and then calls use.
func eachRow(query *pgx.QueuedQuery, use func(), dest ...any) {
	query.Query(func(rows pgx.Rows) error {
		_, err := pgx.ForEachRow(rows, dest, func() error {
			use()
			return nil
		})
		return err
	})
}

// oneRow has a queued query's row scanned into dest, if it has one.
func oneRow(query *pgx.QueuedQuery, dest ...any) { eachRow(query, func() {}, dest...) }

// eachRawRow is eachRow for queries that return many rows.
func eachRawRow(query *pgx.QueuedQuery, use func(*columns)) {
	query.Query(func(rows pgx.Rows) error {
		var c columns
		for rows.Next() {
			c.values = rows.RawValues()
			use(&c)
		}
		return rows.Err()
	})
}
