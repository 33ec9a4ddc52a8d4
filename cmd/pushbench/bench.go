package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
)

// bench is what all measurements of a run share.
type bench struct {
	options
	progress    io.Writer
	cluster     *cluster
	credentials *credentials
}

// series is the rounds of one trial with one binary.
type series struct {
	trial
	// second is set for the binary of -against.
	second bool
	rounds []figures
	// err ends a series, and leaves the others running.
	err error
}

func run(ctx context.Context, opts options, out, progress io.Writer) error {
	dir, err := os.MkdirTemp("", "pushbench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	b := &bench{options: opts, progress: progress}
	if err := b.prepareRelay(ctx, dir); err != nil {
		return err
	}
	if b.credentials, err = newCredentials(dir); err != nil {
		return err
	}
	defer b.credentials.close()
	if b.cluster, err = startCluster(ctx, progress); err != nil {
		return err
	}
	defer b.cluster.close()

	fmt.Fprintf(out, "\n%d cores, %s/%s, %s, PostgreSQL %s; medians of %d rounds\n",
		runtime.NumCPU(), runtime.GOOS, runtime.GOARCH, runtime.Version(), b.cluster.version, b.rounds)
	var failures []error
	for _, s := range sections(b.sizes) {
		all := b.choose(s)
		if err := b.takeTurns(ctx, all); err != nil {
			return err
		}
		report(out, s, all)
		for _, one := range all {
			// The second binary may be one that is known to fail a case.
			if one.err != nil && !one.second {
				failures = append(failures, fmt.Errorf("%s: %w", one.id, one.err))
			}
		}
	}
	if len(failures) == 0 {
		fmt.Fprintln(out, "\nBehind each figure, every push arrived exactly once, and the stored results say so.")
	}
	return errors.Join(failures...)
}

func (b *bench) prepareRelay(ctx context.Context, dir string) (err error) {
	var tags []string
	if b.profiles != "" {
		tags = append(tags, "profile")
		if err := os.MkdirAll(b.profiles, 0o755); err != nil {
			return err
		}
	}
	if b.relay == "" {
		if b.relay, err = relayproc.Build(ctx, dir, tags...); err != nil {
			return fmt.Errorf("%w; or name a binary with -relay", err)
		}
	}
	return nil
}

// choose returns the section's trials that were named, and those that they are compared with.
func (b *bench) choose(s section) (chosen []*series) {
	wanted := map[string]bool{}
	// A trial is compared only with those before it.
	for _, t := range slices.Backward(s.trials) {
		if wanted[t.id] = wanted[t.id] || slices.Contains(b.cases, t.caseName()); wanted[t.id] && !b.alone {
			for _, r := range t.ratios {
				wanted[r.to] = true
			}
		}
	}
	for _, t := range s.trials {
		if !wanted[t.id] {
			continue
		}
		chosen = append(chosen, &series{trial: t})
		if b.against != "" && len(s.paired) > 0 && !t.noRelay {
			chosen = append(chosen, &series{trial: t, second: true})
		}
	}
	return chosen
}

// takeTurns goes round by round, so that a machine that changes pace slows all alike.
func (b *bench) takeTurns(ctx context.Context, all []*series) error {
	for round := 1; round <= b.rounds; round++ {
		for _, s := range all {
			if s.err != nil || s.once && round > 1 {
				continue
			}
			start := time.Now()
			var measured figures
			if measured, s.err = b.measure(ctx, s, round); ctx.Err() != nil {
				return ctx.Err()
			}
			outcome := fmt.Sprint("failed: ", s.err)
			if s.err == nil {
				s.rounds, outcome = append(s.rounds, measured), brief(measured)
			}
			fmt.Fprintf(b.progress, "%s, round %d (%.0f s): %s\n", s.name(), round, time.Since(start).Seconds(), outcome)
		}
	}
	return nil
}

func (b *bench) measure(ctx context.Context, s *series, round int) (_ figures, err error) {
	r := &rig{binary: b.relay, credentials: b.credentials}
	switch {
	case s.second:
		r.binary = b.against
	case b.profiles != "":
		r.profile = filepath.Join(b.profiles, fmt.Sprintf("%s-%d.pprof", strings.ReplaceAll(s.id, "/", "-"), round))
	}
	if r.db, err = b.cluster.copyOf(ctx, r.binary, s.registry); err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, b.cluster.discard(ctx, r.db)) }()
	if r.sink, err = startSink(ctx, r.credentials, s.sink); err != nil {
		return nil, err
	}
	defer r.sink.close()
	defer r.killRelay()
	return s.measure(ctx, r)
}
