package store

import "crypto/rand"

const (
	addReceiptKeySQL  = `INSERT INTO push_receipt_keys (key) SELECT $1 WHERE NOT EXISTS (SELECT FROM push_receipt_keys)`
	readReceiptKeySQL = `SELECT key FROM push_receipt_keys ORDER BY created_at, key LIMIT 1`
)

// ReceiptKey returns the key that signs receipts, and makes one if there is none.
func (s *Store) ReceiptKey() (key [16]byte, err error) {
	_, _ = rand.Read(key[:]) // It never fails.
	err = s.write(func(tx *transaction) {
		tx.waitForRelays()
		tx.Queue(addReceiptKeySQL, key[:])
		eachRawRow(tx.Queue(readReceiptKeySQL), func(c *columns) { copy(key[:], c.next()) })
	})
	return key, err
}

const opensPage = 20000

// countOpensSQL also drops the opens of a campaign that was deleted.
const countOpensSQL = `
	WITH open AS (
		SELECT id, campaign_id FROM push_campaign_opens ORDER BY id LIMIT $1 FOR UPDATE SKIP LOCKED
	), campaign AS (
		SELECT campaign_id, array_agg(id) AS ids, count(*) AS opens,
			(SELECT true FROM push_campaign_runs WHERE campaign_id = open.campaign_id FOR NO KEY UPDATE SKIP LOCKED) AS held
		FROM open GROUP BY campaign_id
	), counted AS (
		UPDATE push_campaign_runs r SET opened = opened + opens FROM campaign WHERE held AND r.campaign_id = campaign.campaign_id
	)
	DELETE FROM push_campaign_opens WHERE id = ANY (ARRAY(
		SELECT unnest(ids) FROM campaign
		WHERE held OR (SELECT true FROM push_campaign_runs WHERE campaign_id = campaign.campaign_id) IS NULL))`

// CountOpens adds a page of the opens that apps have recorded to their campaigns' counts.
func (s *Store) CountOpens() error {
	return s.write(func(tx *transaction) { tx.Queue(countOpensSQL, opensPage) })
}

// orphanReceiptsSQL deletes the receipts that were recorded while their campaign was being deleted.
const orphanReceiptsSQL = `
	WITH RECURSIVE campaign (id) AS (
		(SELECT campaign_id FROM push_receipt_times WHERE campaign_id IS NOT NULL ORDER BY 1 LIMIT 1)
		UNION ALL
		SELECT (SELECT campaign_id FROM push_receipt_times WHERE campaign_id > campaign.id ORDER BY 1 LIMIT 1)
		FROM campaign WHERE id IS NOT NULL)
	DELETE FROM push_receipt_times WHERE ctid = ANY (ARRAY(
		SELECT ctid FROM push_receipt_times
		WHERE campaign_id = ANY (ARRAY(SELECT id FROM campaign WHERE (SELECT true FROM push_campaigns WHERE id = campaign.id) IS NULL))
		LIMIT 100000 FOR UPDATE SKIP LOCKED))`
