//go:build browser

package console

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/pushrelay/pushrelay/internal/channel"
)

var screenshots = flag.String("screenshots", "", "a folder to save a picture of every page in")

// showcase fills the console as an ordinary bad day would, and returns its pages by name.
func (s *site) showcase(inbox *Inbox) map[string]string {
	s.holdLane("news", "apns")
	s.db.MustExec(s.t, `
		INSERT INTO push_lane_states (relay, app_id, provider, environment, host, state, since, reported_at) VALUES
			('a', 'default', 'apns', 'production', '', 'open', now() - interval '3 days', 'infinity'),
			('a', 'default', 'fcm', '', '', 'open', now() - interval '9 hours', 'infinity');
		INSERT INTO push_tallies SELECT date_trunc('minute', now()) - n * interval '1 minute', status,
			CASE WHEN status = 'delivered' THEN 420 + 260 * cos(n / 230.0) + 60 * sin(n / 4.0) + n * 7919 % 70
				WHEN n BETWEEN 21 AND 24 THEN 36 ELSE (n % 17 = 0)::int END
		FROM generate_series(0, 1440) n, unnest('{delivered,failed}'::text[]) status;
		INSERT INTO push_outbox (app_id, device_token, platform, title, next_attempt_at, updated_at)
		SELECT 'news', md5(n::text) || md5(n::text), 'ios', 'Morning briefing', now() - interval '4 minutes', now() - interval '4 minutes'
		FROM generate_series(1, 312) n;
		INSERT INTO push_outbox (user_id, title, send_at, updated_at)
		SELECT 100 + n, 'Your trial ends tomorrow', now() + interval '5 hours', now() - interval '1 day' FROM generate_series(1, 48) n;
		INSERT INTO push_outbox (user_id, title, status, error_code, last_error, updated_at)
		VALUES ('42', 'Half price this weekend', 'skipped', 'opted_out', 'The category marketing is turned off', now() - interval '2 minutes');
		INSERT INTO push_outbox (device_token, platform, title, status, error_code, last_error, updated_at)
		SELECT md5(n::text) || md5(n::text), 'ios', 'New message', 'failed', 'provider_unavailable', 'APNs answered 503 ServiceUnavailable',
			now() - interval '21 minutes' - n * interval '30 s' FROM generate_series(1, 143) n`)
	failed := s.insert(`(device_token, platform, payload, headers, status, attempts, error_code, last_error, attempt_log) VALUES (md5('a') || md5('b'), 'ios',
		'{"aps": {"alert": {"title": "Your driver is near", "body": "Sam arrives in 2 minutes in a grey estate car."}, "badge": 2}}',
		'{"apns-push-type": "alert"}', 'failed', 3, 'provider_unavailable', 'APNs answered 503 ServiceUnavailable', (
			SELECT jsonb_agg(jsonb_build_object('at', now() - n * interval '1 s', 'code', 'provider_unavailable', 'error', 'APNs answered 503 ServiceUnavailable'))
			FROM generate_series(3, 1, -1) n))`)
	parent, _, _ := s.family()
	inbox.Add(channel.Arrival{Provider: "fcm", Address: "dQw4w9:APA91b" + tabletToken, Content: `{"message":{"data":{"sync":"1"}}}`})
	inbox.Add(channel.Arrival{Provider: "apns", ID: parent, Address: phoneToken, Title: "Order shipped", Body: "It arrives on Friday", Content: `{"aps":{}}`})
	s.addTemplates()
	s.db.MustExec(s.t, `INSERT INTO push_users (user_id, locale, quiet_start, quiet_end, category_preferences) VALUES ('42', 'fr', '22:00', '07:00', '{"tips": false}')`)
	sale := s.springSale()
	broken := s.campaign(`(name, template, status, error_code, last_error, created_at) VALUES ('Trial ends', 'trial_end', 'failed',
		'invalid_template', 'the template trial_end does not exist', now() - interval '2 days')`)
	s.campaign(`(name, everyone, title, send_at, created_at) VALUES ('Weekend opening hours', true, 'We are open', now() + '20h', now() - interval '3 hours')`)
	s.insert(`(user_id, idempotency_key, title, status, updated_at) VALUES ('7', '42', 'Your receipt', 'delivered', now() - interval '3 minutes')`)
	s.db.MustExec(s.t, `INSERT INTO push_receipt_times (push_id, app_id, received_at, opened_at) VALUES ($1, 'default', now(), now())`, parent)
	event := s.insert(`(event_type, device_token, payload, lane, status, updated_at) VALUES ('push.failed', 'https://shop.example/events',
		'{"type": "push.failed", "data": {"user_id": "42", "error_code": "unregistered"}}', 'events///default', 'delivered', now() - interval '1 minute')`)
	return map[string]string{
		"event":     link("pushes/" + event),
		"campaigns": link("campaigns"), "campaign": link("campaigns/" + sale), "failed-campaign": link("campaigns/" + broken),
		"devices": link("devices"), "matches": link("search", "q", "42"), "send-template": link("send", "template", "new_files"),
		"templates": link("templates"), "template": link("templates", "name", "new_files", "locale", "pl"),
		"overview": root, "pushes": link("pushes"), "user": link("pushes", "user", "42"), "failed": link("pushes/" + failed),
		"parent": link("pushes/"+parent, "done", "send"), "requeue": link("requeue", "code", "provider_unavailable"),
		"send": link("send"), "inbox": link("inbox"), "nothing": link("search", "q", "nobody"),
	}
}

