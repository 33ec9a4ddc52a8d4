package console

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/server/telemetry/peek"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	// failuresScanned is how many rows of one code the overview reads.
	failuresScanned = 1000
	// requeueScanned is how many one re-queue reads, and so the most that it changes.
	requeueScanned = 10_000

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

type failureGroup struct {
	Code outbox.Code
	tally
	Last moment
}

func readFailures(ctx context.Context, tx peek.Tx) ([]failureGroup, error) {
	groups, err := peek.Rows[failureGroup](ctx, tx, `
		SELECT code, least(failed, $1), seen > $1, last FROM (`+usedCodes+`) codes, LATERAL (
			SELECT count(*) FILTER (WHERE own) AS failed, count(*) AS seen,
				coalesce(max(finished_at) FILTER (WHERE own), max(finished_at)) AS last
			FROM (
				SELECT finished_at, `+ownFailure+` AS own FROM push_outbox o
				WHERE error_code = code AND finished_at IS NOT NULL ORDER BY finished_at DESC LIMIT $1::bigint + 1) newest) counted
		WHERE code <> ALL ('{no_devices,opted_out,device_inactive}') AND (failed > 0 OR seen > $1)`, failuresScanned)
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

// period is one choice of how far back a re-queue goes.
type period struct {
	Label string
	// Since goes no further back than the rows that were counted, so that a
	// second click does not re-queue older ones.
	Since time.Time
	Count int
	// Cut means that the period has more rows than one re-queue reads.
	Cut bool
}

type requeuePage struct {
	Code    outbox.Code
	App     string
	Until   time.Time
	Periods []period
	Scanned int
}

// Narrowest is the shortest period that has failures, and the safest default.
func (p requeuePage) Narrowest() period {
	for _, period := range p.Periods {
		if period.Count > 0 {
			return period
		}
	}
	return p.Widest()
}

// Widest is the period that holds all others.
func (p requeuePage) Widest() period { return p.Periods[len(p.Periods)-1] }

func (c *console) confirmRequeue(w http.ResponseWriter, r *http.Request) error {
	page := requeuePage{Code: outbox.Code(r.Form.Get("code")), App: r.Form.Get("app"), Scanned: requeueScanned}
	if page.Code == "" {
		return badRequest("It names no error code. Pick a group of failures on the overview.")
	}
	if err := c.read(r, func(ctx context.Context, tx peek.Tx) (err error) {
		if err := tx.QueryRow(ctx, `SELECT now()`).Scan(&page.Until); err != nil {
			return err
		}
		page.Periods, err = peek.Rows[period](ctx, tx, `
			WITH scope AS MATERIALIZED (`+requeueScope+`)
			SELECT label, greatest(since, min(finished_at)), count(*) FILTER (WHERE chosen AND finished_at >= since),
				count(*) FILTER (WHERE finished_at >= since) = @scanned
			FROM (VALUES ('in the last hour', now() - interval '1 hour'), ('in the last day', now() - interval '1 day'),
				('at any time', 'epoch')) periods (label, since) LEFT JOIN scope ON true
			GROUP BY label, since ORDER BY since DESC`,
			pgx.NamedArgs{"code": page.Code, "app": page.App, "until": page.Until, "scanned": requeueScanned})
		return err
	}); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, requeueView, "Re-queue failures", page)
}

func (c *console) requeueGroup(w http.ResponseWriter, r *http.Request) error {
	code, app := r.PostForm.Get("code"), r.PostForm.Get("app")
	since, sinceErr := time.Parse(time.RFC3339Nano, r.PostForm.Get("since"))
	until, untilErr := time.Parse(time.RFC3339Nano, r.PostForm.Get("until"))
	if code == "" || sinceErr != nil || untilErr != nil {
		return badRequest("The re-queue was not confirmed. Pick a group of failures on the overview.")
	}
	// The status is checked again under the lock, so that a second click cannot
	// send what the first has delivered.
	count, err := c.change(r, `
		UPDATE push_outbox SET status = 'pending'
		WHERE id = ANY (ARRAY(SELECT id FROM (`+requeueScope+`) scope WHERE chosen AND finished_at >= @since))
			AND status = 'failed'`,
		pgx.NamedArgs{"code": code, "app": app, "since": since, "until": until, "scanned": requeueScanned})
	if err != nil {
		return fmt.Errorf("re-queue failures: %w", err)
	}
	c.logger.Info("console: re-queued failures", "code", display.Clip(code, 40), "count", count)
	return redirect(w, r, link("", "done", "requeue-group", "count", strconv.Itoa(count)))
}
