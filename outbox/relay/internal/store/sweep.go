package store

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/migrations"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const sweepPage = 1000

// Kind is a kind of thing that retention deletes.
type Kind struct {
	// page gives the id and the age's start of things that are older than $3, from $1 on
	// and but for the ids $2, and whether each is of this kind.
	page string
	// remove deletes those of the ids $1 that are still older than $2, and returns them.
	remove string
	// batch is how many go in one transaction.
	batch int
}

func kind(table, since, indexed, matches, deletable string, batch int) Kind {
	return Kind{
		page: `SELECT id, ` + since + `, ` + matches + ` FROM ` + table + `
			WHERE ` + indexed + ` AND ` + since + ` >= $1 AND ` + since + ` < now() - $3::interval AND id NOT IN (SELECT unnest($2::uuid[]))
			ORDER BY ` + since + ` LIMIT $4`,
		remove: `DELETE FROM ` + table + ` WHERE ctid = ANY (ARRAY(
				SELECT old.ctid FROM unnest($1::uuid[]) AS wanted (id), LATERAL (
					SELECT ctid, * FROM ` + table + ` WHERE id = wanted.id AND ` + since + ` < now() - $2::interval
					FOR UPDATE SKIP LOCKED) old
				WHERE ` + deletable + `))
			RETURNING id`,
		batch: batch,
	}
}

// wholeFamily locks a parent's children, which a trigger then deletes. If the app has
// locked or reopened one, the family stays.
const wholeFamily = `old.device_token IS NOT NULL OR (SELECT count(*) FROM push_outbox WHERE parent_id = old.id) = (
	SELECT count(*) FROM (SELECT FROM push_outbox WHERE parent_id = old.id AND finished_at IS NOT NULL FOR UPDATE SKIP LOCKED) held)`

// A campaign's rows go with the campaign.
const noCampaign = `(campaign_id IS NULL OR (SELECT true FROM push_campaigns c WHERE c.id = campaign_id) IS NULL)`

// The kinds.
var (
	FinishedRows      = kind("push_outbox", "finished_at", "parent_id IS NULL", noCampaign+" AND status <> 'failed'", wholeFamily, sweepPage)
	FailedRows        = kind("push_outbox", "finished_at", "parent_id IS NULL", noCampaign+" AND status = 'failed'", wholeFamily, sweepPage)
	FinishedCampaigns = kind("push_campaigns", "finished_at", "true", "status <> 'failed'", "true", 1)
	FailedCampaigns   = kind("push_campaigns", "finished_at", "true", "status = 'failed'", "true", sweepPage)
	InactiveDevices   = kind("push_devices", "deactivated_at", "NOT is_active", "true", "true", sweepPage)
)

// Cursor is how far a sweep has come. The zero value is the start.
type Cursor struct {
	at time.Time
	// kept are the things of that very time which the sweep has passed over.
	kept []push.ID
}

// Sweep deletes the next page of old things, and says whether more follow. It steps over
// what is locked or refused, as by a foreign key of the app's.
func (s *Store) Sweep(ctx context.Context, k Kind, age time.Duration, cursor *Cursor) (more bool, err error) {
	type thing struct {
		id push.ID
		at time.Time
	}
	var (
		page    []thing
		next    thing
		matches bool
		old     []push.ID
	)
	err = s.read(func(b *pgx.Batch) {
		eachRow(b.Queue(k.page, cursor.at, cursor.kept, age, sweepPage), func() {
			if page = append(page, next); matches {
				old = append(old, next.id)
			}
		}, &next.id, &next.at, &matches)
	})
	deleted := map[push.ID]bool{}
	for ; err == nil && len(old) > 0; old = old[min(k.batch, len(old)):] {
		_, err = isolate(old[:min(k.batch, len(old))], func(ids []push.ID) error { return s.remove(ctx, k, ids, age, deleted) })
	}
	if err != nil {
		return false, err
	}

	for _, t := range page {
		if !t.at.Equal(cursor.at) {
			*cursor = Cursor{at: t.at}
		}
		if !deleted[t.id] {
			cursor.kept = append(cursor.kept, t.id)
		}
	}
	return len(page) == sweepPage, nil
}

func (s *Store) remove(ctx context.Context, k Kind, ids []push.ID, age time.Duration, deleted map[push.ID]bool) error {
	return s.transactWithin(ctx, bulkTimeout, func(tx *transaction) error {
		eachRawRow(tx.Queue(k.remove, ids, age), func(c *columns) { deleted[c.uuid()] = true })
		return nil
	})
}

// leftoversSQL clears the relay's own small tables. A job is left over when its relay stopped
// before taking it, and an audience when its campaign was deleted during the expansion.
var leftoversSQL = []string{
	orphanReceiptsSQL,
	`DELETE FROM push_tallies WHERE minute < now() - interval '2 days'`,
	`DELETE FROM push_relays WHERE seen_at < now() - interval '1 day'`,
	`DELETE FROM push_lane_states WHERE reported_at < now() - interval '1 hour' AND relay NOT IN (SELECT relay FROM push_relays)`,
	`DELETE FROM push_recipient_sends WHERE ctid = ANY (ARRAY(
		SELECT ctid FROM push_recipient_sends WHERE forget_at < now() LIMIT 100000 FOR UPDATE SKIP LOCKED))`,
	`DELETE FROM ` + migrations.RiverSchema + `.river_job
		WHERE state = 'available' AND created_at < now() - interval '1 hour' AND kind IN ('push_dispatch', 'push_upkeep', 'push_confirm')`,
	`WITH orphan AS (
		DELETE FROM push_campaign_runs r WHERE NOT EXISTS (SELECT FROM push_campaigns WHERE id = r.campaign_id) RETURNING campaign_id)
	DELETE FROM push_campaign_batches WHERE campaign_id = ANY (ARRAY(SELECT campaign_id FROM orphan))`,
}

// ClearLeftovers deletes what the relays no longer need of their own.
func (s *Store) ClearLeftovers() error {
	return s.write(func(tx *transaction) {
		for _, sql := range leftoversSQL {
			tx.Queue(sql)
		}
	})
}
