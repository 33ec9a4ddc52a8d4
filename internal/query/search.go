package query

import (
	"context"
	"fmt"

	"github.com/google/uuid"
)

// Found is what a search term stands for. A field is empty if nothing matches.
type Found struct {
	Row, User string
	// Digests stand for a token, or for the device with this id, with commas between them.
	Digests string
	// Keyed has the rows with this idempotency key, which is unique only within an app.
	Keyed []KeyedRow
	// Campaigns have this id or this idempotency key.
	Campaigns []KeyedRow
}

// KeyedRow is a row or a campaign that a search found.
type KeyedRow struct{ ID, App string }

// maxKeyed bounds the apps that a search by key lists.
const maxKeyed = 100

// Search tries a term as each kind of name. A user id or a key may have the spaces or
// quotes that were trimmed from the term, so it is also tried as it was typed.
func Search(ctx context.Context, tx Tx, typed, term string) (found Found, err error) {
	var id *string
	if parsed, err := uuid.Parse(term); err == nil {
		id = new(parsed.String())
	}
	if err := tx.QueryRow(ctx, `
			SELECT coalesce((SELECT id::text FROM push_outbox WHERE id = $1), ''),
				coalesce((SELECT name FROM unnest(ARRAY[$2::text, $3::text]) name
					WHERE (SELECT true FROM push_devices WHERE user_id = name LIMIT 1)
						OR (SELECT true FROM push_outbox WHERE user_id = name AND parent_id IS NULL ORDER BY user_id LIMIT 1)
						OR (SELECT true FROM push_users WHERE user_id = name AND app_id = ANY (`+userApps+`) LIMIT 1)
					LIMIT 1), ''),
				coalesce((SELECT string_agg(DISTINCT digest::text, ',') FROM unnest(push_token_digests($3)) digest
					WHERE (SELECT true FROM push_devices WHERE token_digest = digest LIMIT 1)
						OR EXISTS (SELECT FROM push_rows_for_token(digest, 1))),
					(SELECT token_digest::text FROM push_devices WHERE id = $1), ''),
				ARRAY(SELECT (id::text, app_id) FROM push_outbox WHERE idempotency_key IN ($2, $3) ORDER BY idempotency_key, app_id LIMIT $4),
				ARRAY((SELECT (id::text, app_id) FROM push_campaigns WHERE id = $1) UNION
					(SELECT (id::text, app_id) FROM push_campaigns WHERE idempotency_key IN ($2, $3) LIMIT $4))`,
		id, typed, term, maxKeyed).Scan(&found.Row, &found.User, &found.Digests, &found.Keyed, &found.Campaigns); err != nil {
		return found, fmt.Errorf("search: %w", err)
	}
	return found, nil
}
