package console

import (
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

// campaign runs an INSERT's columns and values, and returns the campaign's id.
func (s *site) campaign(rest string, args ...any) string {
	s.t.Helper()
	return pgtest.Value[string](s.t, s.db, `INSERT INTO push_campaigns `+rest+` RETURNING id::text`, args...)
}

// springSale is a campaign under way, as a relay stores it. It has reached the
// phone of [site.family], and failed on the tablet.
func (s *site) springSale() string {
	id := s.campaign(`(name, everyone, title, body, category, track, rate_limit, idempotency_key, status, started_at, created_at) VALUES
		('Spring sale', true, 'Half price today', 'Until midnight, in every shop', 'marketing', true, 2000, 'spring', 'sending',
		now() - interval '1 minute', now() - interval '1 minute')`)
	s.db.MustExec(s.t, `INSERT INTO push_campaign_runs (campaign_id, delivered, failed, skipped, waiting, opened)
		VALUES ($1, 118204, 15, 2400, 79381, 9120)`, id)
	s.db.MustExec(s.t, `
		WITH batch AS (
			INSERT INTO push_campaign_batches (campaign_id, lane, size, taken, device_ids, user_ids)
			SELECT $1, 'apns/production//default', 2, 2, array_agg(id ORDER BY NOT is_active), array_agg(user_id)
			FROM push_devices WHERE user_id = '42' RETURNING id)
		INSERT INTO push_campaign_claims (batch_id, first, campaign_id, outcomes, others)
		SELECT id, 0, $1, 'dm', '' FROM batch UNION ALL VALUES (-1, 0, $1::uuid, repeat('o', 2399) || 'dxxi', repeat('o', 2399) || 'xxi')`, id)
	s.db.MustExec(s.t, `
		INSERT INTO push_outbox (campaign_id, push_device_id, user_id, device_token, title, status, error_code, last_error)
		SELECT $1::uuid, id, user_id, device_token, 'Half price today', 'failed', 'unregistered', 'APNs answered 410 Unregistered'
		FROM push_devices WHERE device_token = $2 UNION ALL
		SELECT $1, NULL, NULL, md5(n::text), 'Half price today', 'failed', 'rejected', 'FCM answered 400 INVALID_ARGUMENT'
		FROM generate_series(1, 12) n`, id, tabletToken)
	return id
}

func TestACampaignsPage(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	id := s.springSale()
	s.holdLane("default", "apns")
	page := s.get("/console/campaigns/"+id).shows(
		"sending 120,619 of 200,000 devices done. 60.3%", "Delivered 118,204 Failed 15 Skipped 2,400 Waiting 79,381 Opened 7.7% 9,120 devices",
		"are held, and go on once it works again: APNs answered 403",
		"failed rejected 12 FCM answered 400", "Re-queue 12 failed expired 2 The campaign expired", "failed unregistered 1",
		"skipped opted_out 2,399", "skipped device_inactive 1", "Half price today Until midnight",
	).lacks("requeue-unregistered", "requeue-expired")
	if bar := `<rect class="delivered" x="1.60" width="59.10"`; !strings.Contains(page.html, bar) {
		t.Errorf("the bar lacks %s", bar)
	}
	s.get(root).shows("Campaigns", "Spring sale 120,619")
	s.post("/console/search", "q", "spring").shows("Audience Everyone")
	s.post("/console/search", "q", id).shows("Audience Everyone")
	s.get(link("pushes", "campaign", id, "code", "unregistered")).shows("Half price today APNs answered 410").lacks("Order shipped", "FCM answered")

	for _, missing := range []string{"nope", "00000000-0000-0000-0000-000000000000"} {
		s.get("/console/campaigns/" + missing).answers(404)
		for _, action := range []string{"pause", "limit", "requeue"} {
			s.post("/console/campaigns/" + missing + "/" + action).answers(404)
		}
	}
}

func TestACampaignsControls(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	other := s.insert(`(topic, status, error_code) VALUES ('a', 'failed', 'rejected')`)
	path := "/console/campaigns/" + s.springSale()
	s.post(path+"/pause").shows("Paused after 120,619", "Resume sending")
	s.post(path + "/pause").shows("Nothing changed")
	s.post(path+"/resume").shows("sending 120,619", "Pause sending")

	for typed, want := range map[string]string{"050": "50", "": ""} {
		if got := s.post(path+"/limit", "rate_limit", typed).lacks("Nothing changed").html; !strings.Contains(got, `max="2147483647" value="`+want+`"`) {
			t.Errorf("after %q, the form lacks the limit %q", typed, want)
		}
	}
	s.post(path+"/limit", "rate_limit", "0").answers(400)

	s.post(path+"/requeue", "code", "rejected").shows("Re-queued 12 pushes.", "failed unregistered 1").lacks("requeue-rejected")
	s.expectStatus(other, "failed")

	s.post(path+"/cancel").shows("It was cancelled after reaching 118,204").lacks("Pause sending", "Set the limit")
	s.post(path + "/resume").shows("Nothing changed")
	s.post(path+"/requeue", "code", "unregistered").shows("Nothing changed")

	// Setting a finished campaign to pending would re-queue its failures.
	finished := s.campaign(`(everyone, status) VALUES (true, 'finished')`)
	s.post("/console/campaigns/"+finished+"/resume").shows("Nothing changed", "It found no active device")
}

func TestACampaignSaysWhereItStands(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	for campaign, want := range map[string]string{
		`(send_at) VALUES (now() + interval '3 hours')`:                       "Scheduled: it starts in 3 h",
		`(send_at, expires_at) VALUES ('infinity', '-infinity')`:              "Scheduled",
		`(created_at) VALUES (now() - interval '5 minutes')`:                  "Due for 5 min, and no relay has started it",
		`(status) VALUES ('paused')`:                                          "until you resume it",
		`(status, local_time) VALUES ('sending', '2030-03-01 09:00')`:         "waits for 2030-03-01 09:00:00 on its own clock",
		`(status, last_error) VALUES ('failed', 'the template x is unknown')`: "The template x is unknown. Fix the campaign's content or its template, then try again. Try again",
		`(title) VALUES (repeat('é', 1000000))`:                               "too large to show",
	} {
		if page := s.get("/console/campaigns/" + s.campaign(campaign)).shows(want); len(page.html) > 20_000 {
			t.Errorf("%s has %d bytes", campaign, len(page.html))
		}
	}
	parked := s.insert(`(campaign_id, topic, next_attempt_at) VALUES (gen_random_uuid(), 'a', 'infinity')`)
	s.get("/console/pushes/"+parked).shows("its campaign is paused", "Part of a campaign")
}

func TestTheListOfCampaigns(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.get("/console/campaigns").shows("There is no campaign yet")
	s.db.MustExec(t, `INSERT INTO push_campaigns (name, app_id, status, created_at)
		SELECT '#' || n || '#', 'app' || n % 2, CASE WHEN n % 3 = 0 THEN 'paused' END, now() - n / 7 * interval '1 s' FROM generate_series(1, 120) n`)
	for filters, condition := range map[string]string{"": "true", "app=app1": "app_id = 'app1'", "status=paused": "status = 'paused'"} {
		want := pgtest.Value[[]string](t, s.db, `SELECT ARRAY(SELECT name FROM push_campaigns WHERE `+condition+` ORDER BY created_at DESC, id DESC)`)
		if got := s.labels("/console/campaigns?" + filters); !slices.Equal(got, want) {
			t.Errorf("%q lists %v, want %v", filters, got, want)
		}
	}
	s.get("/console/campaigns?status=lost").answers(400)
}

func TestAUsersPageShowsTheirCampaigns(t *testing.T) {
	t.Parallel()
	s := setup(t, Config{})
	s.family()
	s.springSale()
	s.campaign(`(name, status, started_at) VALUES ('For others', 'finished', now())`)
	s.get("/console/pushes?user=42").shows("delivered Spring sale iPhone 16", "failed Spring sale unregistered The app was removed").
		lacks("For others", "latest campaigns")
	s.get("/console/pushes?user=7").lacks("Spring sale")

	refresh := httptest.NewRequest(http.MethodGet, "/console/pushes?user=42", nil)
	refresh.Header.Set(refreshHeader, "1")
	s.follow(refresh).shows("iPhone 16").lacks("Spring sale")

	huge := s.campaign(`(status, started_at) VALUES ('finished', now())`)
	s.db.MustExec(t, `INSERT INTO push_campaign_runs (campaign_id, delivered) VALUES ($1, 10000000)`, huge)
	s.get("/console/pushes?user=42").shows("None of the latest campaigns included this user")
}
