package console

import (
	"cmp"
	"context"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/query"
)

// maxChoices bounds the apps for which a user's page has a form.
const maxChoices = 10

var choiceColumns = []string{"locale", "time_zone", "quiet_start", "quiet_end"}

// choices is a user's row of push_users in one app, or the lack of one.
type choices struct {
	App, User string
	// Values has the choiceColumns.
	Values     query.Values
	Categories map[string]bool
	// QuietUntil is set while the quiet hours last.
	QuietUntil query.Timestamp
}

func (c choices) CategoriesOff() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(c.Categories)), func(name string) bool { return c.Categories[name] })
}

func (c choices) AreNone() bool {
	return c.Values["locale"]+c.Values["time_zone"]+c.Values["quiet_start"] == "" && len(c.CategoriesOff()) == 0
}

// readChoices gives those that are stored, and empty ones for the other apps of the user's devices.
func readChoices(ctx context.Context, tx query.Tx, f query.Filter, devices []query.Device) (all []choices, err error) {
	users, err := query.Users(ctx, tx, f.User, f.App)
	if err != nil {
		return nil, err
	}
	for _, u := range users[:min(len(users), maxChoices)] {
		c := choices{App: u.AppID, User: u.UserID, Values: query.Values{}, Categories: u.CategoryPreferences}
		for i, value := range []*string{u.Locale, u.TimeZone, u.QuietStart, u.QuietEnd} {
			if value != nil && strings.HasPrefix(choiceColumns[i], "quiet") {
				c.Values[choiceColumns[i]] = strings.TrimSuffix(*value, ":00")
			} else if value != nil {
				c.Values[choiceColumns[i]] = *value
			}
		}
		if c.QuietUntil, err = query.QuietUntil(ctx, tx, u); err != nil {
			return nil, err
		}
		all = append(all, c)
	}
	for _, d := range devices {
		if d.User == f.User && len(all) < maxChoices && !slices.ContainsFunc(all, func(c choices) bool { return c.App == d.App }) {
			all = append(all, choices{App: d.App, User: f.User})
		}
	}
	if len(all) == 0 {
		all = []choices{{App: cmp.Or(f.App, "default"), User: f.User}}
	}
	return all, nil
}

// saveChoices writes only what the visitor changed, so that a page which has
// been open for long does not undo what the user has chosen since.
func (c *console) saveChoices(w http.ResponseWriter, r *http.Request) error {
	form := r.PostForm
	change := query.UserChange{
		AppID: cmp.Or(form.Get("app"), "default"), UserID: form.Get("user"), Columns: query.Values{}, Categories: map[string]bool{}, Typed: true,
	}
	for _, name := range choiceColumns {
		if value := strings.TrimSpace(form.Get(name)); value != form.Get("was_"+name) {
			change.Columns[name] = value
		}
	}
	for _, category := range form["was_off"] {
		if !slices.Contains(form["off"], category) {
			change.Categories[category] = true
		}
	}
	for category := range strings.SplitSeq(form.Get("turn_off"), ",") {
		if category = strings.TrimSpace(category); category != "" {
			change.Categories[category] = false
		}
	}
	_, err := query.SaveUser(r.Context(), c.pool, change)
	if rule := query.BrokenRule(err); rule != "" {
		return &problem{http.StatusBadRequest, "The choices were not saved", sentence(rule) + " Go back and correct it."}
	}
	if err != nil {
		return err
	}
	c.logger.Info("console: change a user's choices", "app", change.AppID)
	return redirect(w, r, link("pushes", "user", change.UserID, "done", "choices"))
}
