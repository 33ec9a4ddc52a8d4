package console

import (
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	pageSize = 50
	maxPages = query.MaxListed / pageSize
)

var statuses = []outbox.Status{
	outbox.StatusPending, outbox.StatusQueued, outbox.StatusRetrying, outbox.StatusDelivered,
	outbox.StatusFailed, outbox.StatusSkipped, outbox.StatusCancelled,
}

// filter is what a list was asked for. With a user or a token, the list is that
// recipient's page.
type filter struct {
	query.Filter
	Page int
}

func readFilter(form url.Values) (filter, error) {
	f := filter{Filter: query.Filter{User: form.Get("user"), App: strings.TrimSpace(form.Get("app")), Status: outbox.Status(form.Get("status")), Code: form.Get("code")}}
	if f.Status != "" && !slices.Contains(statuses, f.Status) {
		return f, badRequest("It names an unknown status. Pick one from the list of pushes.")
	}
	if token := form.Get("token"); token != "" {
		f.Digests = strings.Split(token, ",")
	}
	if len(f.Digests) > 2 || slices.ContainsFunc(f.Digests, func(digest string) bool { return !uuidShape.MatchString(digest) }) {
		return f, badRequest("To look a token up, put it in the search box.")
	}
	page, _ := strconv.Atoi(form.Get("page"))
	f.Page = min(max(page, 1), maxPages)
	return f, nil
}

func (f filter) Token() string { return strings.Join(f.Digests, ",") }

// Link leads to the page that is so many further on.
func (f filter) Link(further int) string {
	return link("pushes", "user", f.User, "token", f.Token(), "app", f.App, "status", string(f.Status), "code", f.Code,
		"page", strconv.Itoa(f.Page+further))
}

type pushesPage struct {
	filter
	Statuses []outbox.Status
	// Apps are suggestions: a row may have any other.
	Apps    []string
	Devices []query.Device
	Pushes  []push
	// Latest is the recipient's last push, with its children.
	Latest  *family
	HasNext bool
	// Truncated means that there are rows which this list does not reach.
	Truncated bool
}

type family struct {
	Push     push
	Children []push
}

// Unreachable reports whether a push to the user would find no device.
func (p pushesPage) Unreachable() bool {
	return p.User != "" && !slices.ContainsFunc(p.Devices, func(d query.Device) bool { return d.Active })
}

func (p pushesPage) Heading() string {
	switch {
	case p.User != "":
		return "User " + display.Clip(p.User, 100)
	case !p.ForRecipient():
		return "Pushes"
	case len(p.Devices) > 0:
		return "Token " + p.Devices[0].Token
	case len(p.Pushes) > 0:
		return "Token " + p.Pushes[0].Token
	}
	return "Token"
}

func (c *console) listPushes(w http.ResponseWriter, r *http.Request) (err error) {
	page := pushesPage{Statuses: statuses}
	if page.filter, err = readFilter(r.Form); err != nil {
		return err
	}
	if err := c.read(r, page.read); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, pushesView, page.Heading(), page)
}

func (p *pushesPage) read(ctx context.Context, tx query.Tx) error {
	lanes, err := query.Lanes(ctx, tx)
	if err != nil {
		return err
	}
	p.Apps = appsOf(lanes)
	if p.ForRecipient() {
		if p.Devices, err = query.RecipientDevices(ctx, tx, p.Filter); err != nil {
			return err
		}
	}
	ids, truncated, err := query.FindPushes(ctx, tx, p.Filter, p.Devices)
	if err != nil {
		return err
	}
	p.HasNext = len(ids) > p.Page*pageSize
	p.Truncated = truncated && (p.ForRecipient() || !p.HasNext)
	ids = ids[min((p.Page-1)*pageSize, len(ids)):min(p.Page*pageSize, len(ids))]
	if p.Pushes, err = readPushes(ctx, tx, lanes, ids...); err != nil {
		return err
	}
	if p.ForRecipient() && p.Page == 1 && p.Status == "" && p.Code == "" && len(p.Pushes) > 0 {
		p.Latest = &family{Push: p.Pushes[0]}
		p.Latest.Children, err = readChildren(ctx, tx, lanes, p.Latest.Push)
	}
	return err
}

func appsOf(lanes []query.Lane) (apps []string) {
	for _, lane := range lanes {
		apps = append(apps, lane.App)
	}
	slices.Sort(apps)
	return slices.Compact(apps)
}

// TestApp is the app in which a test push would reach the user.
func (p pushesPage) TestApp() string {
	if len(p.Devices) > 0 {
		return p.Devices[0].App
	}
	return p.App
}

func (p pushesPage) MoreDevices() bool { return len(p.Devices) == query.MaxDevices }
