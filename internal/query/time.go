package query

import (
	"errors"
	"strings"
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

// ParseLocalTime checks a date and time without a zone, and returns it as PostgreSQL
// reads it. PostgreSQL itself would drop a zone without a word. The error reads on
// from the name of the value.
func ParseLocalTime(text string) (string, error) {
	text = strings.Replace(strings.ToUpper(strings.TrimSpace(text)), "T", " ", 1)
	for _, layout := range []string{time.DateTime, "2006-01-02 15:04"} {
		if t, err := time.Parse(layout, text); err == nil && t.Year() > 0 {
			return t.Format(time.DateTime), nil
		}
	}
	return "", errors.New("must be a date and time without a zone, such as 2030-01-31T09:00: each device's own zone applies")
}
