package console

import (
	"context"
	"net/http"
	"strconv"
	"time"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

type requeuePage struct {
	Code    outbox.Code
	App     string
	Until   time.Time
	Periods []query.Period
	Scanned int
}

// Narrowest is the shortest period that has failures, and the safest default.
func (p requeuePage) Narrowest() query.Period {
	for _, period := range p.Periods {
		if period.Count > 0 {
			return period
		}
	}
	return p.Widest()
}

// Widest is the period that holds all others.
func (p requeuePage) Widest() query.Period { return p.Periods[len(p.Periods)-1] }

func (c *console) confirmRequeue(w http.ResponseWriter, r *http.Request) error {
	page := requeuePage{Code: outbox.Code(r.Form.Get("code")), App: r.Form.Get("app"), Scanned: query.RequeueScanned}
	if page.Code == "" {
		return badRequest("It names no error code. Pick a group of failures on the overview.")
	}
	if err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		if page.Until, err = query.Now(ctx, tx); err != nil {
			return err
		}
		page.Periods, err = query.RequeuePeriods(ctx, tx, page.Code, page.App, page.Until)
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
	var ids []string
	if err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		ids, err = query.FailedInPeriod(ctx, tx, outbox.Code(code), app, since, until)
		return err
	}); err != nil {
		return err
	}
	count, err := query.RequeueFailed(r.Context(), c.pool, ids, until)
	if err != nil {
		return err
	}
	c.logger.Info("console: re-queued failures", "code", display.Clip(code, 40), "count", count)
	return redirect(w, r, link("", "done", "requeue-group", "count", strconv.Itoa(count)))
}
