package query

import (
	"time"

	"github.com/jackc/pgx/v5/pgtype"
)

// Timestamp is a timestamptz as it is stored, which may be NULL or infinite.
type Timestamp = pgtype.Timestamptz

// The range that RFC 3339 can write.
var (
	earliest = time.Date(1, time.January, 1, 0, 0, 0, 0, time.UTC)
	latest   = time.Date(9999, time.December, 31, 23, 59, 59, 0, time.UTC)
)

// Time is a timestamptz in UTC. Infinity, and whatever else lies outside the
// years 1 to 9999, becomes the nearest time within them, so that every client
// can parse it.
type Time struct{ time.Time }

// ScanTimestamptz implements [pgtype.TimestamptzScanner].
func (t *Time) ScanTimestamptz(v pgtype.Timestamptz) error {
	switch {
	case v.InfinityModifier == pgtype.Infinity, v.Time.After(latest):
		t.Time = latest
	case v.InfinityModifier == pgtype.NegativeInfinity, v.Time.Before(earliest):
		t.Time = earliest
	default:
		t.Time = v.Time.UTC()
	}
	return nil
}

// Timestamp returns t as the console's pages take it.
func (t Time) Timestamp() Timestamp { return Timestamp{Time: t.Time, Valid: true} }
