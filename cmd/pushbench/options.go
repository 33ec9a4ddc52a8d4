package main

import (
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
)

// sizes are what the cases scale by.
type sizes struct{ rows, backlog, devices, crowd int }

type options struct {
	sizes
	rounds         int
	cases          []string
	alone          bool
	relay, against string
	profiles       string
}

// longCases are those that the set "targets" leaves out.
var longCases = []string{"fcm", "delay", "users", "backlog", "writers", "idle"}

func parseOptions(args []string) (options, error) {
	var opts options
	flags := flag.NewFlagSet("pushbench", flag.ContinueOnError)
	flags.IntVar(&opts.rows, "rows", 200_000, "rows in a case of ordinary rows, and the devices that they go to")
	flags.IntVar(&opts.backlog, "backlog", 2_000_000, "rows in the case backlog")
	flags.IntVar(&opts.devices, "devices", 1_000_000, "devices in a campaign's registry")
	flags.IntVar(&opts.crowd, "crowd", 20_000, "hosts or apps in the set tenants, whose other sizes follow from it")
	flags.IntVar(&opts.rounds, "rounds", 3, "rounds to take the median of")
	flags.BoolVar(&opts.alone, "alone", false, "leave out the baseline, and the other cases that a named one is compared with")
	flags.StringVar(&opts.relay, "relay", "", "the pushrelay binary (default: built from the checkout)")
	flags.StringVar(&opts.against, "against", "", "a second pushrelay binary, which takes turns with the first in all cases but campaigns")
	flags.StringVar(&opts.profiles, "profile", "", "a folder for the relay's CPU profiles; a binary given by -relay needs the build tag profile")
	cases := flags.String("cases", "apns", "cases or sets of them, with commas between:\n"+describeCases())
	if err := flags.Parse(args); err != nil {
		return opts, err
	}
	for name := range strings.SplitSeq(*cases, ",") {
		named := casesNamed(strings.TrimSpace(name))
		if len(named) == 0 {
			return opts, fmt.Errorf("there is no case %q: use some of these, by the name of the set or their own\n%s", name, describeCases())
		}
		opts.cases = append(opts.cases, named...)
	}
	switch {
	case flags.NArg() > 0 || opts.rounds < 1:
		return opts, errors.New("give only flags, and at least 1 round")
	case min(opts.rows, opts.backlog, opts.devices, opts.crowd) < 100 || max(opts.rows, opts.backlog, opts.devices) >= firstWatched:
		return opts, fmt.Errorf("give sizes between 100 and %d", firstWatched-1)
	case opts.crowd > 1_000_000:
		return opts, errors.New("give a crowd of at most 1000000")
	}
	return opts, nil
}

// casesNamed gives a case by its own name, or the cases of a set.
func casesNamed(name string) (cases []string) {
	for _, s := range sections(sizes{}) {
		for _, t := range s.trials {
			inSet := name == "all" || name == s.name || name == "targets" && !slices.Contains(longCases, t.caseName())
			if c := t.caseName(); (inSet || name == c) && !t.reference && !slices.Contains(cases, c) {
				cases = append(cases, c)
			}
		}
	}
	return cases
}

func describeCases() string {
	var text strings.Builder
	for _, s := range sections(sizes{}) {
		fmt.Fprintf(&text, "  %s: %s\n", s.name, strings.Join(casesNamed(s.name), ", "))
	}
	return text.String() + "  all: every case\n  targets: all but " + strings.Join(longCases, ", ")
}
