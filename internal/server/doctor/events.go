package doctor

import (
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/apps"
)

// Events checks that each app's events can be signed, and that their URL can be reached.
func Events(ctx context.Context, cfg config.Config, kinds []channel.Kind) []Finding {
	findings := make([]Finding, len(cfg.Apps))
	var checks errgroup.Group
	checks.SetLimit(checksAtOnce)
	for i, app := range cfg.Apps {
		// An app without a channel gets no events, as when the top level only holds what the entries share.
		if app.Events.URL == "" || !hasChannel(cfg, app, kinds) {
			continue
		}
		var types []string
		for _, wanted := range app.Events.Types {
			types = append(types, string(wanted))
		}
		subject := "events"
		if !cfg.CatchAll {
			subject += " of " + app.ID
		}
		checks.Go(func() error {
			findings[i] = Finding{subject, OK, "the URL's server takes connections; no event was sent. It gets " + strings.Join(types, ", ")}
			if err := apps.ReachEventsURL(ctx, cfg, app); err != nil {
				findings[i] = failed(subject, err)
			}
			return nil
		})
	}
	_ = checks.Wait() // Each failure is a finding.
	return slices.DeleteFunc(findings, func(f Finding) bool { return f == Finding{} })
}

// hasChannel counts one that does not open.
func hasChannel(cfg config.Config, app config.App, kinds []channel.Kind) bool {
	cfg.Apps = []config.App{app}
	set, err := apps.Open(cfg, kinds, nil)
	if err != nil {
		return true
	}
	defer set.Close()
	return len(set.Apps()) > 0
}
