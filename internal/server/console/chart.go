package console

import (
	"context"
	"fmt"
	"time"

	"github.com/pushrelay/pushrelay/internal/server/telemetry/peek"
)

// The drawing's own units. The page stretches it to fit.
const (
	barPitch    = 10
	chartHeight = 100.0
	// leastHeight keeps one failure among thousands in sight.
	leastHeight = 2.0
)

// chart is stacked bars of finished pushes, the newest on the right.
type chart struct {
	Title             string
	Step              time.Duration
	Bars              []bar
	Delivered, Failed int
	// Top is the count at the top of the drawing.
	Top int
}

type bucket struct {
	Start             time.Time
	Delivered, Failed int
}

type bar struct {
	bucket
	X                             int
	DeliveredHeight, FailedHeight float64
}

func (c chart) Width() int            { return len(c.Bars) * barPitch }
func (c chart) Length() time.Duration { return time.Duration(len(c.Bars)) * c.Step }
func (c chart) Half() time.Duration   { return c.Length() / 2 }

// Failures lie on the baseline, where they can be compared.
func (b bar) FailedY() float64    { return chartHeight - b.FailedHeight }
func (b bar) DeliveredY() float64 { return max(b.FailedY()-b.DeliveredHeight, 0) }

func readChart(ctx context.Context, tx peek.Tx, title string, bars int, step time.Duration) (chart, error) {
	buckets, err := peek.Rows[bucket](ctx, tx, `
		SELECT start, delivered, failed
		FROM generate_series($1::int - 1, 0, -1) back,
			LATERAL (SELECT date_bin($2, now(), 'epoch') - back * $2::interval AS start) bucket,
			LATERAL (
				SELECT coalesce(sum(pushes) FILTER (WHERE status = 'delivered'), 0)::bigint AS delivered,
					coalesce(sum(pushes) FILTER (WHERE status = 'failed'), 0)::bigint AS failed
				FROM push_tallies WHERE minute >= start AND minute < start + $2::interval) sums
		ORDER BY start`, bars, step)
	if err != nil {
		return chart{}, fmt.Errorf("read the tallies: %w", err)
	}
	c := chart{Title: title, Step: step}
	for _, b := range buckets {
		c.Delivered += b.Delivered
		c.Failed += b.Failed
		c.Top = max(c.Top, roundUp(b.Delivered+b.Failed))
	}
	height := func(count int) float64 {
		if count <= 0 {
			return 0
		}
		return max(chartHeight*float64(count)/float64(c.Top), leastHeight)
	}
	for i, b := range buckets {
		c.Bars = append(c.Bars, bar{b, i * barPitch, height(b.Delivered), height(b.Failed)})
	}
	return c, nil
}

// roundUp keeps one significant digit, so that the scale seldom moves.
func roundUp(n int) int {
	unit := 1
	for n/unit >= 10 {
		unit *= 10
	}
	return max((n+unit-1)/unit*unit, 1)
}
