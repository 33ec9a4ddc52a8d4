package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/internal/query"
)

const (
	maxLanesShown     = 50
	maxCampaignsShown = 5
	backlogCounted    = 10_000
)

type overviewPage struct {
	Charts         [2]chart
	Due, Scheduled query.Total
	// Oldest is the queue whose first row has been due the longest.
	Oldest        query.Queue
	Held, Working laneTable
	Campaigns     []campaign
	Failures      []query.FailureGroup
	HasAnyRows    bool
}

// laneTable lists the first of some lanes, and counts them all.
type laneTable struct {
	Shown []query.Lane
	Count int
}

func (t *laneTable) add(lane query.Lane) {
	if t.Count++; t.Count <= maxLanesShown {
		t.Shown = append(t.Shown, lane)
	}
}

func (t laneTable) More() int { return t.Count - len(t.Shown) }

// Late reports whether the oldest due row has waited longer than a healthy relay lets it.
func (p overviewPage) Late() bool { return p.Oldest.Overdue > lateAfter }

func (c *console) overview(w http.ResponseWriter, r *http.Request) error {
	var page overviewPage
	if err := c.read(r, page.read); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, overviewView, "Overview", page)
}

func (p *overviewPage) read(ctx context.Context, tx query.Tx) (err error) {
	if p.Charts[0], err = readChart(ctx, tx, "Last hour", 60, time.Minute); err != nil {
		return err
	}
	if p.Charts[1], err = readChart(ctx, tx, "Last day", 48, 30*time.Minute); err != nil {
		return err
	}
	if p.Failures, err = query.Failures(ctx, tx); err != nil {
		return err
	}
	slices.SortStableFunc(p.Failures, func(a, b query.FailureGroup) int { return cmp.Compare(b.Count, a.Count) })

	backlog, err := query.ReadBacklog(ctx, tx, backlogCounted)
	if err != nil {
		return err
	}
	p.addBacklog(backlog)

	lanes, err := query.Lanes(ctx, tx)
	if err != nil {
		return err
	}
	for _, lane := range lanes {
		if lane.Held() {
			p.Held.add(lane)
		} else {
			p.Working.add(lane)
		}
	}
	campaigns, err := query.CurrentCampaigns(ctx, tx, maxCampaignsShown)
	if err != nil {
		return err
	}
	p.Campaigns = asCampaigns(campaigns)
	p.HasAnyRows, err = query.HasRows(ctx, tx)
	return err
}

func (p *overviewPage) addBacklog(backlog query.Backlog) {
	p.Due.Capped = len(backlog.Queues) == query.MaxQueues
	p.Scheduled.Capped = backlog.Capped
	for i, count := range backlog.Counts {
		p.Due.Count += count.Due
		p.Scheduled.Count += count.Later
		// Due rows are counted first: with a later one, all of them were.
		p.Due.Capped = p.Due.Capped || count.Capped && count.Later == 0
		if queue := backlog.Queues[i]; queue.Overdue > p.Oldest.Overdue {
			p.Oldest = queue
		}
	}
}
