package main

import (
	"context"
	"strings"
)

// trial is one measurement, which is made once in each round.
type trial struct {
	// id is the name of a case, or case/part where a case has several trials.
	id, label string
	// reference marks a trial that runs only for others to be compared with.
	reference bool
	// noRelay and once say that a second binary, or a second round, is not wanted.
	noRelay, once bool

	registry registry
	sink     SinkConfig
	measure  func(context.Context, *rig) (figures, error)
	ratios   []ratio
}

func (t trial) caseName() string {
	name, _, _ := strings.Cut(t.id, "/")
	return name
}

// ratio divides a trial's figure by that of another trial in its section.
type ratio struct {
	figure figure
	to     string
}

// compared returns the trial with ratios of one figure to those other trials.
func (t trial) compared(f figure, others ...string) trial {
	for _, other := range others {
		t.ratios = append(t.ratios, ratio{f, other})
	}
	return t
}

// section is the trials that take turns, and that share a table in the report.
type section struct {
	name, title string
	// paired lists the figures that are compared with a second binary's. Without any, that binary is left out.
	paired []figure
	trials []trial
}

func sections(s sizes) []section {
	return []section{
		{"campaigns", "Campaigns, from the INSERT", nil, campaignTrials(s)},
		{"rows", "Ordinary rows, from the INSERT", []figure{pushRate, insertSeconds}, rowTrials(s)},
		{"drains", "Drains, from the first push", []figure{pushRate}, drainTrials(s)},
		{"quiet", "A relay with little to do", []figure{medianWait, commitRate, statementRate}, quietTrials(s)},
		{"tenants", "One tenant beside another", []figure{seconds, medianWait, peakMemory}, tenantTrials(s)},
	}
}
