package main

import (
	"math"
	"slices"
)

// figure is a column of the report. They are listed in its order.
type figure int

const (
	pushRate figure = iota
	rateWithUpkeep
	seconds
	insertSeconds
	recordedSeconds
	walPerPush
	peakMemory
	senderCPU
	databaseCPU
	sinkCPU
	timedRows
	medianWait
	rareWait
	longestWait
	hangingRequests
	commitRate
	statementRate
)

var columns = [...]struct {
	heading  string
	decimals int
	// worst takes the highest of the rounds, and not their median.
	worst bool
}{
	pushRate:        {heading: "Pushes/s"},
	rateWithUpkeep:  {heading: "With last_used_at"},
	seconds:         {heading: "Seconds", decimals: 3},
	insertSeconds:   {heading: "INSERT s", decimals: 3},
	recordedSeconds: {heading: "Recorded s", decimals: 2},
	walPerPush:      {heading: "WAL B/push"},
	peakMemory:      {heading: "Peak MB", worst: true},
	senderCPU:       {heading: "Sender µs", decimals: 1},
	databaseCPU:     {heading: "PostgreSQL µs", decimals: 1},
	sinkCPU:         {heading: "Sink µs", decimals: 1},
	timedRows:       {heading: "Timed rows"},
	medianWait:      {heading: "Median ms", decimals: 1},
	rareWait:        {heading: "99th ms", decimals: 1},
	longestWait:     {heading: "Slowest ms", decimals: 1, worst: true},
	hangingRequests: {heading: "Hanging"},
	commitRate:      {heading: "Commits/s"},
	statementRate:   {heading: "Statements/s", decimals: 1},
}

// figures is what one round of a trial gives. It lacks what does not apply, and
// what the system does not tell.
type figures map[figure]float64

// summarize gives each figure over all rounds.
func summarize(rounds []figures) figures {
	values := map[figure][]float64{}
	for _, round := range rounds {
		for f, value := range round {
			values[f] = append(values[f], value)
		}
	}
	summary := figures{}
	for f, all := range values {
		if summary[f] = percentile(all, 50); columns[f].worst {
			summary[f] = slices.Max(all)
		}
	}
	return summary
}

// percentile is by nearest rank.
func percentile(values []float64, percent float64) float64 {
	return slices.Sorted(slices.Values(values))[int(math.Ceil(percent/100*float64(len(values))))-1]
}
