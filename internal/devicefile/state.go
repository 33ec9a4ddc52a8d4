package devicefile

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
)

var (
	truths = wordsFor("true t yes y 1 1.0 on x all wahr vrai", "false f no n 0 0.0 off falsch faux")
	// states mean the same in any column. None is Python's null, and Pinpoint's lack of an opt-out.
	states = wordsFor("active enabled valid ok subscribed registered installed opted_in granted authorized provisional none",
		"inactive disabled invalid deactivated unsubscribed unregistered uninstalled opted_out denied revoked expired "+
			"deleted removed archived blocked suspended bounced dead logged_out")
	wordSeparators = strings.NewReplacer(" ", "_", "-", "_")
)

func wordsFor(yes, no string) map[string]bool {
	words := map[string]bool{}
	for word := range strings.FieldsSeq(yes) {
		words[word] = true
	}
	for word := range strings.FieldsSeq(no) {
		words[word] = false
	}
	return words
}

// saysActive reads a value of is_active or is_inactive.
func saysActive(value string, f field) (active, known bool) {
	word := strings.ToLower(trim(value))
	if truth, known := truths[word]; known {
		return truth == (f == fieldActive), true
	}
	active, known = states[wordSeparators.Replace(word)]
	return active, known
}

// readState leaves a device active only if no column says otherwise.
func (c *cells) readState(d *device) error {
	d.IsActive = true
	for _, state := range c.states {
		active, known := saysActive(state.value, state.column.field)
		if !known {
			return fmt.Errorf("%s is neither true nor false, nor a word such as active or revoked: write one of those", state.column.name)
		}
		d.IsActive = d.IsActive && active
	}
	if types, err := strconv.Atoi(c.values[fieldSubscription]); err == nil && types <= 0 && c.oneSignal {
		d.IsActive = false
	}
	// Some tables keep the time when a device comes back, but one that an option chose was meant to count.
	if !isNoTime(c.values[fieldDeactivated]) && (len(c.states) == 0 || c.ranks[fieldDeactivated] < 0) {
		d.IsActive = false
	}
	if !d.IsActive {
		d.DeactivatedReason = cmp.Or(c.values[fieldReason], "imported")
	}
	return nil
}
