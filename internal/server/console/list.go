package console

import (
	"context"
	"net/http"
	"slices"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	pageSize = 50
	maxPages = query.MaxListed / pageSize
)

type pushesPage struct {
	filter
	Statuses  []outbox.Status
	Providers []outbox.Provider
	// Apps are suggestions: a row may have any other.
	Apps      []string
	Devices   []query.Device
	Campaigns userCampaigns
	Choices   []choices
	Pushes    []push
	// Latest is the recipient's last push, with its children.
	Latest  *family
	HasNext bool
	// Truncated means that there are rows which this list does not reach.
	Truncated bool
	// FurtherLink leads on from where the list stopped.
	FurtherLink string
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
	case p.Campaign != "":
		return "Rows of a campaign"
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
	page := pushesPage{Statuses: statuses, Providers: rowProviders}
	if page.filter, err = readFilter(r.Form); err != nil {
		return err
	}
	if err := c.read(r, page.read); err != nil {
		return err
	}
	// This search is the page's dearest, and the script does not refresh its result.
	if page.User != "" && page.Page == 1 && r.Header.Get(refreshHeader) == "" {
		page.Campaigns = c.readUserCampaigns(r, page.Filter, page.Devices)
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
	if p.User != "" {
		if p.Choices, err = readChoices(ctx, tx, p.Filter, p.Devices); err != nil {
			return err
		}
	}
	found, err := query.FindPushes(ctx, tx, p.Filter, p.Devices)
	if err != nil {
		return err
	}
	ids := found.IDs
	p.HasNext = len(ids) > p.Page*pageSize
	p.Truncated = found.Truncated && (p.ForRecipient() || !p.HasNext)
	if !p.HasNext && !found.Further.IsZero() {
		p.FurtherLink = p.link(1, found.Further)
	}
	ids = ids[min((p.Page-1)*pageSize, len(ids)):min(p.Page*pageSize, len(ids))]
	if p.Pushes, err = readPushes(ctx, tx, lanes, ids...); err != nil {
		return err
	}
	if p.ForRecipient() && p.Page == 1 && p.onlyByApp() && len(p.Pushes) > 0 {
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

func (p pushesPage) DeviceTable() deviceTable { return deviceTable{p.Devices, p.User, p.Link(0)} }
