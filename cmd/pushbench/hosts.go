package main

import (
	"context"
	"errors"
	"fmt"
	"time"
)

const (
	rowsPerHangingHost = 64

	slowHosts    = 40
	slowAnswer   = time.Second
	largeRowSize = 200_000
)

// webhookSettings let webhooks reach no address but the one that the receivers listen on.
var webhookSettings = []string{"PUSH_WEBHOOK_SECRET=whsec_YSBzZWNyZXQgZm9yIHRoZSBiZW5jaG1hcmsgb25seQ==", "PUSH_ALLOW_NETWORKS=127.0.0.1/32"}

// insertWebhooks deals rows out to hosts. Each has its number as its URL's path.
func insertWebhooks(ctx context.Context, db *database, hosts []string, rows, bytes int, sendIn time.Duration) error {
	_, err := db.Exec(ctx, `INSERT INTO push_outbox (platform, device_token, payload, send_at)
		SELECT 'webhook', 'http://' || ($1::text[])[n % cardinality($1) + 1] || '/' || n,
			jsonb_build_object('text', repeat('x', $3)), now() + $4::interval
		FROM generate_series(0, $2::integer - 1) n`, hosts, rows, bytes, sendIn)
	return err
}

const webhookStatesSQL = `SELECT count(*) FROM push_outbox WHERE platform = 'webhook' AND status = $1 AND attempts = $2`

// laterHostsTrial times high rows beside hosts that each have a row due next year.
func laterHostsTrial(id string, hosts int) trial {
	return trial{id: id, label: fmt.Sprintf("A high row, beside %d hosts with a row due next year", hosts),
		measure: func(ctx context.Context, r *rig) (figures, error) {
			// They are loopback addresses outside the allowed network, so even a faulty relay dials none.
			names := make([]string, hosts)
			for n := range names {
				names[n] = fmt.Sprintf("127.%d.%d.%d", 1+n>>16, n>>8&255, n&255)
			}
			if err := insertWebhooks(ctx, r.db, names, hosts, 10, 365*24*time.Hour); err != nil {
				return nil, err
			}
			if err := r.startRelay(ctx, webhookSettings...); err != nil {
				return nil, err
			}
			f, err := (&probe{priority: "high", gap: 50 * time.Millisecond, rows: 50}).measure(ctx, r)
			return f, errors.Join(err, r.db.expect(ctx, "rows that still wait", fmt.Sprint(hosts), webhookStatesSQL, "pending", 0))
		}}
}

// hangingHostsTrial times rows to APNs while webhook hosts take requests and never answer.
func hangingHostsTrial(id string, hosts int, w workload) trial {
	return trial{id: id, label: fmt.Sprintf("%d rows to APNs, while %d hosts hang", w.rows, hosts), sink: SinkConfig{ByPayload: true},
		measure: func(ctx context.Context, r *rig) (figures, error) {
			hanging, err := startReceivers(hosts, time.Hour)
			if err != nil {
				return nil, err
			}
			defer hanging.close()
			defer r.killRelay() // Before the ports are given up.
			if err := insertWebhooks(ctx, r.db, hanging.hosts, hosts*rowsPerHangingHost, 10, 0); err != nil {
				return nil, err
			}
			if err := r.startRelay(ctx, webhookSettings...); err != nil {
				return nil, err
			}
			if hosts > 0 {
				if err := hanging.awaitFull(ctx); err != nil {
					return nil, err
				}
			}
			held := hanging.open.Load()
			f, err := w.send(ctx, r)
			if err != nil {
				return nil, err
			}
			f[hangingRequests] = float64(held)
			err = r.db.expect(ctx, "rows delivered to hosts that never answered", "0",
				`SELECT count(*) FROM push_outbox WHERE platform = 'webhook' AND status = 'delivered'`)
			hanging.answerNow() // Or the relay's stop would wait for their time-outs.
			return f, errors.Join(err, w.verify(ctx, r))
		}}
}

// slowHostsTrial is for the relay's peak memory.
func slowHostsTrial(id string, rows int) trial {
	return trial{id: id, label: fmt.Sprintf("%d rows of %d KB to %d slow hosts", rows, largeRowSize/1000, slowHosts),
		measure: func(ctx context.Context, r *rig) (figures, error) {
			slow, err := startReceivers(slowHosts, slowAnswer)
			if err != nil {
				return nil, err
			}
			defer slow.close()
			defer r.killRelay() // Before the ports are given up.
			if err := insertWebhooks(ctx, r.db, slow.hosts, rows, largeRowSize, 0); err != nil {
				return nil, err
			}
			if err := r.startRelay(ctx, webhookSettings...); err != nil {
				return nil, err
			}
			start := time.Now()
			if err := r.db.await(ctx, 100*time.Millisecond, `SELECT count(finished_at) = count(*) FROM push_outbox`); err != nil {
				return nil, err
			}
			f := figures{seconds: time.Since(start).Seconds()}
			r.addPeakMemory(f)
			return f, errors.Join(r.stopRelay(ctx), slow.verify(each(rows, 1)),
				r.db.expect(ctx, "rows delivered at the first attempt", fmt.Sprint(rows), webhookStatesSQL, "delivered", 1))
		}}
}
