package devicefile

import (
	"cmp"
	"fmt"
	"strings"
	"time"
)

// readTimes leaves out a date that it cannot read, since no date is worth a device.
func (c *cells) readTimes(d *device, order DateOrder, note func(string)) error {
	moment := func(f field) time.Time {
		parsed, err := parseMoment(c.values[f], order)
		if err != nil {
			note(fmt.Sprintf("%s is left out, since it %v", f, err))
		}
		return parsed
	}
	d.DeactivatedAt, d.LastUsedAt = moment(fieldDeactivated), moment(fieldLastUsed)
	d.TokenRefreshedAt, d.CreatedAt = moment(fieldRefreshed), moment(fieldCreated)
	var errs [2]error
	d.QuietStart, errs[0] = c.timeOfDay(fieldQuietStart)
	d.QuietEnd, errs[1] = c.timeOfDay(fieldQuietEnd)
	// A token of unknown age counts as old, so that any 410 from APNs retires it.
	d.TokenRefreshedAt = cmp.Or(d.TokenRefreshedAt, d.CreatedAt, time.Unix(0, 0).UTC())
	if now := time.Now(); d.TokenRefreshedAt.After(now) {
		d.TokenRefreshedAt = now
	}
	return cmp.Or(errs[:]...)
}

func (c *cells) timeOfDay(f field) (string, error) {
	text := strings.ToUpper(strings.Join(strings.Fields(c.values[f]), ""))
	if text == "" || text == "24:00" || text == "24:00:00" {
		return text, nil
	}
	for _, layout := range []string{"15:04:05", "15:04", "3:04:05PM", "3:04PM", "3PM"} {
		if parsed, err := time.Parse(layout, text); err == nil {
			return parsed.Format("15:04:05.999999"), nil
		}
	}
	return "", fmt.Errorf("%s is not a time of day: write it as 22:00", f)
}
