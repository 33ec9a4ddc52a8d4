package store

import "github.com/pushrelay/pushrelay/outbox/relay/internal/push"

const putOffSQL = `
	UPDATE push_outbox SET next_attempt_at = now() + interval '3 seconds', revision = revision + 1
	WHERE ctid = ANY (ARRAY(SELECT ctid FROM push_outbox WHERE id = ANY ($1) AND finished_at IS NULL FOR NO KEY UPDATE SKIP LOCKED))`

// stepOver redoes work on a selection that was refused as a whole, and returns the selection.
// The rows that cause it are put off, so that those behind them go on. One whose content has
// no UTF-8 form is taken without it.
func (s *Store) stepOver(rows selection, contentLimit int, args []any, work func(ids []push.ID, contentLimit int) error,
) (selected []claimedRow, err error) {
	err = s.write(func(tx *transaction) {
		eachRawRow(tx.Queue(rows.ids, append([]any{s.lease, nil, contentLimit}, args...)...), func(c *columns) {
			row := claimedRow{&push.Push{}, push.Queue{Lane: c.text(), Priority: push.Priority(c.integer())}}
			row.ID, row.Due, row.Size = c.uuid(), c.time(), c.integer()
			selected = append(selected, row)
		})
	})
	if err == nil {
		err = work(nil, contentLimit)
	}
	if err != nil {
		return nil, err // No row is to blame.
	}

	refused, err := isolate(column(selected, func(row claimedRow) push.ID { return row.ID }), func(ids []push.ID) error {
		err := work(ids, contentLimit)
		if len(ids) == 1 && hasCode(err, untranslatable) {
			return work(ids, noContent)
		}
		return err
	})
	if err == nil {
		_, err = isolate(refused, func(ids []push.ID) error {
			return s.write(func(tx *transaction) { tx.Queue(putOffSQL, ids) })
		})
	}
	return selected, err
}
