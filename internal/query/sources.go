package query

import (
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/outbox"
)

// source is a query that reads up to @each rows for each of its parts.
type source struct {
	sql   string
	parts int
	// byTime means that each part is read from its newest row back.
	byTime bool
}

const (
	scanned = `SELECT id, app_id, status, error_code, category, lane, coalesce(finished_at, updated_at) AS changed FROM push_outbox`
	inTime  = `finished_at >= @from AND finished_at <= @until`

	finishedRows = `SELECT 0, o.* FROM (` + scanned + `
		WHERE ` + inTime + ` AND parent_id IS NULL ORDER BY finished_at DESC LIMIT @each) o`
	undeliveredRows = `SELECT code, o.* FROM unnest(@codes::text[]) code, LATERAL (` + scanned + `
		WHERE error_code = code AND ` + inTime + ` ORDER BY finished_at DESC LIMIT @each) o`
	campaignRows = `SELECT 0, o.* FROM (` + scanned + ` WHERE campaign_id = @campaign::uuid ORDER BY next_attempt_at DESC LIMIT @each) o`
	// Rows in flight are at the front of a queue, and new or retrying ones at its back.
	queueEnd = `SELECT n, o.* FROM unnest(@lanes::text[], @orders::smallint[]) WITH ORDINALITY q (name, rank, n), LATERAL (` + scanned + `
		WHERE next_attempt_at IS NOT NULL AND lane = name AND claim_order = rank ORDER BY next_attempt_at %[1]s, id %[1]s LIMIT @each) o`

	// A range in place of an equality lets ORDER BY walk the index backwards. Equal
	// keys lie in the table's order, so that finds the later rows first.
	userRows = `SELECT 0, o.* FROM (` + scanned + `
		WHERE user_id BETWEEN @user AND @user AND parent_id IS NULL ORDER BY user_id DESC LIMIT @each) o`
	tokenRows = `SELECT digest, o.* FROM unnest(@digests::uuid[]) digest, LATERAL (` + scanned + `
		WHERE id = ANY (ARRAY(SELECT push_rows_for_token(digest, @each::integer))) OFFSET 0) o`
	// Children are in no index of tokens, and are reached through their user's rows.
	deviceChildren = `SELECT name, o.* FROM unnest(@owners::text[]) name, LATERAL (
			SELECT id FROM push_outbox WHERE user_id BETWEEN name AND name AND parent_id IS NULL ORDER BY user_id DESC LIMIT @each) parent
		LEFT JOIN LATERAL (` + scanned + ` WHERE parent_id = parent.id AND push_device_id = ANY (@devices::uuid[]) LIMIT 1) o ON true`
)

func recipientSources(f Filter, devices []Device, args pgx.NamedArgs) []source {
	digests := slices.Clone(f.Digests)
	var owners, deviceIDs []string
	for _, d := range devices {
		if !slices.Contains(digests, d.Digest) {
			digests = append(digests, d.Digest)
		}
		if d.User != "" && d.User != f.User {
			owners, deviceIDs = append(owners, d.User), append(deviceIDs, d.ID)
		}
	}
	args["user"], args["digests"], args["owners"], args["devices"] = f.User, digests, owners, deviceIDs
	// Each parent costs a look-up of its children, so fewer are read.
	sources := []source{{sql: tokenRows, parts: len(digests)}, {sql: deviceChildren, parts: 2 * len(owners)}}
	if f.User != "" {
		sources = append(sources, source{sql: userRows, parts: 1})
	}
	return sources
}

func statusSources(ctx context.Context, tx Tx, f Filter, args pgx.NamedArgs) (sources []source, truncated bool, err error) {
	switch f.Status {
	case outbox.StatusFailed, outbox.StatusSkipped:
		codes := []string{f.Code}
		if f.Code == "" {
			err = tx.QueryRow(ctx, `SELECT ARRAY(`+usedCodes+`)`).Scan(&codes)
		}
		args["codes"] = codes
		return []source{{sql: undeliveredRows, parts: len(codes), byTime: true}}, false, err
	case "", outbox.StatusDelivered, outbox.StatusCancelled:
		sources = []source{{sql: finishedRows, parts: 1, byTime: true}}
	}
	if f.Status.Final() {
		return sources, false, nil
	}
	queues, err := listQueues(ctx, tx)
	truncated = len(queues) == MaxQueues
	queues = slices.DeleteFunc(queues, func(q Queue) bool {
		return f.App != "" && q.App() != f.App || f.Provider != "" && q.Provider() != f.Provider
	})
	args["lanes"], args["orders"] = queueKeys(queues)
	for _, direction := range []string{"ASC", "DESC"} {
		sources = append(sources, source{sql: fmt.Sprintf(queueEnd, direction), parts: 2 * len(queues)})
	}
	return sources, truncated, err
}
