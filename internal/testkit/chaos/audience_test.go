//go:build unix

package chaos

import (
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
)

const (
	// deviceResults has each device's token as d.device_token, and its result as r.
	deviceResults = ` FROM push_campaigns c, push_campaign_results(c.id) r JOIN push_devices d ON d.id = r.push_device_id `

	devicesInFlightSQL = `SELECT d.device_token, true` + deviceResults + `WHERE c.finished_at IS NULL AND r.status = 'queued'`
)

func isDead(token string) bool { return strings.HasPrefix(token, "dead") }

// addAudience registers devices of both providers, 2 in 50 of them dead. They get an
// app of their own, so that each token is reached by one campaign. It returns the
// id of that app, which is also to be the campaign's.
func (w *world) addAudience(devices int) string {
	w.Helper()
	id := uuid.NewString()
	w.db.MustExec(w, `INSERT INTO push_devices (app_id, platform, device_token)
		SELECT $3, platform, CASE WHEN n % 50 < 2 THEN 'dead' ELSE 'cafe' END
			|| CASE platform WHEN 'ios' THEN lpad(to_hex(n), 60, '0') ELSE ':' || n END
		FROM generate_series($1::integer + 1, $1 + $2::integer) n, LATERAL (SELECT `+mixed+`::text AS platform) p`, w.devices, devices, id)
	w.devices += devices
	return id
}

// insertCampaign takes a rate of zero for no limit.
func (w *world) insertCampaign(id string, rate int) {
	w.Helper()
	w.db.MustExec(w, `INSERT INTO push_campaigns (id, app_id, everyone, title, rate_limit)
		VALUES ($1::text::uuid, $1, true, 'Hi', nullif($2, 0))`, id, rate)
}

// loadCampaign starts a campaign, and returns at a random point of its delivery.
func (w *world) loadCampaign(devices int) (id string) {
	w.Helper()
	id = w.addAudience(devices)
	before := w.seen.requestCount()
	w.insertCampaign(id, 0)
	w.must(w.seen.await(w.ctx, before+1+w.random.IntN(devices/4)))
	return id
}

// setStatus leaves alone a campaign that has ended, since pending would re-queue its failures.
func (w *world) setStatus(id, status string) {
	w.Helper()
	w.db.MustExec(w, `UPDATE push_campaigns SET status = $2 WHERE id = $1 AND finished_at IS NULL`, id, status)
}

// expectTrueResults waits for every campaign's end. Each device must have one result,
// which agrees with the simulators, and the progress view must add them up. It returns
// the tokens that were accepted more than once.
func (w *world) expectTrueResults() (repeats map[string][]time.Time) {
	w.Helper()
	w.await(`SELECT NOT EXISTS (SELECT FROM push_campaigns WHERE finished_at IS NULL)`)
	// A device with two results shows them both, and so matches no case below.
	results := byToken[string](w, `SELECT d.device_token, string_agg(concat_ws(' ', r.status,
		CASE WHEN r.status = 'cancelled' THEN 'with a campaign that is ' || c.status ELSE r.error_code END,
		CASE WHEN NOT d.is_active THEN 'inactive' END), ', ')`+deviceResults+`GROUP BY 1`)
	if len(results) != w.devices {
		w.Fatalf("%d of %d devices have a result", len(results), w.devices)
	}

	accepted, totals := w.seen.acceptances(), map[string]int{}
	repeats = map[string][]time.Time{}
	for token, result := range results {
		want := "cancelled with a campaign that is cancelled"
		switch {
		case len(accepted[token]) > 0:
			want = "delivered"
		case isDead(token) && w.seen.hasSeen(token):
			want = "failed unregistered inactive"
		}
		if result != want {
			w.Fatalf("%s is stored as %q, and by the simulators should be %q", token, result, want)
		}
		if totals[result]++; len(accepted[token]) > 1 {
			repeats[token] = accepted[token]
		}
	}
	if tokens := w.seen.repeatsWithAnotherID(); len(tokens) > 0 {
		w.Errorf("%d pushes came again with another apns-id, such as the one to %s", len(tokens), tokens[0])
	}
	w.expectExactProgress()
	w.Logf("%d devices: %v; %d repeated", w.devices, totals, len(repeats))
	return repeats
}

func (w *world) expectExactProgress() {
	w.Helper()
	shown := byToken[string](w, `SELECT id::text, concat_ws(' ', delivered, failed, skipped, cancelled, waiting) FROM push_campaign_progress`)
	counted := byToken[string](w, `SELECT c.id::text, concat_ws(' ', count(*) FILTER (WHERE r.status = 'delivered'),
			count(*) FILTER (WHERE r.status = 'failed'), count(*) FILTER (WHERE r.status IN ('skipped', 'cancelled')),
			count(*) FILTER (WHERE r.status = 'cancelled'), 0)
		FROM push_campaigns c LEFT JOIN push_campaign_results(c.id) r ON true GROUP BY 1`)
	if fmt.Sprint(shown) != fmt.Sprint(counted) {
		w.Errorf("the progress view has\n%v\nand the results add up to\n%v", shown, counted)
	}
}

func (w *world) expectEachDeviceReachedOnce() {
	w.Helper()
	if repeats := w.expectTrueResults(); len(repeats) > 0 {
		w.Errorf("%d devices got the push again", len(repeats))
	}
}
