package store

import (
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// Recipient is an address whose rate is limited, across relays and restarts.
type Recipient struct {
	App    string
	Digest push.ID
}

// Sends is the record of a recipient's latest messages.
type Sends struct {
	At []time.Time
	// WaitingUntil is when the rows that were put off for the rate are due, or zero.
	WaitingUntil time.Time
	ForgetAt     time.Time
}

const (
	lockRecipientSQL = `
		INSERT INTO push_recipient_sends AS s (app_id, token_digest, forget_at) VALUES ($1, $2, now())
		ON CONFLICT (token_digest, app_id) DO UPDATE SET forget_at = s.forget_at
		RETURNING sent_at, waiting_until, clock_timestamp()`

	thisRecipient    = ` WHERE app_id = $1 AND token_digest = $2`
	saveRecipientSQL = `UPDATE push_recipient_sends SET sent_at = $3, waiting_until = $4, forget_at = $5` + thisRecipient
	unbookSQL        = `UPDATE push_recipient_sends SET sent_at = array_remove(sent_at, $3)` + thisRecipient
	markWaitingSQL   = `UPDATE push_recipient_sends SET waiting_until = $3` + thisRecipient
)

// waitingRows finds a recipient's rows by the time that they were put off to.
var waitingRows = selecting(`
	SELECT place FROM (
		SELECT place, sum(size) OVER (ROWS UNBOUNDED PRECEDING) - size AS bytes_before FROM (
			SELECT ctid AS place, least(content_bytes, $3) AS size FROM push_outbox
			WHERE lane = $4 AND claim_order = ANY ('{0,1,2}') AND next_attempt_at = $5 AND next_attempt_at <= now()
				AND token_digest = $6 AND ` + unleased + `
			LIMIT $7 FOR NO KEY UPDATE SKIP LOCKED) locked) waiting
	WHERE bytes_before < $8`)

// Book lets change rewrite a recipient's record, under a lock and by the server's clock.
func (s *Store) Book(r Recipient, change func(sends *Sends, now time.Time)) error {
	return s.transact(func(tx *transaction) error {
		var (
			sends   Sends
			waiting pgtype.Timestamptz
			now     time.Time
		)
		tx.waitForRelays()
		oneRow(tx.Queue(lockRecipientSQL, r.App, r.Digest), &sends.At, &waiting, &now)
		if err := tx.flush(); err != nil {
			return err
		}
		sends.WaitingUntil = waiting.Time
		change(&sends, now)
		tx.Queue(saveRecipientSQL, r.App, r.Digest, sends.At, timeValue(sends.WaitingUntil), sends.ForgetAt)
		return nil
	})
}

// Unbook takes a time out of a recipient's record.
func (s *Store) Unbook(r Recipient, at time.Time) error {
	return s.changeRecipient(unbookSQL, r, at)
}

// MarkWaiting sets a recipient's WaitingUntil.
func (s *Store) MarkWaiting(r Recipient, until time.Time) error {
	return s.changeRecipient(markWaitingSQL, r, until)
}

func (s *Store) changeRecipient(sql string, r Recipient, at time.Time) error {
	return s.write(func(tx *transaction) {
		tx.waitForRelays()
		tx.Queue(sql, r.App, r.Digest, at)
	})
}

// ClaimWaiting leases a recipient's rows that were put off until the request's From.
func (s *Store) ClaimWaiting(to Recipient, r push.Request, peers Peers) ([]*push.Push, error) {
	rows, _, err := s.claim(waitingRows, peers, push.MaxContentBytes, r.Queue.Lane, r.From.Due, to.Digest, r.Rows, r.Bytes)
	return pushesOf(rows), err
}
