package main

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// greetings has a word for each of the locales, by which the sink knows a template's text.
var greetings = []string{"Hello", "Hallo", "Bonjour", "Привет", "こんにちは"}

// audience is count devices: from the number first on, every step-th.
type audience struct{ first, count, step int }

// campaign is a kind of campaign to time.
type campaign struct {
	registry registry
	audience audience
	// listed names the audience's users. Otherwise the campaign is for everyone in the app.
	listed bool
	app    string

	templated, tracked bool
	deadPercent        int
	delay              time.Duration
	beside             *probe
}

func campaignTrials(s sizes) []trial {
	few := min(1000, s.devices/20)
	large, tenth := registry{devices: s.devices, smallApp: few}, registry{devices: s.devices / 10, smallApp: few}
	plain := campaign{registry: large, audience: audience{0, s.devices, 1}}
	mixed, listed, templated, tracked, during := plain, plain, plain, plain, plain
	mixed.registry.platform, mixed.deadPercent, mixed.delay = halfEach, 2, 50*time.Millisecond
	listed.listed, templated.templated, tracked.tracked = true, true, true
	during.beside = &probe{priority: "normal", gap: 20 * time.Millisecond}

	fewListed := func(id string, in registry) trial {
		return campaign{registry: in, audience: audience{0, few, in.devices / max(few, 1)}, listed: true}.
			trial(id, "%d listed users among %d", few, in.devices)
	}
	smallApp := func(id string, in registry) trial {
		return campaign{registry: in, audience: audience{in.devices, few, 1}, app: "small"}.trial(id, "An app of %d beside %d", few, in.devices)
	}
	// The cases with a ratio to the baseline stand on either side of "everyone", and close to it.
	return []trial{
		baselineTrial(s),
		campaign{registry: tenth, audience: audience{0, tenth.devices, 1}}.trial("tenth", "Everyone, %d APNs devices", tenth.devices).
			compared(pushRate, baselineID),
		plain.trial("everyone", "Everyone, %d APNs devices", s.devices).compared(pushRate, baselineID, "tenth"),
		listed.trial("listed", "%d listed users", s.devices).compared(pushRate, baselineID),
		mixed.trial("mixed", "Half FCM, 2%% dead, 50 ms at the sink").compared(pushRate, "everyone"),
		templated.trial("template", "A template in %d locales", len(locales)).compared(pushRate, "everyone"),
		tracked.trial("tracked", "With receipts").compared(pushRate, "everyone"),
		during.trial("during", "Everyone, and a normal row every 20 ms"),
		fewListed("few/tenth", tenth),
		fewListed("few", large).compared(seconds, "few/tenth"),
		smallApp("small-app/tenth", tenth),
		smallApp("small-app", large).compared(seconds, "small-app/tenth"),
	}
}

func (c campaign) trial(id, label string, args ...any) trial {
	sink := SinkConfig{Delay: c.delay, DeadPercent: c.deadPercent}
	switch {
	case c.templated:
		sink.Texts = greetings
	case c.tracked:
		sink.Texts = []string{`"push_receipt":"`}
	}
	return trial{id: id, label: fmt.Sprintf(label, args...), registry: c.registry, sink: sink, measure: c.measure}
}

func (c campaign) insertSQL() string {
	users, template, payload := "NULL::text[]", "NULL", "'"+fmt.Sprintf(apnsPayload, "0000000")+"'"
	if c.listed {
		users = fmt.Sprintf(`ARRAY(SELECT (%d + n * %d)::text FROM generate_series(0, %d) n)`, c.audience.first, c.audience.step, c.audience.count-1)
	}
	if c.templated {
		template, payload = "'shipped'", `'{"aps":{"badge":1},"order":"#0000000"}'`
	}
	return fmt.Sprintf(`INSERT INTO push_campaigns (app_id, everyone, user_ids, template, vars, payload, track)
		VALUES ('%s', %t, %s, %s, CASE WHEN %t THEN '{"name": "Ada", "n": 3}'::jsonb END, %s, %t)`,
		cmp.Or(c.app, "default"), !c.listed, users, template, c.templated, payload, c.tracked)
}

func addTemplate(ctx context.Context, db *database) error {
	for i, locale := range locales {
		language, _, _ := strings.Cut(locale, "-")
		if _, err := db.Exec(ctx, `INSERT INTO push_templates (name, locale, title, body)
			VALUES ('shipped', $1, $2 || ', {name}', '{n, plural, one {# parcel arrives} other {# parcels arrive}} on Friday, by 11')`,
			language, greetings[i]); err != nil {
			return err
		}
	}
	return nil
}

func (c campaign) measure(ctx context.Context, r *rig) (figures, error) {
	if c.templated {
		if err := addTemplate(ctx, r.db); err != nil {
			return nil, err
		}
	}
	if err := r.startRelay(ctx); err != nil {
		return nil, err
	}
	f, err := job{insert: c.insertSQL(), pushes: c.audience.count, beside: c.beside, recorded: func(ctx context.Context) error {
		return r.db.await(ctx, 10*time.Millisecond, `SELECT finished_at IS NOT NULL FROM push_campaigns`)
	}}.run(ctx, r)
	if err != nil {
		return nil, err
	}
	return f, c.verify(ctx, r)
}

// verify compares the sink's counts, the results, the progress and the registry with what should have happened.
func (c campaign) verify(ctx context.Context, r *rig) error {
	want, dead := make([]uint8, c.registry.devices+c.registry.smallApp), 0
	for i := range c.audience.count {
		device := c.audience.first + i*c.audience.step
		if want[device] = 1; isDead(device, c.deadPercent) {
			dead++
		}
	}
	if err := r.stopRelay(ctx); err != nil {
		return err
	}
	if err := r.sink.verify(ctx, want, r.timed); err != nil {
		return err
	}

	var result string
	var devices []int
	var stored counts
	rows, _ := r.db.Query(ctx, `SELECT concat_ws(' ', status, error_code), array_agg(user_id::integer)
		FROM push_campaign_results((SELECT id FROM push_campaigns)) GROUP BY status, error_code`)
	if _, err := pgx.ForEachRow(rows, []any{&result, &devices}, func() error {
		for _, device := range devices { // Each user has the number of their one device.
			right := "delivered"
			if isDead(device, c.deadPercent) {
				right = "failed unregistered"
			}
			if stored.add(device); result != right {
				return fmt.Errorf("device %d is stored as %s, and should be %s", device, result, right)
			}
		}
		return nil
	}); err != nil {
		return err
	}
	if err := stored.match(want); err != nil {
		return fmt.Errorf("in the campaign's results, %w", err)
	}
	return r.db.expect(ctx, "the progress, the inactive devices and the delivered rows",
		fmt.Sprintf("finished %d %d 0 0 %d %d", c.audience.count-dead, dead, dead, r.timed),
		`SELECT concat_ws(' ', status, delivered, failed, skipped, waiting, (SELECT count(*) FROM push_devices WHERE NOT is_active),
			(SELECT count(*) FROM push_outbox WHERE campaign_id IS NULL AND status = 'delivered')) FROM push_campaign_progress`)
}
