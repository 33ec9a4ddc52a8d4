package main

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	writers    = 32
	writersFor = 5 * time.Second
)

// writersTrial counts the rows that writers commit one at a time, while a relay sends them.
func writersTrial(id string, devices registry, withTrigger bool) trial {
	label := fmt.Sprintf("%d writers, with the wake-up trigger", writers)
	if !withTrigger {
		label = fmt.Sprintf("%d writers, without the wake-up trigger", writers)
	}
	return trial{id: id, label: label, registry: devices, sink: SinkConfig{ByPayload: true}, measure: func(ctx context.Context, r *rig) (figures, error) {
		if err := r.startRelay(ctx); err != nil {
			return nil, err
		}
		if !withTrigger {
			if _, err := r.db.Exec(ctx, `ALTER TABLE push_outbox DISABLE TRIGGER push_outbox_wake`); err != nil {
				return nil, err
			}
		}
		var commits atomic.Int64
		var group errgroup.Group
		start := time.Now()
		for range writers {
			group.Go(func() error {
				for time.Since(start) < writersFor {
					mark := int(commits.Add(1) - 1)
					payload := fmt.Sprintf(apnsPayload, fmt.Sprintf("%07d", mark))
					if _, err := r.db.Exec(ctx, insertOneSQL, mark%devices.devices, "normal", payload); err != nil {
						return err
					}
				}
				return nil
			})
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		rows := int(commits.Load())
		return figures{commitRate: float64(rows) / time.Since(start).Seconds()}, r.verifyRows(ctx, rows, each(rows, 1))
	}}
}
