package relay

import (
	"cmp"
	"fmt"
	"time"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/content"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/lane"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/schedule"
)

var expired = push.Failed(outbox.CodeExpired, "expires_at passed before the push could be sent")

func hasExpired(p *push.Push) bool {
	return !p.Message.ExpiresAt.IsZero() && !p.Message.ExpiresAt.After(p.Lease.At)
}

func unlisted(app string) push.Verdict {
	return push.Failed(outbox.CodeNotConfigured, fmt.Sprintf("app %.80q has no credentials: add it to the apps list, or fix the app_id", app))
}

// screen completes a claimed push's address and content. It returns false, with the
// push's verdict set, if the push is not to be sent on this turn.
func screen(routes *routeTable, turn *schedule.Turn, renderer *content.Renderer, p *push.Push) bool {
	m, d := &p.Message, &p.Device
	home := resolve(p)
	p.App = routes.serving(m.AppID)
	route := routes.find(m.AppID, m.Provider)

	switch {
	case p.Campaign != nil && p.Campaign.Stopped:
		p.Verdict = push.Verdict{Status: outbox.StatusCancelled}
	case hasExpired(p):
		p.Verdict = expired
	case p.Campaign != nil && p.Campaign.Paused:
		p.Verdict = push.PutOff(time.Time{}, "the campaign is not running")
	case p.FollowsDevice && !d.Found():
		p.Verdict = push.Skipped(outbox.CodeDeviceInactive, "the device has been deleted")
	case p.Size > push.MaxContentBytes:
		p.Verdict = content.TooLarge(p.Size)
	case d.Found() && !d.Active:
		p.Verdict = push.Skipped(outbox.CodeDeviceInactive, "the device is deactivated: it gets pushes again once it registers")
	case d.Found() && !d.RightUser:
		p.Verdict = push.Skipped(outbox.CodeDeviceInactive, "the device is no longer this user's")
	case d.OptedOutBy != "":
		p.Verdict = push.Skipped(outbox.CodeOptedOut, "the "+d.OptedOutBy+" has turned off this category")
	case p.TokenProblem != "" && !d.Found():
		p.Verdict = push.Failed(outbox.CodeInvalidToken, p.TokenProblem)
	case p.App == "":
		p.Verdict = unlisted(m.AppID)
	case m.Provider == "":
		p.Verdict = push.Failed(outbox.CodeInvalidToken,
			"device_token is not registered, so its platform is unknown: set platform, or register the device")
	case route == nil:
		p.Verdict = push.Failed(outbox.CodeNotConfigured, fmt.Sprintf(
			"%s is not configured for app %.80q: give the relay its credentials, then re-queue the row", m.Provider, m.AppID))
	case turn.Lane == nil || route.laneKey(home) != turn.Key:
		// The device was registered or changed after the push was filed.
		p.Verdict = push.Verdict{Due: p.Due, Refile: home.Column()}
	case !renderer.Fill(p):
	case d.QuietBy != "" && !content.Silent(*m):
		p.Verdict = quiet(d)
	case turn.Permit.Purpose == lane.Fail:
		p.Verdict = push.Failed(turn.Permit.Code, turn.Permit.Reason)
	case route.digester != nil && !p.HasRow():
		p.Verdict = push.Verdict{Due: p.Due, NeedsRow: true}
	default:
		m.Environment = turn.Key.Environment
		return true
	}
	return false
}

func quiet(d *push.Device) push.Verdict {
	if d.QuietUntil.IsZero() {
		return push.Skipped(outbox.CodeOptedOut, "the "+d.QuietBy+"'s quiet hours last all day")
	}
	return push.PutOff(d.QuietUntil, "waiting for the end of the "+d.QuietBy+"'s quiet hours")
}

// resolve fills in what the push leaves to its device, and returns where it should be filed.
func resolve(p *push.Push) push.Destination {
	m, d := &p.Message, &p.Device
	switch {
	case p.FollowsDevice && d.Found():
		m.Platform, m.Provider, m.Environment = d.Platform, d.Provider, cmp.Or(d.Environment, m.Environment)
	case p.TokenDigest == push.ID{} && p.TokenProblem == "":
		if p.Filed.Provider != push.Users {
			m.Provider = p.Filed.Provider // A topic, a condition or a channel.
		}
	case m.Provider == "" && d.Found() && cmp.Or(m.Platform, d.Platform) == d.Platform:
		m.Provider = d.Provider
	case m.Provider == "":
		m.Provider = defaultProvider(m.Platform)
	}
	if d.Found() && d.Provider != m.Provider {
		*d = push.Device{} // The same text, but another provider's address.
	}
	m.Platform, m.Environment = cmp.Or(m.Platform, d.Platform), cmp.Or(m.Environment, d.Environment)

	home := push.Destination{Provider: m.Provider, Environment: m.Environment, Host: p.Filed.Host, App: p.Filed.App}
	if d.Found() {
		home.Host = d.Host
	}
	return home
}

// planFanOut is a [store.Planner].
func (c *claimer) planFanOut(routes *routeTable, p *push.Push) (tokenKind string) {
	p.App, tokenKind = routes.serving(p.Message.AppID), content.AlertTokens
	if p.RawHeaders != nil || p.Message.Payload != nil {
		c.guard.run(p.Message.ID, func() { tokenKind = content.TokenKind(p) })
	}
	switch {
	case p.App == "":
		p.Verdict = unlisted(p.Message.AppID)
	case p.Size > push.MaxContentBytes:
		p.Verdict = content.TooLarge(p.Size)
	case hasExpired(p):
		p.Verdict = expired
	case tokenKind == content.AlertTokens:
		p.Verdict = push.Skipped(outbox.CodeNoDevices, "the user has no active device for this push: register one, then re-queue the row")
		return tokenKind
	default:
		p.Verdict = push.Skipped(outbox.CodeNoDevices,
			fmt.Sprintf("the user has no active device with token_kind %q: register one, then re-queue the row", tokenKind))
		return tokenKind
	}
	return ""
}

// planCampaign returns no token_kind, and sets the verdict, if the campaign can reach nobody.
func (c *claimer) planCampaign(routes *routeTable, common *push.Push) (tokenKind string, err error) {
	if routes.serving(common.Message.AppID) == "" {
		common.Verdict = unlisted(common.Message.AppID)
		return "", nil
	}
	renderer, err := c.templates.Renderer([]*push.Push{common})
	if err != nil {
		return "", err
	}
	return c.checkCampaign(common, renderer), nil
}

func (c *claimer) checkCampaign(common *push.Push, renderer *content.Renderer) (tokenKind string) {
	survived := c.guard.run(push.Text(common.Campaign.ID), func() {
		if renderer.Check(common) {
			tokenKind = content.TokenKind(common)
		}
	})
	if !survived {
		common.Verdict = push.Failed(outbox.CodeRejected, panicReason)
	}
	return tokenKind
}
