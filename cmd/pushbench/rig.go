package main

import (
	"context"
	"fmt"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
)

// rig is what one round of a trial works with: a database, a sink and a relay of its own.
type rig struct {
	binary      string
	credentials *credentials
	// profile is where the relay's CPU profile goes, if one is wanted.
	profile string

	db    *database
	sink  *sinkProcess
	relay *relayproc.Process
	// timed is how many rows have been committed one at a time, to time their arrival.
	timed int
}

// startRelay returns once the relay listens for work.
func (r *rig) startRelay(ctx context.Context, more ...string) (err error) {
	r.relay, err = relayproc.Start(r.binary, slices.Concat(r.credentials.settings(), []string{
		"DATABASE_URL=" + r.db.url, "PUSHRELAY_CPU_PROFILE=" + r.profile,
		"PUSH_APNS_ENDPOINT=" + r.sink.APNs, "PUSH_APNS_SANDBOX_ENDPOINT=" + r.sink.APNs, "PUSH_FCM_ENDPOINT=" + r.sink.FCM,
		"PUSH_HTTP_ADDR=127.0.0.1:0", // So that metrics are kept, as they are by default.
	}, more)...)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, awaitLimit)
	defer cancel()
	if err := r.relay.AwaitLog(ctx, "relay started"); err != nil {
		return err
	}
	return r.relay.AwaitLog(ctx, "listening for notifications")
}

// stopRelay comes before any check, so that a late repeat cannot escape it.
func (r *rig) stopRelay(ctx context.Context) error {
	if r.profile != "" {
		if _, err := os.Stat(r.profile); err != nil {
			return fmt.Errorf("the relay writes no profile: build it with -tags profile: %w", err)
		}
		if err := r.relay.Signal(syscall.SIGHUP); err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(ctx, 10*time.Second)
		defer cancel()
		if err := r.relay.AwaitLog(ctx, "the CPU profile has ended"); err != nil {
			return err
		}
	}
	return r.relay.Stop()
}

func (r *rig) killRelay() {
	if r.relay != nil {
		r.relay.Kill()
	}
}

// awaitPushes adds the relay's log to a failure.
func (r *rig) awaitPushes(ctx context.Context, pushes int) (Tally, error) {
	tally, err := r.sink.await(ctx, pushes)
	if err != nil {
		return tally, fmt.Errorf("%w\n%s", err, r.relay.Log())
	}
	return tally, nil
}

// awaitRowsRecorded asks only for the last rows, so that the question itself costs little.
// Lanes from "webhook" on belong to the tenants that a case leaves waiting.
func (r *rig) awaitRowsRecorded(ctx context.Context) error {
	return r.db.await(ctx, 2*time.Millisecond, `SELECT (SELECT true FROM push_outbox WHERE next_attempt_at IS NOT NULL AND lane < 'webhook'
		ORDER BY lane DESC, claim_order DESC, next_attempt_at DESC, id DESC LIMIT 1) IS NULL`)
}

// verifyRows stops the relay. It fails unless the sink's counts are as wanted, and that
// many pushes, with the timed ones, are stored as delivered at the first attempt.
func (r *rig) verifyRows(ctx context.Context, pushes int, want []uint8) error {
	if err := r.awaitRowsRecorded(ctx); err != nil {
		return err
	}
	const ours = ` FROM push_outbox WHERE lane < 'webhook' AND created_at >= $1`
	// A user's row follows its children by a moment.
	if err := r.db.await(ctx, 200*time.Millisecond, `SELECT NOT EXISTS (SELECT `+ours+` AND finished_at IS NULL)`, r.db.created); err != nil {
		return err
	}
	if err := r.stopRelay(ctx); err != nil {
		return err
	}
	if err := r.db.expect(ctx, "delivered pushes, and rows that were not delivered at the first attempt", fmt.Sprint(pushes+r.timed, " 0"),
		`SELECT count(device_token) || ' ' || count(*) FILTER (WHERE status <> 'delivered' OR attempts <> (device_token IS NOT NULL)::integer)`+ours,
		r.db.created); err != nil {
		return err
	}
	return r.sink.verify(ctx, want, r.timed)
}
