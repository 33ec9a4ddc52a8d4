package main

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/outbox"
)

const simulated = "--config=sim/pushrelay.yaml"

func TestTwoRelaysSendEachCommittedRowOnce(t *testing.T) {
	t.Parallel()
	const rows = 10_000
	db := pgtest.Empty(t)
	sh := newShell(t, "DATABASE_URL="+db.URL)
	simulators := sh.simulate("--json")
	relays := []*process{sh.start("serve", simulated), sh.start("serve", simulated)}
	for _, relay := range relays {
		relay.await("listening for notifications")
	}

	var script strings.Builder
	for first := 1; first <= rows; first += 500 {
		fmt.Fprintf(&script, `
			BEGIN;
			INSERT INTO push_outbox (device_token, platform, title) VALUES ('%s', 'ios', 'rolled back');
			ROLLBACK;
			BEGIN;
			INSERT INTO push_outbox (device_token, platform, title)
			SELECT CASE n %% 2 WHEN 0 THEN lpad(to_hex(n), 64, '0') ELSE 'device:' || n END,
				CASE n %% 2 WHEN 0 THEN 'ios' ELSE 'android' END, n
			FROM generate_series(%d, %d) n;
			COMMIT;`, apnstest.Token, first, first+499)
	}
	sh.runSQL(db, script.String())
	awaitAllFinal(t, db)
	equal(t, "delivered at the first attempt", countRows(t, db, `status = 'delivered' AND attempts = 1`), rows)

	delivered := regexp.MustCompile(`(?m)^pushrelay_\w+_total\{.*status="delivered".*\} [1-9]`)
	for i, relay := range relays {
		if metrics := call(t, http.MethodGet, relay.httpAddr()+"/metrics", "", http.StatusOK); !delivered.MatchString(metrics) {
			t.Errorf("relay %d delivered nothing:\n%s", i, metrics)
		}
		relay.stop()
	}
	seen := map[string]int{}
	for _, a := range simulators.arrivals() {
		seen[a.Provider+" "+a.Title]++
	}
	equal(t, "different pushes", len(seen), rows)
	for n := 1; n <= rows; n++ {
		if push := []string{"apns ", "fcm "}[n%2] + strconv.Itoa(n); seen[push] != 1 {
			t.Fatalf("%s arrived %d times", push, seen[push])
		}
	}
}

func TestHTTPAloneRegistersSendsAndReads(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	addr := sh.with("PUSH_API_TOKEN=" + apiToken).serve().httpAddr()

	call(t, http.MethodPost, addr+"/push/devices", `{"platform": "ios", "user_id": "42", "device_token": "`+apnstest.Token+`"}`, http.StatusOK)
	sent := decode[query.Row](t, call(t, http.MethodPost, addr+"/push/send", `{"user_id": "42", "title": "Hi"}`, http.StatusAccepted))
	awaitAllFinal(t, db)
	row := decode[query.Row](t, call(t, http.MethodGet, addr+"/push/outbox/"+sent.ID, "", http.StatusOK))
	equal(t, "status", row.Status, outbox.StatusDelivered)
	equal(t, "token", server.Next(t).Token, apnstest.Token)
}

func TestTheSameHasuraEventTenTimesGivesOnePush(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	relay := sh.with("PUSH_API_TOKEN=" + apiToken).serve()
	addr := relay.httpAddr()
	event := fmt.Sprintf(`{"id": "85558393-c75d-4d2f-9c15-e80591b83894", "trigger": {"name": "push_dispatch"},
		"table": {"schema": "public", "name": "push_outbox"},
		"event": {"op": "INSERT", "data": {"old": null, "new": {"id": %q}}}}`, insertPush(t, db))
	var posts sync.WaitGroup
	for range 10 {
		posts.Go(func() { call(t, http.MethodPost, addr+"/push/dispatch", event, http.StatusOK) })
	}
	posts.Wait()
	awaitAllFinal(t, db)
	relay.stop()
	equal(t, "delivered", countRows(t, db, `status = 'delivered'`), 1)
	equal(t, "requests", len(server.Requests()), 1)
}

