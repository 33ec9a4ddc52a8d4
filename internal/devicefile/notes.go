package devicefile

import "fmt"

// notes counts the lines on which an import assumed or left out something.
type notes struct {
	byText  map[string]*note
	inOrder []*note
}

type note struct {
	text         string
	first, lines int
}

func (n *notes) add(line int, text string) {
	if n.byText == nil {
		n.byText = map[string]*note{}
	}
	if n.byText[text] == nil {
		n.byText[text] = &note{text: text, first: line}
		n.inOrder = append(n.inOrder, n.byText[text])
	}
	n.byText[text].lines++
}

func (n *notes) sentences() (all []string) {
	for _, note := range n.inOrder {
		where := fmt.Sprintf("line %d", note.first)
		if note.lines > 1 {
			where += fmt.Sprintf(" and %d more", note.lines-1)
		}
		all = append(all, where+": "+note.text)
	}
	return all
}
