// Package doctor checks what a relay depends on, without delivering anything.
package doctor

import (
	"context"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/apps"
)

const (
	checkTimeout  = 20 * time.Second
	checksAtOnce  = 8
	expiryWarning = 30 * 24 * time.Hour
)

// Verdict says how a check ended.
type Verdict string

// The verdicts. A relay works despite a warning.
const (
	OK      Verdict = "ok"
	Warning Verdict = "warning"
	Failed  Verdict = "FAILED"
)

// Finding is the result of one check. Unless it is OK, Text includes the remedy.
type Finding struct {
	Subject string
	Verdict Verdict
	Text    string
}

func failed(subject string, err error) Finding { return Finding{subject, Failed, err.Error()} }

// Channels asks each provider about each app's credentials. It opens them one by
// one, so that a bad key hides no other.
func Channels(ctx context.Context, cfg config.Config, kinds []channel.Kind) []Finding {
	none, err := apps.Open(cfg, nil, nil)
	if err != nil {
		return []Finding{failed("channels", err)}
	}
	none.Close()

	findings := make([]Finding, len(cfg.Apps)*len(kinds))
	var checks errgroup.Group
	checks.SetLimit(checksAtOnce)
	for i, app := range cfg.Apps {
		for j, kind := range kinds {
			checks.Go(func() error {
				findings[i*len(kinds)+j] = checkChannel(ctx, cfg, app, kind)
				return nil
			})
		}
	}
	_ = checks.Wait() // Each failure is a finding.
	return slices.DeleteFunc(findings, func(f Finding) bool { return f == Finding{} })
}

// checkChannel finds nothing if the app has no credentials of the kind.
func checkChannel(ctx context.Context, cfg config.Config, app config.App, kind channel.Kind) Finding {
	subject := string(kind.Provider)
	if !cfg.CatchAll {
		subject += " of " + app.ID
	}
	app.Events = config.Events{} // They have a check of their own.
	cfg.Apps = []config.App{app}
	set, err := apps.Open(cfg, []channel.Kind{kind}, nil)
	if err != nil {
		return failed(subject, err)
	}
	defer set.Close()
	if len(set.Apps()) == 0 {
		return Finding{}
	}

	route := set.Apps()[0].Routes[kind.Provider]
	ctx, cancel := context.WithTimeout(ctx, checkTimeout)
	defer cancel()
	text, err := route.Check(ctx)
	if err != nil {
		return failed(subject, err)
	}
	if expiry := route.CertificateExpiry; !expiry.IsZero() && time.Until(expiry) < expiryWarning {
		return Finding{subject, Warning, fmt.Sprintf("the certificate ends on %s: renew it and replace the file; %s", expiry.Format(time.DateOnly), text)}
	}
	return Finding{subject, OK, text}
}
