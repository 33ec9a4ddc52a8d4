package main

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
)

func (s *series) name() string {
	if s.second {
		return s.id + " (second binary)"
	}
	return s.id
}

func (f figures) text(which figure) string {
	if value, known := f[which]; known {
		return fmt.Sprintf("%.*f", columns[which].decimals, value)
	}
	return ""
}

// brief is one round's figures on one line.
func brief(f figures) string {
	var parts []string
	for _, which := range slices.Sorted(maps.Keys(f)) {
		parts = append(parts, columns[which].heading+" "+f.text(which))
	}
	return strings.Join(parts, ", ")
}

// report writes a section's figures, and then its ratios.
func report(out io.Writer, s section, all []*series) {
	if len(all) == 0 {
		return
	}
	summaries, used := map[*series]figures{}, figures{}
	for _, one := range all {
		if one.err == nil {
			summaries[one] = summarize(one.rounds)
			maps.Copy(used, summaries[one])
		}
	}
	shown := slices.Sorted(maps.Keys(used))

	table := tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)
	defer table.Flush()
	fmt.Fprintf(table, "\n%s\t", s.title)
	for _, f := range shown {
		fmt.Fprintf(table, "\t%s", columns[f].heading)
	}
	for _, one := range all {
		label := one.label
		if one.err != nil {
			label = "FAILED: " + label
		}
		fmt.Fprintf(table, "\n%s\t%s", one.name(), label)
		for _, f := range shown {
			fmt.Fprintf(table, "\t%s", summaries[one].text(f))
		}
	}
	fmt.Fprint(table, "\n\n")

	for _, one := range all {
		for _, other := range all {
			for _, f := range comparedFigures(s, one, other) {
				if above, below := summaries[one][f], summaries[other][f]; above > 0 && below > 0 {
					fmt.Fprintf(table, "%s\tto %s\t%s\t%.2f\n", one.name(), other.name(), columns[f].heading, above/below)
				}
			}
		}
	}
}

func comparedFigures(s section, one, other *series) (compared []figure) {
	if one.id == other.id && !one.second && other.second {
		return s.paired
	}
	for _, r := range one.ratios {
		if r.to == other.id && (one.second == other.second || other.noRelay) {
			compared = append(compared, r.figure)
		}
	}
	return compared
}
