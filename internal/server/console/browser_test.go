//go:build browser

package console

import (
	"context"
	"log/slog"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// startRelay runs a relay that sends to an APNs simulator.
func (s *site) startRelay(t *testing.T) *apnstest.Server {
	t.Helper()
	server := apnstest.New(t)
	client, err := apns.New(server.ClientConfig())
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(client.Close)
	running, err := relay.New(relay.Config{
		DatabaseURL: s.db.URL, MaxAttempts: 1, Logger: slog.New(slog.NewTextHandler(t.Output(), nil)),
		Apps: relay.Apps{CatchAll: true, Routes: map[string]map[outbox.Provider]relay.Route{
			"default": {outbox.ProviderAPNs: {Sender: client, Environment: outbox.Production}},
		}},
	})
	if err != nil {
		t.Fatal(err)
	}
	ctx, stop := context.WithCancel(context.Background())
	stopped := make(chan error)
	go func() { stopped <- running.Run(ctx) }()
	t.Cleanup(func() {
		stop()
		if err := <-stopped; err != nil {
			t.Error(err)
		}
	})
	return server
}

func TestFindAFailedPushRequeueItAndSeeItDelivered(t *testing.T) {
	s := setup(t, Config{Token: apiToken})
	server := s.startRelay(t)
	server.Queue(apnstest.Reply{Status: http.StatusServiceUnavailable, Reason: "ServiceUnavailable"})
	s.db.MustExec(t, `INSERT INTO push_devices (user_id, device_token, platform) VALUES ('42', $1, 'ios')`, phoneToken)
	id := s.insert(`(user_id, title) VALUES ('42', 'Order <b>shipped</b>')`)
	s.db.Await(t, `SELECT status = 'failed' FROM push_outbox WHERE id = $1`, id)
	refused := server.Next(t)

	b := s.openBrowser(t)
	b.open(root)
	b.load(chromedp.SendKeys(chromedp.CSS("#token"), apiToken+"\r"))
	b.await("#overview", "provider_unavailable")
	b.expect(`document.cookie == ""`)

	b.load(chromedp.SendKeys(chromedp.CSS("#q"), "42\r"))
	b.await(".outcome", "Order <b>shipped</b>")
	b.load(chromedp.Click(chromedp.CSS(".children a")))
	b.await(".attempts", "ServiceUnavailable")

	// The answer is held back, so that "delivered" can only come by a refresh.
	answer := make(chan struct{})
	server.Queue(apnstest.Reply{Stall: answer})
	b.load(chromedp.Click(chromedp.CSS("#outcome button")))
	b.await("#outcome", "Cancel this push")
	close(answer)
	b.await("#outcome .pill", "delivered")

	if accepted := server.Next(t); !accepted.Accepted() || accepted.Token != phoneToken || accepted.ID != refused.ID {
		t.Errorf("APNs got %+v", accepted)
	}
	s.expectStatus(id, "delivered")
}

func TestARowSaysThatARealRelayHoldsItsLane(t *testing.T) {
	s := setup(t, Config{})
	server := s.startRelay(t)
	server.RevokeKey(server.Key().ID)
	id := s.insert(`(app_id, device_token, platform, title) VALUES ('shop', $1, 'ios', 'Hello')`, phoneToken)
	b := s.openBrowser(t)
	b.open(link("pushes/" + id))
	b.await("#outcome", "its lane is held")
	b.await("#outcome", "InvalidProviderToken")
}

func TestResumeACampaignAndWatchItFinish(t *testing.T) {
	s := setup(t, Config{})
	server := s.startRelay(t)
	s.db.MustExec(t, `INSERT INTO push_devices (user_id, device_token, platform) VALUES ('1', $1, 'ios'), ('2', $2, 'ios')`, phoneToken, tabletToken)
	id := s.campaign(`(name, everyone, title, status) VALUES ('Spring sale', true, 'Half price', 'paused')`)
	// One answer is held back, so that the end can only come by a refresh.
	answer := make(chan struct{})
	server.Queue(apnstest.Reply{Status: http.StatusBadRequest, Reason: "BadCollapseId"}, apnstest.Reply{Stall: answer})

	b := s.openBrowser(t)
	b.open(link("campaigns"))
	b.load(chromedp.Click(chromedp.CSS("#campaigns a")))
	b.load(chromedp.Click(chromedp.CSS("#resume")))
	b.await("#progress", "of 2 devices done")
	close(answer)
	b.await("#progress", "Accepted for 1 of 2 devices")
	b.expect(`document.querySelector("[role=progressbar] .delivered").width.baseVal.value == 50`)

	b.load(chromedp.Click(chromedp.CSS("#requeue-rejected")))
	b.await("#progress", "Accepted for 2 of 2 devices")
	b.open(link("pushes", "user", "1"))
	b.expect(`document.querySelector('a[href$="` + id + `"]').closest("tr").innerText.includes("delivered")`)
}
