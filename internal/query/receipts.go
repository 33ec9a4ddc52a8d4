package query

import (
	"context"
	"fmt"
)

// RecordReceipt records that a push was received or opened, and says whether its receipt is known.
func RecordReceipt(ctx context.Context, db Querier, receipt, event string) (known bool, err error) {
	answers, err := column[bool](ctx, db, `SELECT push_record_receipt($1, $2)`, receipt, event)
	if err != nil {
		return false, fmt.Errorf("record the receipt: %w", err)
	}
	return answers[0], nil
}

// ReceiptTimes says when a push was first received and opened, on any of its devices.
type ReceiptTimes struct {
	PushID           string
	Received, Opened Timestamp
}

// Receipts returns the times of a row, and of each of its children, as far as they have any.
func Receipts(ctx context.Context, db Querier, id string) ([]ReceiptTimes, error) {
	times, err := collect[ReceiptTimes](ctx, db, `
		SELECT id::text, min(received_at), min(opened_at) FROM push_receipts, unnest(ARRAY[push_id, parent_id]) AS id
		WHERE (push_id = $1 OR parent_id = $1) AND (id = push_id OR id = $1) GROUP BY id`, id)
	if err != nil {
		return nil, fmt.Errorf("read the receipts: %w", err)
	}
	return times, nil
}

// addReceipts fills in the times of a row and its children. It reads the view only for a
// tracked row, so a role without the right to it can read the others.
func addReceipts(ctx context.Context, db Querier, family []Row) error {
	if !family[0].Track {
		return nil
	}
	times, err := Receipts(ctx, db, family[0].ID)
	byID := map[string]ReceiptTimes{}
	for _, t := range times {
		byID[t.PushID] = t
	}
	for i := range family {
		if t, found := byID[family[i].ID]; found {
			if family[i].ReceivedAt = (&Time{Time: t.Received.Time.UTC()}); t.Opened.Valid {
				family[i].OpenedAt = &Time{Time: t.Opened.Time.UTC()}
			}
		}
	}
	return err
}