func TestEveryPageFitsItsScreen(t *testing.T) {
	inbox := new(Inbox)
	s := setup(t, Config{Token: apiToken, Inbox: inbox})
	b := s.openBrowser(t)
	b.look("sign-in", root)
	b.load(chromedp.SendKeys(chromedp.CSS("#token"), apiToken+"\r"))
	b.look("empty", root)
	for name, path := range s.showcase(inbox) {
		b.look(name, path)
	}
}

func (b *browser) look(name, path string) {
	b.t.Helper()
	b.open(path)
	// The policy would block these without a word.
	b.expect(`!document.querySelector("[style], style, script:not([src])") && document.styleSheets.length == 2`)
	for _, screen := range []struct {
		name, scheme string
		width        int64
	}{{"phone", "light", 360}, {"phone-dark", "dark", 360}, {"tablet", "light", 900}, {"dark", "dark", 1200}, {"light", "light", 1200}} {
		b.do(chromedp.EmulateViewport(screen.width, 600), chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
			_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
				Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}},
			})
			return err
		}))
		b.expect(`[document.documentElement, ...document.querySelectorAll(".card")].every((box) => box.scrollWidth <= box.clientWidth)`)
		if *screenshots == "" {
			continue
		}
		picture, err := chromedp.Run(b.ctx, chromedp.FullScreenshot(100))
		if err == nil {
			err = os.WriteFile(filepath.Join(*screenshots, name+"-"+screen.name+".png"), picture, 0o600)
		}
		if err != nil {
			b.t.Fatal(err)
		}
	}
}

func TestARefreshKeepsFocusScrollAndDetails(t *testing.T) {
	inbox := new(Inbox)
	for range 20 {
		inbox.Add(channel.Arrival{Provider: "apns", Title: "Early"})
	}
	b := setup(t, Config{Inbox: inbox}).openBrowser(t)
	b.open(link("inbox"))
	b.do(chromedp.Focus(chromedp.CSS("#summary-5")), chromedp.KeyEvent("\r"))
	b.expect(`(window.before = scrollY) > 0`)
	inbox.Add(channel.Arrival{Provider: "apns", Title: "Late"})
	b.await("#inbox", "Late")
	b.expect(`document.activeElement.id == "summary-5" && document.getElementById("arrival-5").open`)
	b.expect(`scrollY >= before && scrollY < before + 200`)
	b.do(chromedp.KeyEvent("/"))
	b.expect(`document.activeElement.id == "q"`)
}
