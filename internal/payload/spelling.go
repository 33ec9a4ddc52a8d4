package payload

import (
	"cmp"
	"slices"
)

// fold appends a key without what tells one SDK's spelling from another's: letter
// case, hyphens and underscores.
func fold(to []byte, key string) []byte {
	for i := range len(key) {
		switch b := key[i]; {
		case 'A' <= b && b <= 'Z':
			to = append(to, b|0x20)
		case b != '-' && b != '_':
			to = append(to, b)
		}
	}
	return to
}

func folded(key string) string { return string(fold(nil, key)) }

// lookUp finds a key, in any spelling, in a table whose keys are folded.
func lookUp[T any](table map[string]T, key string) (T, bool) {
	var buffer [40]byte
	found, ok := table[string(fold(buffer[:0], key))]
	return found, ok
}

// find is Get for one key in any spelling. It returns the key as written too.
func (j JSON) find(want string) (key string, value JSON) {
	var wanted, buffer [40]byte
	name := fold(wanted[:0], want)
	for key, value := range j.Members() {
		if value != null && string(fold(buffer[:0], key)) == string(name) {
			return key, value
		}
	}
	return "", ""
}

// spelling is a key as the wire has it.
type spelling struct {
	name string
	// convert, unless nil, gives the value as the wire has it. If it declines, the
	// key is left alone where optional is set, and is renamed all the same elsewhere.
	convert  converter
	optional bool
}

// spellings maps folded keys to the wire's.
type spellings map[string]spelling

func spellingsOf(names ...string) spellings { return spellings{}.add(nil, names...) }

func (s spellings) add(convert converter, names ...string) spellings {
	for _, name := range names {
		s[folded(name)] = spelling{name: name, convert: convert}
	}
	return s
}

// alias gives a name that is in s other words.
func (s spellings) alias(name string, others ...string) spellings {
	for _, other := range others {
		s[folded(other)] = s[folded(name)]
	}
	return s
}

// when limits s to the values that convert takes.
func (s spellings) when(convert converter) spellings {
	for key, known := range s {
		s[key] = spelling{known.name, convert, true}
	}
	return s
}

// respell gives an object's keys the wire's spelling. Where the object has that
// spelling too, the other is the app's own, and stays.
func respell(object JSON, names spellings) JSON {
	var present []string
	for key, value := range object.Members() {
		right, known := lookUp(names, key)
		if !known || key == right.name || value == null || slices.Contains(present, right.name) {
			continue
		}
		if right.convert != nil {
			converted := right.convert(value)
			if converted == "" && right.optional {
				continue
			}
			value = cmp.Or(converted, value)
		}
		if present = append(present, right.name); object.Get(right.name) != "" {
			continue
		}
		if object = object.Without(key); value != null {
			object = object.With(right.name, value)
		}
	}
	return object
}

// underlay adds to own, at every depth, the members of implied that it has in no spelling.
func underlay(own, implied JSON) JSON {
	if own != "" && !own.IsObject() {
		return own
	}
	for name, value := range implied.Members() {
		key, stated := own.find(name)
		if name == "alert" && stated.IsString() && value.IsObject() {
			stated = alertObject(stated)
		}
		switch {
		case stated == "":
			own = own.With(name, value)
		case stated.IsObject() && name != "sound":
			own = own.With(key, underlay(stated, value))
		}
	}
	return own
}

// isTypoOf reports whether one wrong, missing, added or swapped letter, after the
// first, separates two keys.
func isTypoOf(key, name string) bool {
	a, b := folded(key), folded(name)
	same := 0
	for same < len(a) && same < len(b) && a[same] == b[same] {
		same++
	}
	if a, b = a[same:], b[same:]; len(a) < len(b) {
		a, b = b, a
	}
	switch {
	case same == 0, a == "":
		return false
	case len(a) != len(b):
		return a[1:] == b
	}
	return a[1:] == b[1:] || len(a) > 1 && a[0] == b[1] && a[1] == b[0] && a[2:] == b[2:]
}
