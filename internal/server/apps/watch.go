package apps

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/internal/config"
)

const (
	checkInterval = time.Second
	// closeMargin covers a claim that was under way during the reload, whose
	// lease starts a little later.
	closeMargin = 5 * time.Second
)

type watcher struct {
	// started has the settings that the process runs with.
	started config.Config
	current *Set
	load    func() (config.Config, error)
	apply   func(*Set)

	// tried is what the files held at the last reload, good or bad.
	tried snapshot
	// reported holds the inputs of the channels that failed at the last reload.
	reported     map[report]bool
	needsRestart []string
}

type report struct {
	app, message string
	inputs       digest
}

// Watch reloads on a signal, and when the config file, the CA file or a key
// file changes, until ctx ends. It calls apply with each set that differs from
// the one before; once apply returns, no new claim may use the older set.
// Whatever fails to load or open is logged, and what was in use stays in use.
func (s *Set) Watch(ctx context.Context, reload <-chan os.Signal, load func() (config.Config, error), apply func(*Set)) {
	w := &watcher{started: s.config, current: s, load: load, apply: apply, tried: s.files}
	ticker := time.NewTicker(checkInterval)
	defer ticker.Stop()
	last := s.files
	for {
		select {
		case <-ctx.Done():
			return
		case <-reload:
			w.reload(w.tried.again())
		case <-ticker.C:
			// Waiting for two equal looks keeps a half-written file from being read.
			now := w.tried.again()
			if !maps.Equal(now, w.tried) && maps.Equal(now, last) {
				w.reload(now)
			}
			last = now
		}
		w.current.warnOfExpiry()
	}
}

func (w *watcher) reload(now snapshot) {
	old, logger := w.current, w.current.logger
	w.tried = now
	next, failures, err := w.prepare()
	if err != nil {
		logger.Error("reload refused, the settings in use stay", "error", err)
		return
	}
	w.reportOnce(failures)
	if names := w.started.NeedsRestart(next.config); !slices.Equal(names, w.needsRestart) {
		if w.needsRestart = names; len(names) > 0 {
			logger.Warn("changed settings take effect only after a restart", "settings", names)
		}
	}

	w.current = next
	if !next.sameAs(old) {
		w.apply(next)
	}
	replaced := old.channelsNotIn(next)
	for _, c := range replaced {
		next.keeper.closeAfter(c, w.started.Lease+closeMargin)
	}
	logger.Info("settings reloaded", "apps", len(next.apps),
		"opened", len(next.channelsNotIn(old)), "retired", len(replaced), "refused", len(failures))
}

func (w *watcher) prepare() (*Set, []failure, error) {
	cfg, err := w.load()
	if err != nil {
		return nil, nil, err
	}
	files := watchedFiles(cfg, w.current.kinds)
	w.tried = files
	if cfg.FileSum == sha256.Sum256(nil) && cfg.FileSum != w.current.config.FileSum {
		// A shell's > empties the file, however long its writer then takes.
		return nil, nil, fmt.Errorf("%s is empty", cfg.File)
	}
	env, err := newEnv(cfg)
	if err != nil {
		return nil, nil, err
	}
	next, failures := w.current.successor(cfg, env, files)
	if len(next.apps) == 0 && len(w.current.apps) > 0 {
		// This is far likelier an accident than a wish to fail every row.
		problems := []error{errors.New("the new settings leave no working credentials at all")}
		for _, f := range failures {
			problems = append(problems, f.err)
		}
		return nil, nil, errors.Join(problems...)
	}
	if err := next.checkEvents(); err != nil {
		for _, unused := range next.channelsNotIn(w.current) {
			next.keeper.closeAfter(unused, 0)
		}
		return nil, nil, err
	}
	return next, failures, nil
}

func (w *watcher) reportOnce(failures []failure) {
	reported := map[report]bool{}
	for _, f := range failures {
		key := report{app: f.app, message: f.err.Error(), inputs: f.inputs}
		reported[key] = true
		switch {
		case w.reported[key]:
		case f.kept:
			w.current.logger.Error("new credentials refused, the old ones stay in use", "app", f.app, "error", f.err)
		default:
			w.current.logger.Error("new credentials refused, so their rows fail as not_configured", "app", f.app, "error", f.err)
		}
	}
	w.reported = reported
}
