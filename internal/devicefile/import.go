// Package devicefile moves the device registry in and out of CSV and JSON files.
// It streams, and keeps no session state, so it works behind a pooler.
package devicefile

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/display"
)

// A batch is one transaction, and holds its devices' locks until it ends.
const (
	batchLines = 500
	batchBytes = 2 << 20

	maxSamples = 5
	maxDoubts  = 10
)

// entry is a line of a file: its cells, or the reason why it cannot be read.
type entry struct {
	line    int
	cells   cells
	problem error
}

// source returns io.EOF after the last entry.
type source func() (entry, error)

// Import registers each device in r as push_register_device does. A bad line is
// reported and left out; an error means that the import stopped, and what
// Progress counts as imported is committed even then. It stops before a batch in
// which an unknown column seems to matter. It is safe to repeat.
func Import(ctx context.Context, pool *pgxpool.Pool, r io.Reader, options ImportOptions) (Progress, error) {
	names, err := newLayout(options.Map)
	if err = cmp.Or(err, options.check()); err != nil {
		return Progress{}, err
	}
	job := importer{registry: registry{pool, options.DryRun}, options: options, input: countingReader{Reader: r}, names: names}
	job.progress.Platforms = map[string]int{}
	next, format, err := open(&job.input, options, names, &job.notes)
	if err == nil {
		job.progress.Format = format
		err = job.run(ctx, next)
	}
	job.progress.Columns, job.progress.IgnoredColumns = names.describe()
	job.progress.Warnings = job.notes.sentences()
	return job.progress, err
}

type importer struct {
	registry registry
	options  ImportOptions
	input    countingReader
	names    *layout
	notes    notes
	doubts   []error
	progress Progress

	batch []pending
	size  int
}

// pending is a line of the batch.
type pending struct {
	line   int
	device device
	json   string
	// refusal is why the line is left out.
	refusal string
	// lostZone means that the registry does not know the device's time zone.
	lostZone bool
}

func (job *importer) run(ctx context.Context, next source) error {
	for {
		e, err := next()
		if errors.Is(err, io.EOF) {
			// JSON has no header, so only its end shows that a name never came.
			if err := job.names.checkMapped(); err != nil {
				return err
			}
			return cmp.Or(job.flush(ctx), errors.Join(job.doubts...))
		}
		if err != nil {
			return cmp.Or(job.flush(ctx), err)
		}
		if job.add(e); len(job.batch) >= batchLines || job.size >= batchBytes {
			if err := job.flush(ctx); err != nil {
				return err
			}
		}
	}
}

func (job *importer) add(e entry) {
	p, err := pending{line: e.line}, e.problem
	if err == nil {
		p.device, err = e.cells.device(job.options, func(text string) { job.notes.add(e.line, text) })
	}
	if err == nil {
		var text []byte
		text, err = json.Marshal(p.device)
		p.json = string(text)
		for _, d := range e.cells.doubts(p.device, job.names) {
			if len(job.doubts) < maxDoubts && !slices.Contains(job.doubts, error(d)) {
				job.doubts = append(job.doubts, d)
			}
		}
	}
	if err != nil {
		p = pending{line: e.line, refusal: err.Error()}
	}
	job.batch, job.size = append(job.batch, p), job.size+len(p.json)
}

func (job *importer) flush(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("import devices: %w", err)
	}
	if len(job.doubts) > 0 && !job.options.DryRun {
		return errors.Join(job.doubts...)
	}
	if err := job.registry.store(ctx, job.batch); err != nil {
		return fmt.Errorf("import devices from line %d on: %w", job.batch[0].line, err)
	}
	for _, p := range job.batch {
		if p.refusal == "" {
			job.count(p)
			continue
		}
		if job.progress.Refused++; job.options.OnBadLine != nil {
			job.options.OnBadLine(p.line, p.refusal)
		}
	}
	job.progress.Bytes = job.input.count
	if job.options.OnProgress != nil {
		job.options.OnProgress(job.progress)
	}
	job.batch, job.size = job.batch[:0], 0
	return nil
}

func (job *importer) count(p pending) {
	total, d := &job.progress, p.device
	total.Imported++
	total.Platforms[d.Platform]++
	if !d.IsActive {
		total.Inactive++
	}
	if d.UserID == "" {
		total.WithoutUser++
	}
	if len(total.Samples) < maxSamples {
		total.Samples = append(total.Samples, Sample{p.line, display.Address(d.DeviceToken), d.Platform, d.Provider, d.AppID, d.UserID, d.IsActive})
	}
	if p.lostZone {
		total.WithoutZone++
	}
}

type countingReader struct {
	io.Reader
	count int64
}

func (r *countingReader) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	r.count += int64(n)
	return n, err
}
