package console

import (
	"cmp"
	"context"
	"net/http"
	"slices"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

// userCampaigns is what the latest campaigns did on a user's devices.
type userCampaigns struct {
	Results []userResult
	// Truncated is as in [query.UserResults]. Unread means that the search failed.
	Truncated, Unread bool
}

type userResult struct {
	query.UserResult
	// Device is empty if it has been deleted, or has gone to another user.
	Device query.Device
}

func (r userResult) Why() string { return remedy(outbox.Code(orEmpty(r.ErrorCode))) }

// readUserCampaigns has a transaction of its own, so that the rest of the page shows even if it times out.
func (c *console) readUserCampaigns(r *http.Request, f query.Filter, devices []query.Device) userCampaigns {
	apps := []string{cmp.Or(f.App, "default")}
	for _, device := range devices {
		apps = append(apps, device.App)
	}
	var found query.UserResults
	if err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		found, err = query.CampaignsOfUser(ctx, tx, apps, f.User, pageSize)
		return err
	}); err != nil {
		c.logger.Warn("console: cannot search the campaigns for a user", "error", err)
		return userCampaigns{Unread: true}
	}
	campaigns := userCampaigns{Truncated: found.Truncated}
	for _, result := range found.Results {
		shown := userResult{UserResult: result}
		if i := slices.IndexFunc(devices, func(d query.Device) bool { return d.ID == result.DeviceID }); i >= 0 {
			shown.Device = devices[i]
		}
		campaigns.Results = append(campaigns.Results, shown)
	}
	return campaigns
}
