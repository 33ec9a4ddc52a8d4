package devicefile

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// registry is where an import writes. Only a dry run may lack the pool.
type registry struct {
	pool   *pgxpool.Pool
	dryRun bool
}

type refusal struct {
	Ordinal int
	Reason  string
}

// store writes the lines that could be read, and marks those that were refused.
func (r registry) store(ctx context.Context, batch []pending) error {
	var sent []*pending
	var lines []string
	zones := map[string]bool{}
	for i := range batch {
		if p := &batch[i]; p.refusal == "" {
			sent, lines, zones[p.device.TimeZone] = append(sent, p), append(lines, p.json), true
		}
	}
	if len(sent) == 0 || r.pool == nil {
		return nil
	}
	var lost []string
	if delete(zones, ""); len(zones) > 0 {
		if err := r.pool.QueryRow(ctx, `SELECT ARRAY(SELECT zone FROM unnest($1::text[]) zone WHERE push_known_time_zone(zone) IS NULL)`,
			pgx.QueryExecModeExec, slices.Collect(maps.Keys(zones))).Scan(&lost); err != nil {
			return err
		}
	}
	refused, err := r.write(ctx, lines)
	for try := 1; try < 3 && lostRace(err); try++ {
		refused, err = r.write(ctx, lines)
	}
	for _, line := range refused {
		sent[line.Ordinal-1].refusal = line.Reason
	}
	for _, p := range sent {
		p.lostZone = slices.Contains(lost, p.device.TimeZone)
	}
	return err
}

func (r registry) write(ctx context.Context, lines []string) ([]refusal, error) {
	tx, err := r.pool.Begin(ctx)
	if err != nil {
		return nil, err
	}
	defer func() { _ = tx.Rollback(ctx) }() // It does nothing after a commit.
	rows, err := tx.Query(ctx, `SELECT ordinal, problem FROM push_import_devices($1)`, pgx.QueryExecModeExec, lines)
	if err != nil {
		return nil, err
	}
	refused, err := pgx.CollectRows(rows, pgx.RowToStructByPos[refusal])
	if err == nil && !r.dryRun {
		err = tx.Commit(ctx)
	}
	return refused, err
}

// lostRace reports a deadlock or a serialization failure.
func lostRace(err error) bool {
	failure, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (failure.Code == "40P01" || failure.Code == "40001")
}
