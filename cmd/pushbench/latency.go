package main

import (
	"context"
	"fmt"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
)

const insertOneSQL = `INSERT INTO push_outbox (device_token, platform, priority, payload)
	SELECT ` + apnsTokenSQL + `, 'ios', $2, $3 FROM (SELECT $1::integer AS n) device`

// timePushes commits one row at a time, and returns the milliseconds from
// sending each COMMIT to the push's arrival.
func timePushes(ctx context.Context, db *database, sink *sinkProcess, priority string, firstMark, count int, gap time.Duration) ([]float64, error) {
	var times []float64
	for mark := firstMark; mark < firstMark+count; mark++ {
		time.Sleep(gap)
		tx, err := db.Begin(ctx)
		if err != nil {
			return nil, err
		}
		if _, err := tx.Exec(ctx, insertOneSQL, mark-firstWatched, priority, fmt.Sprintf(apnsPayload, fmt.Sprint(mark))); err != nil {
			_ = tx.Rollback(ctx)
			return nil, err
		}
		start := time.Now()
		if err := tx.Commit(ctx); err != nil {
			return nil, err
		}
		arrived, err := call[time.Time](ctx, sink, "Arrival", mark)
		if err != nil {
			return nil, err
		}
		times = append(times, float64(arrived.Sub(start))/float64(time.Millisecond))
	}
	return times, nil
}

// withIdleRelay gives measure a relay that listens and has no work.
func (b *bench) withIdleRelay(ctx context.Context, settings func(*database) ([]string, error), measure func(*database, *sinkProcess) error) error {
	db, err := b.freshDatabase(ctx)
	if err != nil {
		return err
	}
	defer db.Close()
	sink, err := b.startSink(ctx, SinkConfig{})
	if err != nil {
		return err
	}
	defer sink.close()
	var more []string
	if settings != nil {
		if more, err = settings(db); err != nil {
			return err
		}
	}
	var relay *relayproc.Process
	if relay, err = b.startRelay(db, sink, more...); err != nil {
		return err
	}
	defer relay.Kill()
	if err := relay.AwaitLog(ctx, "listening for notifications"); err != nil {
		return err
	}
	return measure(db, sink)
}

// latency measures rows that come close together, while a River job is still
// running, and rows that come so far apart that each starts a job.
func (b *bench) latency(ctx context.Context) (closeTogether, farApart []float64, err error) {
	err = b.withIdleRelay(ctx, nil, func(db *database, sink *sinkProcess) error {
		const many = 500
		if closeTogether, err = timePushes(ctx, db, sink, "normal", firstWatched, many, 20*time.Millisecond); err != nil {
			return err
		}
		farApart, err = timePushes(ctx, db, sink, "normal", firstWatched+many, 10*b.rounds, 1200*time.Millisecond)
		return err
	})
	return closeTogether, farApart, err
}
