package main

import (
	"context"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
)

// Each payload is 112 bytes once it has its number.
const (
	apnsPayload = `{"aps":{"alert":{"title":"Order shipped","body":"It arrives on Friday, by 11 am"},"badge":1},"order":"#%s"}`
	fcmPayload  = `{"notification":{"title":"Order shipped","body":"It arrives on Friday, by 12 noon"},"data":{"order":"#%s"}}`

	// slowestRate gives a drain its time limit.
	slowestRate = 500
)

// workload is a backlog to drain.
type workload struct {
	rows int
	// copies is the pushes that each row makes.
	copies int
	// address and value are the address's columns, and their SQL in terms of n.
	address, value string
	payload        string
	priority       string
	sink           SinkConfig
	// during runs beside the drain.
	during func(context.Context, *sinkProcess) error
}

func toAPNs(rows int) workload {
	return workload{rows: rows, copies: 1, address: "device_token, platform", value: apnsTokenSQL + ", 'ios'", payload: apnsPayload, priority: "normal"}
}

func toFCM(rows int) workload {
	w := toAPNs(rows)
	w.value, w.payload, w.sink.FCM = fcmTokenSQL+", 'android'", fcmPayload, true
	return w
}

// toUsers sends to users with an iOS and an Android device, at one sink.
func toUsers(users int) workload {
	w := toAPNs(users)
	w.copies, w.address, w.value, w.sink.FCM = 2, "user_id", "n", true
	return w
}

type drained struct {
	pushes int
	// took runs from the first push to the last row delivered, and withUpkeep on to
	// the last device's last_used_at.
	took, withUpkeep time.Duration
	// peakMB is zero where the system does not tell.
	peakMB float64
}

func (d drained) rate() float64 { return float64(d.pushes) / d.took.Seconds() }

func (b *bench) drainFresh(ctx context.Context, w workload) (drained, error) {
	db, err := b.freshDatabase(ctx)
	if err != nil {
		return drained{}, err
	}
	defer db.Close()
	return b.drain(ctx, db, w)
}

func (b *bench) drain(ctx context.Context, db *database, w workload) (drained, error) {
	var loadedAt time.Time
	err := db.QueryRow(ctx, `WITH loaded AS (
		INSERT INTO push_outbox (`+w.address+`, priority, payload)
		SELECT `+w.value+`, $3, format($4, lpad(mark::text, 7, '0'))::jsonb
		FROM generate_series(0, $1::integer - 1) mark, LATERAL (SELECT mark % $2 AS n) device) SELECT now()`,
		w.rows, b.rows, w.priority, w.payload).Scan(&loadedAt)
	if err != nil {
		return drained{}, fmt.Errorf("insert the rows: %w", err)
	}
	result := drained{pushes: w.rows * w.copies}
	ctx, cancel := context.WithTimeout(ctx, time.Minute+time.Duration(result.pushes/slowestRate)*time.Second)
	defer cancel()

	w.sink.Marks = w.rows
	sink, err := b.startSink(ctx, w.sink)
	if err != nil {
		return drained{}, err
	}
	defer sink.close()
	relay, err := b.startRelay(db, sink)
	if err != nil {
		return drained{}, err
	}
	defer relay.Kill()
	if err := relay.AwaitLog(ctx, "relay started"); err != nil {
		return drained{}, err
	}
	if w.during != nil {
		if err := w.during(ctx, sink); err != nil {
			return drained{}, err
		}
	}

	tally, err := call[Tally](ctx, sink, "Await", result.pushes)
	if err != nil {
		return drained{}, fmt.Errorf("%w\n%s", err, relay.Log())
	}
	// Only the last rows are asked for, so that the question itself costs little.
	if err := db.await(ctx, 2*time.Millisecond, `SELECT (SELECT true FROM push_outbox WHERE next_attempt_at IS NOT NULL
		ORDER BY lane DESC, claim_order DESC, next_attempt_at DESC, id DESC LIMIT 1) IS NULL`); err != nil {
		return drained{}, err
	}
	result.took = time.Since(tally.First)

	var lastUsed time.Time
	if lastUsed, err = db.awaitLastUsed(ctx, min(w.rows, b.rows)*w.copies); err != nil {
		return drained{}, err
	}
	result.withUpkeep, result.peakMB = max(lastUsed.Sub(tally.First), result.took), peakMB(relay)
	if err := relay.Stop(); err != nil {
		return drained{}, err
	}
	if err := db.verify(ctx, loadedAt); err != nil {
		return drained{}, err
	}
	return result, sink.verify(ctx, w.rows, w.copies)
}

func (db *database) await(ctx context.Context, every time.Duration, sql string, args ...any) error {
	for {
		var met bool
		if err := db.QueryRow(ctx, sql, args...).Scan(&met); err != nil || met {
			return err
		}
		time.Sleep(every)
	}
}

func (db *database) awaitLastUsed(ctx context.Context, devices int) (time.Time, error) {
	err := db.await(ctx, 300*time.Millisecond, `SELECT count(last_used_at) >= $1 FROM push_devices`, devices)
	return time.Now(), err
}

func (db *database) verify(ctx context.Context, since time.Time) error {
	var wrong int
	err := db.QueryRow(ctx, `SELECT count(*) FROM push_outbox
		WHERE created_at >= $1 AND (status <> 'delivered' OR attempts <> (device_token IS NOT NULL)::integer)`, since).Scan(&wrong)
	if err == nil && wrong > 0 {
		err = fmt.Errorf("%d rows were not delivered at the first attempt", wrong)
	}
	return err
}

func peakMB(relay *relayproc.Process) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", relay.Pid())) // Only Linux has it.
	var kilobytes float64
	if _, line, found := strings.Cut(string(status), "VmHWM:"); found {
		_, _ = fmt.Sscan(line, &kilobytes)
	}
	return kilobytes * 1024 / 1e6
}
