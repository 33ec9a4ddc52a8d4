package query

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/outbox"
)

// An index on status, app or time would slow the relay. So a list reads a
// bounded stretch of each index that could hold its rows, filters those, and
// says so if a stretch ended before its index did.
const (
	// MaxListed is the most rows that a list has.
	MaxListed = 500
	// maxScanned is how far one source is read for a filter that may seldom match.
	maxScanned = 10_000
	// RecipientScanned is less: one recipient's rows lie on a page of the table each.
	RecipientScanned = 2000
)

// Filter picks the rows of a list. A zero field picks all.
type Filter struct {
	User string
	// Digests stand for a token.
	Digests []string
	App     string
	Status  outbox.Status
	Code    string
}

// ForRecipient reports whether the list is that of one user or token.
func (f Filter) ForRecipient() bool { return f.User != "" || len(f.Digests) > 0 }

// Narrowed reports whether the filter asks for more than a recipient.
func (f Filter) Narrowed() bool { return f.App != "" || f.Status != "" || f.Code != "" }

// source is a query that reads up to @each rows for each of its parts.
type source struct {
	sql   string
	parts int
}

const (
	scanned = `SELECT id, app_id, status, error_code, updated_at FROM push_outbox`

	finishedRows = `SELECT 0, o.* FROM (` + scanned + `
		WHERE finished_at IS NOT NULL AND parent_id IS NULL ORDER BY finished_at DESC LIMIT @each) o`
	undeliveredRows = `SELECT code, o.* FROM unnest(@codes::text[]) code, LATERAL (` + scanned + `
		WHERE error_code = code AND finished_at IS NOT NULL ORDER BY finished_at DESC LIMIT @each) o`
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

type match struct {
	ID string
	// Updated is in seconds since the epoch, and may be infinite.
	Updated float64
}

// FindPushes returns up to MaxListed ids, the last changed first. The devices
// are the recipient's. Truncated means that some matches may be missing.
func FindPushes(ctx context.Context, tx Tx, f Filter, devices []Device) (ids []string, truncated bool, err error) {
	args := pgx.NamedArgs{"app": f.App, "status": f.Status, "code": f.Code, "listed": MaxListed + 1}
	var sources []source
	if f.ForRecipient() {
		sources = recipientSources(f, devices, args)
	} else if sources, truncated, err = statusSources(ctx, tx, f, args); err != nil {
		return nil, false, err
	}

	var matches []match
	for _, from := range sources {
		if from.parts == 0 {
			continue
		}
		each := max(maxScanned/from.parts, 1)
		if f.ForRecipient() {
			each = max(RecipientScanned/from.parts, 1)
		} else if !f.Narrowed() {
			each = min(each, MaxListed+1)
		}
		args["each"] = each
		var found []match
		var stopped bool
		if err := tx.QueryRow(ctx, `
			WITH seen (part, id, app_id, status, error_code, updated_at) AS MATERIALIZED (`+from.sql+`)
			SELECT ARRAY(
				SELECT (id::text, date_part('epoch', updated_at)) FROM seen
				WHERE id IS NOT NULL AND @app IN ('', app_id) AND @status IN ('', status) AND @code IN ('', error_code)
				ORDER BY updated_at DESC, id DESC LIMIT @listed
			), EXISTS (SELECT FROM seen GROUP BY part HAVING count(*) >= @each)`, args).Scan(&found, &stopped); err != nil {
			return nil, false, fmt.Errorf("find pushes: %w", err)
		}
		matches, truncated = append(matches, found...), truncated || stopped
	}
	slices.SortFunc(matches, func(a, b match) int { return cmp.Or(cmp.Compare(b.Updated, a.Updated), cmp.Compare(b.ID, a.ID)) })
	matches = slices.Compact(matches)
	for _, m := range matches[:min(len(matches), MaxListed)] {
		ids = append(ids, m.ID)
	}
	return ids, truncated || len(matches) > MaxListed, nil
}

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
	sources := []source{{tokenRows, len(digests)}, {deviceChildren, 2 * len(owners)}}
	if f.User != "" {
		sources = append(sources, source{userRows, 1})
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
		return []source{{undeliveredRows, len(codes)}}, false, err
	case "", outbox.StatusDelivered, outbox.StatusCancelled:
		sources = []source{{finishedRows, 1}}
	}
	if f.Status.Final() {
		return sources, false, nil
	}
	queues, err := listQueues(ctx, tx)
	truncated = len(queues) == MaxQueues
	queues = slices.DeleteFunc(queues, func(q Queue) bool { return f.App != "" && q.App() != f.App })
	args["lanes"], args["orders"] = queueKeys(queues)
	for _, direction := range []string{"ASC", "DESC"} {
		sources = append(sources, source{fmt.Sprintf(queueEnd, direction), 2 * len(queues)})
	}
	return sources, truncated, err
}
