package console

import (
	"context"
	"time"

	"github.com/pushrelay/pushrelay/internal/query"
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

type bar struct {
	query.Bucket
	X                             int
	DeliveredHeight, FailedHeight float64
}

func (c chart) Width() int            { return len(c.Bars) * barPitch }
func (c chart) Length() time.Duration { return time.Duration(len(c.Bars)) * c.Step }
func (c chart) Half() time.Duration   { return c.Length() / 2 }

// Failures lie on the baseline, where they can be compared.
func (b bar) FailedY() float64    { return chartHeight - b.FailedHeight }
func (b bar) DeliveredY() float64 { return max(b.FailedY()-b.DeliveredHeight, 0) }

func readChart(ctx context.Context, tx query.Tx, title string, bars int, step time.Duration) (chart, error) {
	buckets, err := query.History(ctx, tx, bars, step)
	if err != nil {
		return chart{}, err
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
