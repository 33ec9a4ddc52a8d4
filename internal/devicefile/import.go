// Package devicefile moves the device registry in and out of CSV and JSON Lines
// files. It streams, and keeps no session state, so it works behind a pooler.
package devicefile

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// Format is a kind of file.
type Format string

// The formats.
const (
	CSV   Format = "csv"
	JSONL Format = "jsonl"
)

func (f Format) check() error {
	if f != "" && f != CSV && f != JSONL {
		return fmt.Errorf("the format %q is unknown: use csv or jsonl", string(f))
	}
	return nil
}

// ImportOptions may be left empty.
type ImportOptions struct {
	// Format is recognised from the content when empty.
	Format Format
	// AppID, Platform and Provider serve the lines that name none.
	AppID, Platform, Provider string
	// OnBadLine is called for each line that is left out, in order, counting
	// from 1. The reason never holds a token.
	OnBadLine func(line int, reason string)
	// OnProgress is called after each batch.
	OnProgress func(Progress)
}

// Progress says how far an import has come.
type Progress struct {
	// Bytes have been read from the reader.
	Bytes int64
	// Imported and Refused count lines. A token that is listed twice counts twice.
	Imported, Refused int
	// IgnoredColumns are the names in the file that mean nothing here.
	IgnoredColumns []string
	// WithoutZone counts the imported lines whose time zone was dropped as unknown.
	WithoutZone int
}

// A batch is one transaction, and holds its devices' locks until it ends.
const (
	batchLines = 500
	batchBytes = 2 << 20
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
// Progress counts as imported is committed even then. It is safe to repeat.
func Import(ctx context.Context, pool *pgxpool.Pool, r io.Reader, options ImportOptions) (Progress, error) {
	if err := options.check(); err != nil {
		return Progress{}, err
	}
	job := importer{pool: pool, options: options, input: countingReader{Reader: r}, ignored: ignoredColumns{}}
	next, err := open(&job.input, options, job.ignored)
	if err != nil {
		return Progress{}, err
	}
	for {
		entry, err := next()
		if err != nil {
			if errors.Is(err, io.EOF) {
				err = nil
			}
			flushErr := job.flush(ctx)
			return job.progress, cmp.Or(flushErr, err)
		}
		job.add(entry)
		if len(job.devices)+len(job.refusals) >= batchLines || job.size >= batchBytes {
			if err := job.flush(ctx); err != nil {
				return job.progress, err
			}
		}
	}
}

func (o ImportOptions) check() error {
	if _, known := platforms[plainName(o.Platform)]; o.Platform != "" && !known {
		return fmt.Errorf("the platform %q is unknown: use ios, android, web, email, telegram or webhook", o.Platform)
	}
	return o.Format.check()
}

type refusal struct {
	line   int
	reason string
}

type importer struct {
	pool     *pgxpool.Pool
	options  ImportOptions
	input    countingReader
	ignored  ignoredColumns
	progress Progress

	// The batch. devices[i] is JSON, and comes from lines[i].
	devices  []string
	lines    []int
	zones    []string
	size     int
	refusals []refusal
}

func (job *importer) add(e entry) {
	var text []byte
	var parsed device
	err := e.problem
	if err == nil {
		if parsed, err = e.cells.device(job.options); err == nil {
			text, err = json.Marshal(parsed)
		}
	}
	if err != nil {
		job.refusals = append(job.refusals, refusal{e.line, err.Error()})
		return
	}
	job.devices, job.lines, job.size = append(job.devices, string(text)), append(job.lines, e.line), job.size+len(text)
	job.zones = append(job.zones, parsed.TimeZone)
}

func (job *importer) flush(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("import devices: %w", err)
	}
	if len(job.devices) > 0 {
		refused, err := job.write(ctx)
		for try := 1; try < 3 && lostRace(err); try++ {
			refused, err = job.write(ctx)
		}
		if err != nil {
			return fmt.Errorf("import devices from line %d on: %w", job.lines[0], err)
		}
		job.progress.Imported += len(job.devices) - len(refused)
		job.refusals = append(job.refusals, refused...)
		if err := job.countDroppedZones(ctx, refused); err != nil {
			return fmt.Errorf("check the time zones from line %d on: %w", job.lines[0], err)
		}
	}
	if job.options.OnBadLine != nil {
		slices.SortFunc(job.refusals, func(a, b refusal) int { return a.line - b.line })
		for _, r := range job.refusals {
			job.options.OnBadLine(r.line, r.reason)
		}
	}
	job.progress.Refused += len(job.refusals)
	job.progress.Bytes = job.input.count
	job.progress.IgnoredColumns = slices.Sorted(maps.Keys(job.ignored))
	if job.options.OnProgress != nil {
		job.options.OnProgress(job.progress)
	}
	job.devices, job.lines, job.refusals, job.size = job.devices[:0], job.lines[:0], job.refusals[:0], 0
	job.zones = job.zones[:0]
	return nil
}

func (job *importer) write(ctx context.Context) ([]refusal, error) {
	rows, err := job.pool.Query(ctx, `SELECT ordinal, problem FROM push_import_devices($1)`, pgx.QueryExecModeExec, job.devices)
	if err != nil {
		return nil, err
	}
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (refusal, error) {
		var ordinal int
		var reason string
		if err := row.Scan(&ordinal, &reason); err != nil {
			return refusal{}, err
		}
		return refusal{job.lines[ordinal-1], reason}, nil
	})
}

func (job *importer) countDroppedZones(ctx context.Context, refused []refusal) error {
	for _, r := range refused {
		job.zones[slices.Index(job.lines, r.line)] = ""
	}
	zones := slices.DeleteFunc(job.zones, func(zone string) bool { return zone == "" })
	if len(zones) == 0 {
		return nil
	}
	var dropped int
	err := job.pool.QueryRow(ctx, `
		SELECT coalesce(sum(lines) FILTER (WHERE push_known_time_zone(zone) IS NULL), 0)::integer
		FROM (SELECT zone, count(*) AS lines FROM unnest($1::text[]) zone GROUP BY zone) zones`, pgx.QueryExecModeExec, zones).Scan(&dropped)
	job.progress.WithoutZone += dropped
	return err
}

// lostRace reports a deadlock or a serialization failure.
func lostRace(err error) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (failure.Code == "40P01" || failure.Code == "40001")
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
