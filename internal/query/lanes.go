package query

import (
	"context"
	"fmt"
	"slices"
)

// Lane is a lane in the worst state that any running relay reports for it.
type Lane struct {
	App, Provider, Environment, Host string
	// State is "held", "ramping" or "open".
	State, Code, Reason string
	Since               Timestamp
}

// Held reports whether the lane's rows are made to wait.
func (l Lane) Held() bool { return l.State == "held" }

// Lanes lists up to MaxQueues lanes, the held ones first.
func Lanes(ctx context.Context, tx Tx) ([]Lane, error) {
	lanes, err := collect[Lane](ctx, tx, `
		SELECT app_id, provider, coalesce(environment, ''), coalesce(host, ''),
			state, coalesce(error_code, ''), coalesce(reason, ''), since
		FROM (
			SELECT DISTINCT ON (app_id, provider, environment, host) *,
				array_position('{held,ramping,open}', state) AS rank
			FROM push_lanes ORDER BY app_id, provider, environment, host, rank, since) worst
		ORDER BY rank, app_id, provider, environment, host LIMIT $1`, MaxQueues)
	if err != nil {
		return nil, fmt.Errorf("list the lanes: %w", err)
	}
	return lanes, nil
}

// HeldFor picks the held lanes that serve an app. Lanes go by the app whose
// credentials they use, which is "default" for an app that has none of its own.
func HeldFor(lanes []Lane, app string) (held []Lane) {
	if !slices.ContainsFunc(lanes, func(lane Lane) bool { return lane.App == app }) {
		app = "default"
	}
	for _, lane := range lanes {
		if lane.Held() && lane.App == app {
			held = append(held, lane)
		}
	}
	return held
}
