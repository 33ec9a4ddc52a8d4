package devicefile

import (
	"fmt"
	"slices"
	"strings"
)

const (
	ignore = "ignore"
	// maxColumns bounds what is remembered, since each line of JSON can bring new names.
	maxColumns = 200
	maxName    = 64
)

// fileColumn is a name in a file, and what it means.
type fileColumn struct {
	column
	name string
	// mapped means that an option chose the meaning.
	mapped bool
	hint   hint
}

// layout gives the names in one file their meanings.
type layout struct {
	// mapped is by plainName.
	mapped map[string]*fileColumn
	seen   map[string]*fileColumn
	// inOrder has what has been seen.
	inOrder []*fileColumn
	has     [fieldCount]bool
}

func newLayout(mappings []string) (*layout, error) {
	l := &layout{mapped: map[string]*fileColumn{}, seen: map[string]*fileColumn{}}
	for i, mapping := range mappings {
		at := strings.LastIndexByte(mapping, '=')
		name, target := trim(mapping[:max(at, 0)]), plainName(mapping[at+1:])
		switch f := columnNamed(target).field; {
		case plainName(name) == "" || f == fieldNone && target != ignore && target != "":
			return nil, fmt.Errorf("--map %.80s names no field: write the file's column, then =, then %s or %s", mapping, ownNames(), ignore)
		case l.mapped[plainName(name)] != nil:
			return nil, fmt.Errorf("--map has the column %q twice: remove one", name)
		default:
			l.mapped[plainName(name)] = &fileColumn{column: column{f, i - len(mappings)}, name: name, mapped: true}
		}
	}
	return l, nil
}

func ownNames() string {
	var names []string
	for f := fieldToken; f < fieldCount; f++ {
		if f != fieldSubscription {
			names = append(names, f.String())
		}
	}
	return strings.Join(names, ", ")
}

// meaning does not count the name as seen. A field that an option has given a
// column takes no other, but for those that can turn a device off.
func (l *layout) meaning(name string) fileColumn {
	plain := plainName(name)
	if chosen := l.mapped[plain]; chosen != nil {
		return fileColumn{column: chosen.column, name: name, mapped: true}
	}
	c := fileColumn{column: columns[plain], name: name}
	if c.field != fieldNone && c.field != fieldActive && c.field != fieldInactive && l.mapsTo(c.field) {
		return fileColumn{name: name, mapped: true}
	}
	if c.field == fieldNone {
		c.hint = hintOf(name)
	}
	return c
}

func (l *layout) column(name string) *fileColumn {
	if c := l.seen[name]; c != nil {
		return c
	}
	c := new(l.meaning(strings.Clone(trim(name))))
	l.has[c.field] = true
	if len(name) < maxName && len(l.seen) < maxColumns || c.mapped && len(l.seen) < 2*maxColumns {
		l.seen[strings.Clone(name)], l.inOrder = c, append(l.inOrder, c)
	}
	return c
}

// adoptAsUser reads a column that holds Parse's pointers to users, whatever its
// name, unless the file has another for them.
func (l *layout) adoptAsUser(c *fileColumn) {
	if !l.has[fieldUser] && !l.mapsTo(fieldUser) {
		c.column, c.hint, l.has[fieldUser] = column{fieldUser, len(fieldNames[fieldUser])}, hintNone, true
	}
}

func (l *layout) mapsTo(f field) bool {
	for _, chosen := range l.mapped {
		if chosen.field == f {
			return true
		}
	}
	return false
}

// mapsWithin reports whether an option names a part of an object, such as user.id.
func (l *layout) mapsWithin(name string) bool {
	for _, chosen := range l.mapped {
		if strings.HasPrefix(strings.ToLower(chosen.name), strings.ToLower(name)+".") {
			return true
		}
	}
	return false
}

// checkMapped finds a slip in an option, once the file's names are known.
func (l *layout) checkMapped() error {
	for plain, chosen := range l.mapped {
		if chosen.field != fieldNone && !slices.ContainsFunc(l.inOrder, func(c *fileColumn) bool { return plainName(c.name) == plain }) {
			return fmt.Errorf("--map names the column %q, which the file does not have: correct it", chosen.name)
		}
	}
	return nil
}

// Column says how a column of the file is read. Field is empty for one that is not.
type Column struct{ Name, Field string }

// describe returns all the columns, and the sorted names of those that were ignored unasked.
func (l *layout) describe() (all []Column, ignored []string) {
	for _, c := range l.inOrder {
		if c.name != "" {
			all = append(all, Column{c.name, c.field.String()})
		}
		// An export has id and updated_at, which the registry sets itself.
		if c.field == fieldNone && !c.mapped && c.name != "" && c.name != "id" && c.name != "updated_at" {
			ignored = append(ignored, c.name)
		}
	}
	slices.Sort(ignored)
	return all, ignored
}
