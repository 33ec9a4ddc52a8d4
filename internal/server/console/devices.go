package console

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

var deviceStates = []string{"active", "inactive"}

// deviceTable is what the template "devices" shows.
type deviceTable struct {
	Devices []query.Device
	// User is the one whose page this is, and Back is that page.
	User, Back string
}

type devicesPage struct {
	query.DeviceFilter
	Providers []outbox.Provider
	States    []string
	// Apps are suggestions: a device may have any other.
	Apps    []string
	Devices []query.Device
	// Next is the After of the next page, if there is one.
	Next string
}

func (p devicesPage) Narrowed() bool { return p.App+p.Provider+p.State != "" }

// Link leads to the page that follows a device.
func (p devicesPage) Link(after string) string {
	return link("devices", "app", p.App, "provider", p.Provider, "state", p.State, "after", after)
}

func (p devicesPage) Table() deviceTable {
	return deviceTable{Devices: p.Devices, Back: p.Link(p.After)}
}

func (c *console) listDevices(w http.ResponseWriter, r *http.Request) error {
	page := devicesPage{Providers: providers, States: deviceStates, DeviceFilter: query.DeviceFilter{
		App: strings.TrimSpace(r.Form.Get("app")), Provider: r.Form.Get("provider"), State: r.Form.Get("state"),
		After: r.Form.Get("after"), Limit: pageSize + 1,
	}}
	switch {
	case !emptyOrAmong(outbox.Provider(page.Provider), providers) || !emptyOrAmong(page.State, deviceStates):
		return badRequest("It names an unknown provider or state. Pick one from the list of devices.")
	case page.After != "" && !uuidShape.MatchString(page.After):
		return errNoPage
	}
	if err := c.read(r, page.read); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, devicesView, "Devices", page)
}

func (p *devicesPage) read(ctx context.Context, tx query.Tx) error {
	lanes, err := query.Lanes(ctx, tx)
	if err != nil {
		return err
	}
	p.Apps = appsOf(lanes)
	if p.Devices, err = query.ListDevices(ctx, tx, p.DeviceFilter); len(p.Devices) > pageSize {
		p.Devices, p.Next = p.Devices[:pageSize], p.Devices[pageSize-1].ID
	}
	return err
}

func emptyOrAmong[T ~string](value T, choices []T) bool {
	return value == "" || slices.Contains(choices, value)
}
