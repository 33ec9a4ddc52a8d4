package apps

import (
	"context"
	"errors"
	"net/netip"

	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/internal/transport/netguard"
	"github.com/pushrelay/pushrelay/outbox"
)

// checkEvents refuses events that no channel could sign. It warns of a URL that shows by
// its spelling that it will be blocked.
func (s *Set) checkEvents() error {
	for _, app := range s.config.Apps {
		if app.Events.URL == "" || s.routes(app.ID) == nil {
			continue
		}
		guard, err := eventsGuard(s.config, app)
		if err != nil {
			return err
		}
		target, err := httppost.ParseURL(app.Events.URL)
		if err != nil {
			return err
		}
		address, _ := netip.ParseAddr(target.Hostname())
		blocked := address.IsValid() && !guard.Allows(address)
		if target.Hostname() == "localhost" {
			blocked = !guard.Allows(netip.MustParseAddr("127.0.0.1")) && !guard.Allows(netip.IPv6Loopback())
		}
		if blocked {
			s.logger.Warn("the events URL is no public address, so events will fail: add its range to PUSH_WEBHOOK_ALLOW_NETWORKS",
				"app", app.ID, "host", target.Hostname())
		}
	}
	return nil
}

func eventsGuard(cfg config.Config, app config.App) (netguard.Guard, error) {
	signer, err := cfg.EventsSigner(app)
	return netguard.Guard{Allow: cfg.NetworksOf(signer.Channels[outbox.ProviderWebhook])}, err
}

// ReachEventsURL connects to an app's events URL as a send would, and sends nothing. Its
// error includes the remedy.
func ReachEventsURL(ctx context.Context, cfg config.Config, app config.App) error {
	guard, guardErr := eventsGuard(cfg, app)
	env, envErr := newEnv(cfg)
	target, urlErr := httppost.ParseURL(app.Events.URL)
	if err := errors.Join(guardErr, envErr, urlErr); err != nil {
		return err
	}
	if err := httppost.Guarded(env.RootCAs, guard).Reach(ctx, target); err != nil {
		result, _ := httppost.Failed(outbox.ProviderWebhook, err) // No request was made, so there is a result.
		return errors.New(result.Reason)
	}
	return nil
}
