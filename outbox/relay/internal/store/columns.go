package store

import (
	"bytes"
	"encoding/binary"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// columns reads a row's values in order, as pgx asks the server for them: JSON
// as text and the rest in binary. NULL gives the zero value. Rows.Scan would do
// the same at several times the cost.
type columns struct{ values [][]byte }

func (c *columns) next() []byte {
	value := c.values[0]
	c.values = c.values[1:]
	return value
}

func (c *columns) text() string { return string(c.next()) }

func (c *columns) json() []byte { return bytes.Clone(c.next()) }

// word is text that allocates nothing for the commonest values.
func (c *columns) word() string {
	value := c.next()
	for _, common := range [...]string{"", "ios", "apns", "android", "fcm", "production"} {
		if string(value) == common {
			return common
		}
	}
	return string(value)
}

func (c *columns) boolean() bool {
	value := c.next()
	return len(value) == 1 && value[0] == 1
}

func (c *columns) integer() int {
	value := c.next()
	if len(value) == 2 {
		return int(int16(binary.BigEndian.Uint16(value)))
	}
	return int(int32(binary.BigEndian.Uint32(value)))
}

func (c *columns) uuid() (id push.ID) {
	copy(id[:], c.next())
	return id
}

// time gives 1970 for anything earlier, and the zero time for infinity and for
// years that no provider can take.
func (c *columns) time() time.Time {
	const year2000, year9000 = 946684800_000000, 7000 * 365 * 86400_000000
	value := c.next()
	if value == nil {
		return time.Time{}
	}
	since2000 := int64(binary.BigEndian.Uint64(value))
	if since2000 > year9000 {
		return time.Time{}
	}
	return time.UnixMicro(year2000 + max(since2000, -year2000))
}

// tuple packs a tuple id into a number, which is never zero.
func (c *columns) tuple() uint64 {
	value := c.next()
	return uint64(binary.BigEndian.Uint32(value))<<16 | uint64(binary.BigEndian.Uint16(value[4:]))
}

// record appends the fields of a ROW value to fields. After a count, each comes
// as its type, its length or -1, and its bytes.
func (c *columns) record(fields [][]byte) columns {
	rest := c.next()
	for rest = rest[min(4, len(rest)):]; len(rest) > 0; {
		var field []byte
		length := int32(binary.BigEndian.Uint32(rest[4:]))
		if rest = rest[8:]; length >= 0 {
			field, rest = rest[:length], rest[length:]
		}
		fields = append(fields, field)
	}
	return columns{fields}
}

// column gives one value of each row, for an array parameter.
func column[Row, Value any](rows []Row, of func(Row) Value) pgtype.FlatArray[Value] {
	values := make([]Value, len(rows))
	for i, r := range rows {
		values[i] = of(r)
	}
	return values
}

// These are pgx's own types, which it encodes without reflection. Zero is NULL.

func uuidValue(id push.ID) pgtype.UUID { return pgtype.UUID{Bytes: id, Valid: id != push.ID{}} }

func timeValue(t time.Time) pgtype.Timestamptz {
	return pgtype.Timestamptz{Time: t, Valid: !t.IsZero()}
}

func tupleValue(p *push.Push) pgtype.TID {
	return pgtype.TID{BlockNumber: uint32(p.Place.Tuple >> 16), OffsetNumber: uint16(p.Place.Tuple), Valid: true}
}

// idValue is not NULL even for a row whose id is all zeros.
func idValue(p *push.Push) pgtype.UUID { return pgtype.UUID{Bytes: p.ID, Valid: true} }
