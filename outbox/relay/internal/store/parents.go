package store

import (
	"maps"
	"math"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// A parent with up to smallFamily children follows them in the transaction of their
// results. A larger one is left to CheckParents, since following reads every child.
const smallFamily = 100

// followChildrenSQL appends a check for each parent that is locked or has over $2 children.
const followChildrenSQL = `
	WITH parent AS (
		SELECT id, (SELECT true FROM push_outbox WHERE id = wanted.id AND coalesce(child_count, 0) <= $2
			FOR NO KEY UPDATE SKIP LOCKED) AS held
		FROM unnest($1::uuid[]) AS wanted (id)
	), later AS (
		INSERT INTO push_parent_checks (parent_ids)
		SELECT array_agg(id) FROM parent WHERE held IS NULL AND (SELECT true FROM push_outbox WHERE id = parent.id) HAVING count(*) > 0
	)
	SELECT push_follow_children(ARRAY(SELECT id FROM parent WHERE held))`

// reopenCampaignsSQL does the same for campaigns whose rows the app has changed. Tending
// then counts them again.
const reopenCampaignsSQL = `
	WITH campaign AS (
		SELECT id, (SELECT true FROM push_campaigns WHERE id = c.id FOR NO KEY UPDATE SKIP LOCKED) AS held
		FROM push_campaigns c WHERE id = ANY ($1)
	), later AS (
		INSERT INTO push_parent_checks (parent_ids) SELECT array_agg(id) FROM campaign WHERE held IS NULL HAVING count(*) > 0
	)
	UPDATE push_campaigns SET finished_at = NULL, status = CASE status WHEN 'finished' THEN 'sending' ELSE status END
	WHERE id = ANY (ARRAY(SELECT id FROM campaign WHERE held)) AND finished_at IS NOT NULL`

const (
	readChecksSQL = `SELECT id, parent_ids FROM push_parent_checks ORDER BY id LIMIT 10000`
	checkLaterSQL = `INSERT INTO push_parent_checks (parent_ids) VALUES ($1)`
	dropChecksSQL = `
		DELETE FROM push_parent_checks WHERE id = ANY (ARRAY(SELECT id FROM push_parent_checks WHERE id = ANY ($1) FOR UPDATE SKIP LOCKED))`
)

func queueFollowChildren(tx *transaction, parents []push.ID, mostChildren int32) {
	if len(parents) > 0 {
		tx.Queue(followChildrenSQL, parents, mostChildren)
	}
}

// CheckParents brings parents in line with their children, where that was left for
// later. It says whether there were any.
func (s *Store) CheckParents() (found bool, err error) {
	var (
		checks  []int64
		check   int64
		ids     []push.ID
		parents = map[push.ID]struct{}{}
	)
	err = s.read(func(b *pgx.Batch) {
		eachRow(b.Queue(readChecksSQL), func() {
			checks = append(checks, check)
			for _, id := range ids {
				parents[id] = struct{}{}
			}
		}, &check, &ids)
	})
	if err != nil || len(checks) == 0 {
		return false, err
	}

	var refused []push.ID
	for some := range slices.Chunk(slices.Collect(maps.Keys(parents)), 1000) {
		more, err := isolate(some, func(ids []push.ID) error {
			return s.write(func(tx *transaction) {
				queueFollowChildren(tx, ids, math.MaxInt32)
				tx.Queue(reopenCampaignsSQL, ids)
			})
		})
		if err != nil {
			return true, err
		}
		refused = append(refused, more...)
	}
	return true, s.write(func(tx *transaction) {
		if tx.Queue(dropChecksSQL, checks); len(refused) > 0 {
			tx.Queue(checkLaterSQL, refused)
		}
	})
}
