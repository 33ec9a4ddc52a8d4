package query

import (
	"context"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// FailuresScanned is how many rows of one code the overview reads.
	FailuresScanned = 1000
	// RequeueScanned is how many one re-queue reads, and so the most that it changes.
	RequeueScanned = 10_000

	// usedCodes skips through the index, one descent for each code.
	usedCodes = `
		WITH RECURSIVE walk AS (
			(SELECT error_code FROM push_outbox WHERE finished_at IS NOT NULL AND error_code IS NOT NULL ORDER BY 1 LIMIT 1)
			UNION ALL
			SELECT next.* FROM walk, LATERAL (
				SELECT error_code FROM push_outbox WHERE finished_at IS NOT NULL AND error_code > walk.error_code
				ORDER BY 1 LIMIT 1) next)
		SELECT error_code AS code FROM walk LIMIT 30`

	// ownFailure leaves out a parent that failed through its children, which are
	// counted themselves. With EXISTS, the planner might hash all children.
	ownFailure = `status = 'failed' AND (device_token IS NOT NULL OR user_id IS NULL
		OR (SELECT true FROM push_outbox child WHERE child.parent_id = o.id LIMIT 1) IS NULL)`
)

// Total is a count that may have stopped at a limit.
type Total struct {
	Count  int
	Capped bool
}

// FailureGroup is the failed rows of one error code.
type FailureGroup struct {
	Code outbox.Code
	Total
	Last Timestamp
}

// Failures counts the latest failures of each code.
func Failures(ctx context.Context, tx Tx) ([]FailureGroup, error) {
	groups, err := collect[FailureGroup](ctx, tx, `
		SELECT code, least(failed, $1), seen > $1, last FROM (`+usedCodes+`) codes, LATERAL (
			SELECT count(*) FILTER (WHERE own) AS failed, count(*) AS seen,
				coalesce(max(finished_at) FILTER (WHERE own), max(finished_at)) AS last
			FROM (
				SELECT finished_at, `+ownFailure+` AS own FROM push_outbox o
				WHERE error_code = code AND finished_at IS NOT NULL ORDER BY finished_at DESC LIMIT $1::bigint + 1) newest) counted
		WHERE code <> ALL ('{no_devices,opted_out,device_inactive,unsupported}') AND (failed > 0 OR seen > $1)`, FailuresScanned)
	if err != nil {
		return nil, fmt.Errorf("count the failures: %w", err)
	}
	return groups, nil
}

// requeueScope is the rows that both the count and the re-queue look at. @until
// keeps out what fails after the count was shown.
const requeueScope = `
	SELECT id, finished_at, ` + ownFailure + ` AND @app IN ('', app_id) AS chosen FROM push_outbox o
	WHERE error_code = @code AND finished_at <= @until ORDER BY finished_at DESC LIMIT @scanned`

// Period is one choice of how far back a re-queue goes.
type Period struct {
	Label string
	// Since goes no further back than the rows that were counted, so that a
	// second click does not re-queue older ones.
	Since time.Time
	Count int
	// Truncated means that the period has more rows than one re-queue reads.
	Truncated bool
}

// RequeuePeriods counts what a re-queue of one code would change, for the last
// hour, the last day and all time. An empty app means any.
func RequeuePeriods(ctx context.Context, tx Tx, code outbox.Code, app string, until time.Time) ([]Period, error) {
	return collect[Period](ctx, tx, `
			WITH scope AS MATERIALIZED (`+requeueScope+`)
			SELECT label, greatest(since, min(finished_at)), count(*) FILTER (WHERE chosen AND finished_at >= since),
				count(*) FILTER (WHERE finished_at >= since) = @scanned
			FROM (VALUES ('in the last hour', now() - interval '1 hour'), ('in the last day', now() - interval '1 day'),
				('at any time', 'epoch')) periods (label, since) LEFT JOIN scope ON true
			GROUP BY label, since ORDER BY since DESC`,
		pgx.NamedArgs{"code": code, "app": app, "until": until, "scanned": RequeueScanned})
}

// FailedInPeriod returns the ids that [RequeuePeriods] counted for one period.
func FailedInPeriod(ctx context.Context, tx Tx, code outbox.Code, app string, since, until time.Time) ([]string, error) {
	return column[string](ctx, tx, `SELECT id::text FROM (`+requeueScope+`) scope WHERE chosen AND finished_at >= @since`,
		pgx.NamedArgs{"code": code, "app": app, "since": since, "until": until, "scanned": RequeueScanned})
}
