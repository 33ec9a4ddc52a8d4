package query

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"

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
	// Campaign is an id. It picks the rows that a campaign has in the outbox.
	Campaign string
	// Provider also picks a user's row that has a child of that provider.
	Provider, Category string
	// From and Before bound when a row ended or, if it is open, last changed.
	From, Before time.Time
}

// ForRecipient reports whether the list is that of one user or token.
func (f Filter) ForRecipient() bool { return f.User != "" || len(f.Digests) > 0 }

// Narrowed reports whether the filter asks for more than a recipient.
func (f Filter) Narrowed() bool {
	return f.App+string(f.Status)+f.Code+f.Campaign+f.Provider+f.Category != "" || !f.From.IsZero() || !f.Before.IsZero()
}

// hasProvider looks at a hundred children at most, since a user can have any number of devices.
const hasProvider = `(@provider IN ('', split_part(lane, '/', 1)) OR lane LIKE 'users/%' AND (
	SELECT true FROM (SELECT lane FROM push_outbox WHERE parent_id = seen.id LIMIT 100) children
	WHERE split_part(lane, '/', 1) = @provider LIMIT 1))`

type match struct {
	ID      string
	Changed Time
}

// Matches is the rows of a list.
type Matches struct {
	// IDs has up to MaxListed ids, the last changed first.
	IDs []string
	// Truncated means that some matches may be missing.
	Truncated bool
	// Further is the Before of a filter that goes on where this list stopped, or zero.
	Further time.Time
}

// FindPushes finds the rows of a list. The devices are the recipient's.
func FindPushes(ctx context.Context, tx Tx, f Filter, devices []Device) (result Matches, err error) {
	args := f.arguments()
	var sources []source
	switch {
	case f.ForRecipient():
		sources = recipientSources(f, devices, args)
	case f.Campaign != "":
		sources = []source{{sql: campaignRows, parts: 1}}
	default:
		if sources, result.Truncated, err = statusSources(ctx, tx, f, args); err != nil {
			return Matches{}, err
		}
	}

	var matches []match
	var reached time.Time // Every finished row that is newer has been read.
	for _, from := range sources {
		if from.parts == 0 {
			continue
		}
		args["each"] = f.rowsPerPart(from.parts)
		var found []match
		var stoppedAt *Time
		if err := tx.QueryRow(ctx, `
			WITH seen (part, id, app_id, status, error_code, category, lane, changed) AS MATERIALIZED (`+from.sql+`)
			SELECT ARRAY(
				SELECT (id::text, changed) FROM seen
				WHERE id IS NOT NULL AND @app IN ('', app_id) AND @status IN ('', status) AND @code IN ('', error_code)
					AND @category IN ('', category) AND changed >= @from AND changed <= @until AND `+hasProvider+`
				ORDER BY changed DESC, id DESC LIMIT @listed
			), (SELECT coalesce(min(changed), now()) FROM seen GROUP BY part HAVING count(*) >= @each ORDER BY 1 DESC LIMIT 1)`,
			args).Scan(&found, &stoppedAt); err != nil {
			return Matches{}, fmt.Errorf("find pushes: %w", err)
		}
		matches, result.Truncated = append(matches, found...), result.Truncated || stoppedAt != nil
		if from.byTime && stoppedAt != nil && stoppedAt.After(reached) {
			reached = stoppedAt.Time
		}
	}
	slices.SortFunc(matches, func(a, b match) int { return cmp.Or(b.Changed.Compare(a.Changed.Time), cmp.Compare(b.ID, a.ID)) })
	if matches = slices.Compact(matches); len(matches) > MaxListed {
		matches, result.Truncated = matches[:MaxListed], true
		if last := matches[MaxListed-1].Changed; last.After(reached) {
			reached = last.Time
		}
	}
	for _, m := range matches {
		result.IDs = append(result.IDs, m.ID)
	}
	// Other rows can share that time. They are read again, unless the list would then never move.
	if result.Further = reached; !reached.IsZero() && !reached.Add(time.Microsecond).Equal(f.Before) {
		result.Further = reached.Add(time.Microsecond)
	}
	return result, nil
}

func (f Filter) arguments() pgx.NamedArgs {
	from := Timestamp{InfinityModifier: pgtype.NegativeInfinity, Valid: true}
	until := Timestamp{InfinityModifier: pgtype.Infinity, Valid: true}
	if !f.From.IsZero() {
		from = Timestamp{Time: f.From, Valid: true}
	}
	if !f.Before.IsZero() {
		until = Timestamp{Time: f.Before.Add(-time.Microsecond), Valid: true}
	}
	return pgx.NamedArgs{
		"app": f.App, "status": f.Status, "code": f.Code, "provider": f.Provider, "category": f.Category,
		"campaign": f.Campaign, "from": from, "until": until, "listed": MaxListed + 1,
	}
}

func (f Filter) rowsPerPart(parts int) int {
	switch {
	case f.ForRecipient():
		return max(RecipientScanned/parts, 1)
	case f.Campaign != "":
		return CampaignRowsScanned
	case f.Narrowed():
		return max(maxScanned/parts, 1)
	}
	return min(max(maxScanned/parts, 1), MaxListed+1)
}
