package devicefile

import "strings"

// cells is a line's text by field.
type cells struct {
	values [fieldCount]string
	ranks  [fieldCount]int
	// isText marks the values that cannot have passed through a number.
	isText [fieldCount]bool
	// states has every cell that says whether the device is active, since any one can turn it off.
	states []cell
	// unread has the cells of the columns that mean nothing here.
	unread []cell
	// oneSignal says whose numbers the platforms are: each service has its own.
	oneSignal bool
}

type cell struct {
	column *fileColumn
	value  string
}

func (c *cells) set(column *fileColumn, value string, isText bool) {
	switch f := column.field; {
	case value == "" || f == fieldNone && column.mapped:
	case f == fieldNone, column.column == typeColumn && platforms[plainName(value)].platform == "":
		c.unread = append(c.unread, cell{column, value})
	case f == fieldZone && strings.Trim(value, "+-0123456789") == "": // An offset in seconds, which names no zone.
	case f == fieldActive, f == fieldInactive:
		c.states = append(c.states, cell{column, value})
	case c.values[f] == "" || column.rank < c.ranks[f]:
		c.values[f], c.ranks[f], c.isText[f] = value, column.rank, isText
	}
}