func TestThreeAppsDeliverThroughAKeyRotation(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	server := apnstest.New(t)
	sh.write("ca.pem", string(server.CertificatePEM()))
	news := server.NewKey("TEAMNEWS01", "com.example.news")
	configure := func(shop apnstest.Key) {
		sh.write("pushrelay.yaml", fmt.Sprintf(`
ca_file: ca.pem
apns: {endpoint: %q, sandbox_endpoint: %q}
apps:
  - {id: shop, apns: {team_id: TEAMSHOP01, bundle_id: com.example.shop, key_id: %s, key_pem: %q}}
  - {id: news, apns: {team_id: TEAMNEWS01, bundle_id: com.example.news, key_id: %s, key_pem: %q}}
  - {id: game, apns: {cert: game.pem}}
`, server.URL(), server.SandboxURL(), shop.ID, sh.write(shop.ID+".p8", string(shop.PEM())), news.ID, news.PEM()))
	}
	certify := func() tls.Certificate {
		certificate := server.NewCertificate("TEAMGAME01", "com.example.game", time.Now().AddDate(1, 0, 0))
		key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
		check(t, err)
		sh.write("game.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Certificate[0]}))+
			string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})))
		return certificate
	}
	// sendUntil keeps rows of all three apps on their way, and then lets them end.
	sendUntil := func(done func() bool) {
		for limit := time.Now().Add(deadline); ; {
			db.MustExec(t, `
				INSERT INTO push_outbox (app_id, device_token, platform, title)
				SELECT ('{shop,news,game}'::text[])[n % 3 + 1], $1, 'ios', 'Hi' FROM generate_series(1, 30) n`, apnstest.Token)
			if server.Next(t); done() {
				break
			}
			db.Await(t, `SELECT count(*) < 30 FROM push_outbox WHERE finished_at IS NULL`)
			if time.Now().After(limit) {
				t.Fatal("the relay did not reload")
			}
		}
		awaitAllFinal(t, db)
	}
	oldKey, newKey := server.NewKey("TEAMSHOP01", "com.example.shop"), server.NewKey("TEAMSHOP01", "com.example.shop")
	server.Script(func(apnstest.Request) apnstest.Reply { return apnstest.Reply{Delay: 30 * time.Millisecond} })
	configure(oldKey)
	oldCertificate := certify()
	relay := sh.serve("--config", "pushrelay.yaml")
	reloaded := func(times int) func() bool {
		return func() bool { return strings.Count(relay.stderr.String(), `"opened":1`) >= times }
	}

	sendUntil(reloaded(0))
	configure(newKey)
	relay.signal(syscall.SIGHUP)
	sendUntil(reloaded(1))
	server.RevokeKey(oldKey.ID)
	certify() // No signal: the changed file is enough.
	sendUntil(reloaded(2))
	server.RevokeCertificate(oldCertificate.Leaf)
	sendUntil(reloaded(0))

	equal(t, "rows not delivered at the first attempt", countRows(t, db, `status <> 'delivered' OR attempts <> 1`), 0)
	equal(t, "requests", len(server.Requests()), countRows(t, db, `true`))
	senders := map[string]bool{}
	for _, r := range server.Requests() {
		senders[strings.TrimSpace(r.Topic+" "+r.TeamID+" "+r.KeyID)] = true
	}
	equal(t, "senders", fmt.Sprint(senders), fmt.Sprint(map[string]bool{
		"com.example.shop TEAMSHOP01 " + oldKey.ID: true, "com.example.shop TEAMSHOP01 " + newKey.ID: true,
		"com.example.news TEAMNEWS01 " + news.ID: true, "com.example.game TEAMGAME01": true,
	}))
}

func TestOneRowReachesSixKindsOfDevice(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	simulators := sh.simulate("--json", "--host", "localhost")
	for platform, address := range simulators.samples() {
		db.MustExec(t, `INSERT INTO push_devices (user_id, platform, device_token) VALUES ('42', $1, $2)`, platform, address)
	}
	sh.serve(simulated)
	printed := sh.ok("send", "--user", "42", "--title", "Shipped", "--body", "On Friday", "--wait")
	equal(t, "outcomes", strings.Count(printed, "delivered "), 6)
	lacks(t, printed, apnstest.Token, fcmtest.Token, "user@example.com", "p256dh")
	equal(t, "delivered children", countRows(t, db, `parent_id IS NOT NULL AND status = 'delivered'`), 6)

	seen := map[string]int{}
	for _, a := range simulators.arrivals() {
		seen[a.Provider]++
		contains(t, a.Title+a.Body, "Shipped", "On Friday")
	}
	equal(t, "arrivals", fmt.Sprint(seen), "map[apns:1 email:1 fcm:1 telegram:1 webhook:1 webpush:1]")
}
