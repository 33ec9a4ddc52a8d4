package apns_test

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/apns"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/server/apps"
	"github.com/pushrelay/pushrelay/internal/server/service"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

const threeApps = `
ca_file: ca.pem
apps:
  - {id: shop, apns: {team_id: TEAM000001, key_id: %[1]s, key_pem: %[1]s.p8, bundle_id: com.example.shop}}
  - {id: news, apns: {team_id: TEAM000002, key_id: %[2]s, key_pem: %[2]s.p8, bundle_id: com.example.news}}
  - {id: chat, apns: {cert: chat.p12, cert_password: secret}}
`

func TestThreeAppsDeliverThroughAKeyRotation(t *testing.T) {
	db, server, dir := pgtest.New(t), apnstest.New(t), t.TempDir()
	write := func(name string, content []byte) {
		if err := os.WriteFile(filepath.Join(dir, name), content, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	oldKey, newKey := server.NewKey("TEAM000001", "com.example.shop"), server.NewKey("TEAM000001", "com.example.shop")
	newsKey := server.NewKey("TEAM000002", "com.example.news")
	for _, key := range []apnstest.Key{oldKey, newKey, newsKey} {
		write(key.ID+".p8", key.PEM())
	}
	chat := server.NewCertificate("TEAM000003", "com.example.chat", time.Now().AddDate(1, 0, 0))
	write("chat.p12", must(pkcs12.Modern.Encode(chat.PrivateKey, chat.Leaf, nil, "secret")))
	write("ca.pem", server.CertificatePEM())
	write("push.yaml", fmt.Appendf(nil, threeApps, oldKey.ID, newsKey.ID))

	// The old key's pushes stay unanswered until the new key is in use.
	rotated := make(chan struct{})
	var newKeySeen atomic.Bool
	server.Script(func(r apnstest.Request) (reply apnstest.Reply) {
		if r.KeyID == oldKey.ID {
			reply.Stall = rotated
		} else if r.KeyID == newKey.ID && !newKeySeen.Swap(true) {
			close(rotated)
		}
		return reply
	})
	reload := serve(t, "PUSH_CONFIG="+filepath.Join(dir, "push.yaml"), "DATABASE_URL="+db.URL, "PUSH_HTTP_ADDR=off",
		"PUSH_APNS_ENDPOINT="+server.URL(), "PUSH_APNS_SANDBOX_ENDPOINT="+server.SandboxURL())
	rows := 0
	insertAndAwait := func(n int) {
		db.MustExec(t, `INSERT INTO push_outbox (app_id, device_token, platform, body)
			SELECT ('{shop,news,chat}'::text[])[n % 3 + 1], md5(n::text), 'ios', 'Hello' FROM generate_series(1, $1::int) n`, n)
		for range n {
			server.Next(t)
			rows++
		}
	}
	insertAndAwait(30)
	write("push.yaml", fmt.Appendf(nil, threeApps, newKey.ID, newsKey.ID))
	reload <- syscall.SIGHUP
	reload <- syscall.SIGHUP // Taken only once the first is dealt with.
	insertAndAwait(300)
	server.RevokeKey(oldKey.ID)
	insertAndAwait(300)

	db.Await(t, `SELECT count(*) = $1 FROM push_outbox WHERE status = 'delivered' AND attempts = 1`, rows)
	got := map[string]int{}
	for _, r := range server.Requests() {
		got[r.Topic+"/"+r.KeyID]++
	}
	want := map[string]int{
		"com.example.shop/" + oldKey.ID: 10, "com.example.shop/" + newKey.ID: 200,
		"com.example.news/" + newsKey.ID: 210, "com.example.chat/": 210,
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// serve runs a relay until the test ends.
func serve(t *testing.T, environ ...string) chan<- os.Signal {
	kinds, logger := []channel.Kind{apns.Kind}, slog.New(slog.NewTextHandler(t.Output(), nil))
	load := func() (config.Config, error) {
		cfg, _, err := config.Load(config.Source{Environ: environ}, kinds)
		return cfg, err
	}
	cfg, reload := must(load()), make(chan os.Signal)
	set := must(apps.Open(cfg, kinds, logger))
	ctx, stop := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() {
		if err := service.Run(ctx, service.Options{Config: cfg, Apps: set, Load: load, Reload: reload, Logger: logger}); err != nil {
			t.Error(err)
		}
	})
	t.Cleanup(func() {
		stop()
		running.Wait()
		set.Close()
	})
	return reload
}
