package store

import (
	"crypto/sha256"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

const (
	// A campaign with a rate limit is claimed from every paceStep, and may make up for one missed step.
	paceStep = 100 * time.Millisecond
	// mostBatches are locked for one claim.
	mostBatches = 32
)

var campaignColumns = `app_id, claim_order, content_bytes, expires_at, track, array_to_string(platforms, ','), ` +
	contentColumns(campaignContent, strconv.Itoa(push.MaxContentBytes))

// readCampaign gives what all of a campaign's pushes have in common.
func readCampaign(c *columns, id push.ID) *push.Push {
	p := &push.Push{Campaign: &push.Campaign{ID: id}, FollowsDevice: true}
	m := &p.Message
	m.AppID, m.Priority, p.Size, m.ExpiresAt, m.Track = c.text(), push.Priority(c.integer()).Name(), c.integer(), c.time(), c.boolean()
	for platform := range strings.SplitSeq(c.text(), ",") {
		p.Campaign.Platforms = append(p.Campaign.Platforms, outbox.Platform(platform))
	}
	readContent(c, campaignContent, p)
	return p
}

// runningCampaignSQL also gives how many pushes the rate limit allows now, or -1 for any number.
var runningCampaignSQL = `
	SELECT ` + campaignColumns + `, CASE WHEN rate_limit IS NULL THEN -1 ELSE coalesce((
		SELECT floor(least(greatest(date_part('epoch', now() - paced_until), 0) * rate_limit, $2::float8 * rate_limit + 1))::integer
		FROM push_campaign_runs WHERE campaign_id = c.id FOR NO KEY UPDATE SKIP LOCKED), 0) END
	FROM push_campaigns c WHERE id = $1 AND status IN ('pending', 'sending') AND claim_order = $3`

const paceSQL = `
	UPDATE push_campaign_runs r SET paced_until = make_interval(secs => $3::float8 / c.rate_limit)
		+ greatest(paced_until, now() - make_interval(secs => $2::float8 + 1.0 / c.rate_limit))
	FROM push_campaigns c WHERE r.campaign_id = $1 AND c.id = $1 AND c.rate_limit IS NOT NULL`

const dueBatchesSQL = `
	SELECT id, due, taken, size FROM push_campaign_batches
	WHERE campaign_id = $1 AND lane = $2 AND due <= now() - $3::interval
	ORDER BY due LIMIT $4 FOR NO KEY UPDATE SKIP LOCKED`

// takeDevicesSQL claims stretches of batches, and reads each device as it is now. Only a
// listed user's device must still be that user's.
const takeDevicesSQL = `
	WITH stretch AS (
		SELECT * FROM unnest($2::bigint[], $3::integer[], $4::integer[]) WITH ORDINALITY AS s (batch_id, first, count, number)
	), taken AS (
		UPDATE push_campaign_batches b SET taken = first + count, due = CASE WHEN first + count < size THEN due END
		FROM stretch WHERE b.id = batch_id
	), claimed AS (
		INSERT INTO push_campaign_claims (batch_id, first, campaign_id, lease_until, outcomes, others)
		SELECT batch_id, first, $1, now() + $5, repeat('.', count), repeat('.', count) FROM stretch
	)
	SELECT stretch.number::integer, member.number::integer, member.device_id, d.user_id, ` + namedDeviceColumns + `
	FROM stretch,
		LATERAL (SELECT device_ids[first + 1:first + count], user_ids[first + 1:first + count] FROM push_campaign_batches
			WHERE id = batch_id OFFSET 0) b,
		LATERAL (SELECT everyone, category, template, claim_order FROM push_campaigns WHERE id = $1 OFFSET 0) c,
		unnest(b.device_ids, b.user_ids) WITH ORDINALITY AS member (device_id, user_id, number),
		LATERAL (SELECT c.category, c.template, c.claim_order, CASE WHEN NOT c.everyone THEN member.user_id END AS user_id) o
		LEFT JOIN LATERAL (SELECT * FROM push_devices WHERE id = member.device_id OFFSET 0) d ON true`

// stretch is the part of a batch that one claim takes.
type stretch struct {
	batch        int64
	due          time.Time
	first, count int32
}

// ClaimCampaign leases the next devices of a campaign's queue.
func (s *Store) ClaimCampaign(r push.Request) (claimed Claimed, err error) {
	id, lease := r.Queue.Campaign, &push.Lease{}
	drained := true
	err = s.leasing(lease, func(tx *transaction) error {
		var (
			common    *push.Push
			allowed   int
			next      stretch
			stretches []stretch
		)
		eachRawRow(tx.Queue(runningCampaignSQL, id, 2*paceStep.Seconds(), r.Queue.Priority), func(c *columns) {
			common, allowed = readCampaign(c, id), c.integer()
		})
		eachRow(tx.Queue(dueBatchesSQL, id, r.Queue.Lane, r.MinWait, min(r.Rows, mostBatches)),
			func() { stretches = append(stretches, next) }, &next.batch, &next.due, &next.first, &next.count)
		if err := tx.flush(); err != nil || allowed == 0 || len(stretches) == 0 {
			return err
		}

		wanted := r.Rows
		if allowed > 0 {
			wanted = min(wanted, allowed)
		}
		stretches, taken := cut(stretches, wanted)
		drained = taken < r.Rows && (taken == wanted || len(stretches) < mostBatches)
		if allowed > 0 {
			tx.Queue(paceSQL, id, 2*paceStep.Seconds(), taken)
		}
		common.Lease, common.Filed = lease, new(push.ParseDestination(r.Queue.Lane))
		claimed.Pushes = make([]*push.Push, 0, taken)
		queueTakeDevices(tx, s.lease, common, stretches, &claimed.Pushes)
		return nil
	})
	if err != nil {
		return Claimed{}, err
	}
	if claimed.Rows, claimed.Drained = len(claimed.Pushes), drained; claimed.Rows > 0 {
		claimed.Bytes = claimed.Rows * min(claimed.Pushes[0].Size, push.MaxContentBytes)
	}
	return claimed, nil
}

// cut takes up to wanted devices from batches, whose count is their whole size so far.
func cut(batches []stretch, wanted int) (stretches []stretch, taken int) {
	for _, b := range batches {
		if b.count = min(b.count-b.first, int32(wanted-taken)); b.count > 0 {
			stretches, taken = append(stretches, b), taken+int(b.count)
		}
	}
	return stretches, taken
}

func queueTakeDevices(tx *transaction, lease time.Duration, common *push.Push, stretches []stretch, pushes *[]*push.Push) {
	salt := sha256.Sum256(common.Campaign.ID[:])
	eachRawRow(tx.Queue(takeDevicesSQL, pgtype.UUID{Bytes: common.Campaign.ID, Valid: true},
		column(stretches, func(s stretch) int64 { return s.batch }),
		column(stretches, func(s stretch) int32 { return s.first }),
		column(stretches, func(s stretch) int32 { return s.count }), lease,
	), func(c *columns) {
		p, from := new(*common), stretches[c.integer()-1]
		p.Place = push.Place{Batch: from.batch, First: from.first, Index: int32(c.integer() - 1)}
		p.Due, p.ID = from.due, pushID(salt, c.uuid())
		p.Message.ID, p.Message.UserID = push.Text(p.ID), c.text()
		readDevice(c, p)
		*pushes = append(*pushes, p)
	})
}

// pushID is the same whenever a campaign reaches a device, so that a repeat has the same
// apns-id. It is a version 8 UUID.
func pushID(salt [sha256.Size]byte, device push.ID) (id push.ID) {
	for i := range id {
		id[i] = salt[i] ^ device[i]
	}
	id[6], id[8] = id[6]&0x0f|0x80, id[8]&0x3f|0x80
	return id
}
