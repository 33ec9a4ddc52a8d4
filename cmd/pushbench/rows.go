package main

import (
	"cmp"
	"context"
	"fmt"
	"time"
)

// Each payload is 112 bytes once it has its number.
const (
	apnsPayload = `{"aps":{"alert":{"title":"Order shipped","body":"It arrives on Friday, by 11 am"},"badge":1},"order":"#%s"}`
	fcmPayload  = `{"notification":{"title":"Order shipped","body":"It arrives on Friday, by 12 noon"},"data":{"order":"#%s"}}`
)

// plainTableSQL has the columns of push_outbox that an app writes, and nothing else but a primary key.
const plainTableSQL = `
	CREATE TABLE plain AS SELECT id, app_id, device_token, user_id, topic, condition, channel_id, platform, platforms, provider,
		environment, title, body, data, payload, headers, template, vars, locale, track, priority, category, collapse_key,
		idempotency_key, send_at, expires_at FROM push_outbox WITH NO DATA;
	ALTER TABLE plain ADD PRIMARY KEY (id), ALTER id SET DEFAULT gen_random_uuid()`

// workload is rows for push_outbox. Each has its number in its payload.
type workload struct {
	rows int
	// Row number mark is for the device or user n = mark modulo recipients, which defaults to rows.
	recipients int
	// copies is the pushes that each row makes.
	copies uint8
	// columns and values are the rows' address and whatever else differs, with SQL in terms of n.
	columns, values string
	payload         string
}

func byToken(rows int) workload {
	return workload{rows: rows, copies: 1, columns: "device_token, platform", values: apnsTokenSQL + ", 'ios'", payload: apnsPayload}
}

func byUser(rows int, devicesEach uint8) workload {
	return workload{rows: rows, copies: devicesEach, columns: "user_id", values: "n::text", payload: apnsPayload}
}

func (w workload) with(column, value string) workload {
	w.columns, w.values = w.columns+", "+column, w.values+", "+value
	return w
}

func (w workload) pushes() int { return w.rows * int(w.copies) }

func (w workload) selectSQL() string {
	return fmt.Sprintf(`SELECT %s, format('%s', lpad(mark::text, 7, '0'))::jsonb
		FROM generate_series(0, %d) mark, LATERAL (SELECT mark %% %d AS n) recipient`, w.values, w.payload, w.rows-1, cmp.Or(w.recipients, w.rows))
}

// prepare puts the rows in a table of the app's, so that making up tokens and payloads
// is no part of the INSERT that it returns.
func (w workload) prepare(ctx context.Context, db *database, into string) (insert string, err error) {
	err = db.execAll(ctx, `CREATE UNLOGGED TABLE orders (`+w.columns+`, payload) AS `+w.selectSQL(), `VACUUM ANALYZE orders`)
	return `INSERT INTO ` + into + ` (` + w.columns + `, payload) SELECT * FROM orders`, err
}

func (w workload) verify(ctx context.Context, r *rig) error {
	return r.verifyRows(ctx, w.pushes(), each(w.rows, w.copies))
}

// send times the rows beside a relay that is running.
func (w workload) send(ctx context.Context, r *rig) (figures, error) {
	insert, err := w.prepare(ctx, r.db, "push_outbox")
	if err != nil {
		return nil, err
	}
	return job{insert: insert, pushes: w.pushes(), recorded: r.awaitRowsRecorded}.run(ctx, r)
}

func (w workload) trial(id, label string, devices registry) trial {
	return trial{id: id, label: label, registry: devices, sink: SinkConfig{ByPayload: true},
		measure: func(ctx context.Context, r *rig) (figures, error) {
			if err := r.startRelay(ctx); err != nil {
				return nil, err
			}
			f, err := w.send(ctx, r)
			if err != nil {
				return nil, err
			}
			return f, w.verify(ctx, r)
		}}
}

func (w workload) plainTrial(id string) trial {
	return trial{id: id, label: "The next rows into a plain table", noRelay: true, measure: func(ctx context.Context, r *rig) (figures, error) {
		insert, err := w.prepare(ctx, r.db, "plain")
		if err == nil {
			err = r.db.execAll(ctx, plainTableSQL)
		}
		if err != nil {
			return nil, err
		}
		start := time.Now()
		_, err = r.db.Exec(ctx, insert)
		return figures{insertSeconds: time.Since(start).Seconds()}, err
	}}
}

func rowTrials(s sizes) []trial {
	devices, users, tokens := registry{devices: s.rows}, byUser(s.rows, 1), byToken(s.rows)
	return []trial{
		baselineTrial(s),
		users.plainTrial("by-user/plain"),
		users.trial("by-user", fmt.Sprintf("%d rows by user", s.rows), devices).compared(pushRate, baselineID).compared(insertSeconds, "by-user/plain"),
		tokens.plainTrial("by-token/plain"),
		tokens.trial("by-token", fmt.Sprintf("%d rows by token", s.rows), devices).compared(pushRate, baselineID).compared(insertSeconds, "by-token/plain"),
	}
}
