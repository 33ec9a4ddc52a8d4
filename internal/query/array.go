package query

import "strings"

// TextArray builds a text[] as PostgreSQL reads it from text. A list of millions
// takes a fraction of the memory of a []string. Its zero value is an empty array.
type TextArray struct {
	text strings.Builder
	size int
}

var arrayEscapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

// Grow makes room for so many more bytes.
func (a *TextArray) Grow(bytes int) { a.text.Grow(bytes) }

// Add appends an element.
func (a *TextArray) Add(element string) {
	if a.size++; a.size == 1 {
		a.text.WriteString(`{"`)
	} else {
		a.text.WriteString(`,"`)
	}
	a.text.WriteString(arrayEscapes.Replace(element))
	a.text.WriteByte('"')
}

// Len counts the elements.
func (a *TextArray) Len() int { return a.size }

// Close returns the array's text. Nothing may be added afterwards.
func (a *TextArray) Close() string {
	if a.size == 0 {
		return "{}"
	}
	a.text.WriteByte('}')
	return a.text.String()
}
