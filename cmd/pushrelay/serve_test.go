package main

import (
	"io"
	"net"
	"net/http"
	"net/url"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestServeRefusesToStart(t *testing.T) {
	t.Parallel()
	bare, db := withDatabase(t)
	insertPush(t, db)
	bare.fails(exitFailure, "serve", "no channel has credentials", "PUSH_FCM_SERVICE_ACCOUNT_JSON", "pushrelay dev")
	bare.fails(exitFailure, "serve --fallback-config none.yaml", "--fallback-config does not load", "none.yaml")

	sh, _ := bare.withAPNs()
	sh.with("DATABASE_URL=").fails(exitFailure, "serve", "DATABASE_URL is not set")
	sh.with("PUSH_LEASE=soon").fails(exitFailure, "serve", "PUSH_LEASE")
	sh.with("PUSH_APNS_KEY_PEM=junk").fails(exitFailure, "serve", "PUSH_APNS_KEY_PEM")
	sh.fails(exitFailure, "serve --http-addr :0", "PUSH_API_TOKEN is required")
	sh.fails(exitFailure, "serve --http-addr "+listenOnLoopback(t).Addr().String(), "--http-addr", "choose another address")
	sh.with("DATABASE_URL="+pgtest.Empty(t).URL).fails(exitFailure, "serve --no-migrate", "pushrelay migrate")
	equal(t, "rows left as they were", countRows(t, db, `status = 'pending'`), 1)
}

func listenOnLoopback(t *testing.T) net.Listener {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { listener.Close() })
	return listener
}

func TestServeTakesAFreePortWhenTheDefaultIsTaken(t *testing.T) {
	t.Parallel()
	// If this fails, it is taken all the same.
	if listener, err := net.Listen("tcp", "127.0.0.1:8080"); err == nil {
		defer listener.Close()
	}
	sh, _ := withDatabase(t)
	sh, _ = sh.withAPNs()
	relay := sh.with("PUSH_HTTP_ADDR=").serve()
	relay.await("default HTTP address is taken")
	equal(t, "healthcheck", sh.ok("healthcheck", "--http-addr", relay.httpAddr()), "ready\n")
}

// gate passes connections on to the database once it is open.
func gate(t *testing.T, db *pgtest.DB, open *atomic.Bool) string {
	listener := listenOnLoopback(t)
	target, err := url.Parse(db.URL)
	check(t, err)
	server := target.Host
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer client.Close()
				if !open.Load() {
					return
				}
				if backend, err := net.Dial("tcp", server); err == nil {
					defer backend.Close()
					go func() { _, _ = io.Copy(client, backend) }()
					_, _ = io.Copy(backend, client)
				}
			}()
		}
	}()
	target.Host = listener.Addr().String()
	return target.String()
}

func TestHTTPIsUpBeforeTheDatabase(t *testing.T) {
	t.Parallel()
	var open atomic.Bool
	sh, _ := newShell(t, "DATABASE_URL="+gate(t, pgtest.Empty(t), &open)).withAPNs()
	relay := sh.start("serve")
	addr := relay.httpAddr()
	call(t, http.MethodGet, addr+"/health", "", http.StatusOK)
	call(t, http.MethodGet, addr+"/ready", "", http.StatusServiceUnavailable)
	sh.fails(exitFailure, "healthcheck --http-addr "+addr, "not ready")
	sh.fails(exitFailure, "status", "check DATABASE_URL")

	open.Store(true)
	relay.await("relay started")
	_, port, _ := net.SplitHostPort(addr)
	equal(t, "healthcheck", sh.with("PUSH_HTTP_ADDR=:"+port).ok("healthcheck"), "ready\n")
	relay.stop()
	sh.fails(exitFailure, "healthcheck --http-addr off", "is off")
}

func TestSignals(t *testing.T) {
	t.Parallel()
	stopDuringASend := func(t *testing.T, first syscall.Signal) (*process, *pgtest.DB, chan struct{}) {
		sh, db := withDatabase(t)
		sh, server := sh.withAPNs()
		release := make(chan struct{})
		server.Queue(apnstest.Reply{Stall: release})
		insertPush(t, db)
		relay := sh.serve()
		server.Next(t)
		relay.signal(first).await("stopping")
		return relay, db, release
	}
	t.Run("the first drains", func(t *testing.T) {
		relay, db, release := stopDuringASend(t, syscall.SIGTERM)
		call(t, http.MethodGet, relay.httpAddr()+"/health", "", http.StatusOK)
		close(release)
		relay.ends(0)
		equal(t, "delivered", countRows(t, db, `status = 'delivered'`), 1)
	})
	t.Run("the second aborts", func(t *testing.T) {
		relay, db, _ := stopDuringASend(t, syscall.SIGINT)
		relay.signal(syscall.SIGINT).ends(exitFailure)
		equal(t, "left for the next relay", countRows(t, db, `status = 'queued'`), 1)
	})
}

func TestHoldMaxOfZeroFailsAHeldLanesRows(t *testing.T) {
	t.Parallel()
	sh, db := withDatabase(t)
	sh, server := sh.withAPNs()
	server.RevokeKey(server.Key().ID)
	sh.with("PUSH_HOLD_MAX=0").serve()
	insertPush(t, db)
	awaitAllFinal(t, db)
	equal(t, "failed", countRows(t, db, `status = 'failed' AND error_code = 'credentials'`), 1)
}

func TestFallbackConfig(t *testing.T) {
	t.Parallel()
	const fallback = "--fallback-config=sim/pushrelay.yaml"
	t.Run("serves until a restart", func(t *testing.T) {
		sh, _ := withDatabase(t)
		simulators := sh.simulate("--json")
		sh.write("own.yaml", "lease: 40s\n")
		// Of these, none may apply to the simulators.
		relay := sh.with("PUSH_CA_FILE="+sh.write("other.pem", string(apnstest.New(t).CertificatePEM())),
			"PUSH_APNS_ENDPOINT=https://"+listenOnLoopback(t).Addr().String()).serve(fallback, "--config=own.yaml")
		relay.await("SIMULATED")
		sh.write("own.yaml", "webhook:\n  secret: whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3\n")
		relay.signal(syscall.SIGHUP).await("restart to use them")
		sh.ok("send", "--token", apnstest.Token, "--title", "Hi", "--wait")
		equal(t, "arrivals", len(simulators.arrivals()), 1)
	})
	t.Run("is not mixed with real credentials", func(t *testing.T) {
		sh, _ := withDatabase(t)
		simulators := sh.simulate("--json")
		sh, server := sh.withAPNs()
		sh = sh.with("PUSH_WEBHOOK_SECRET=whsec_MDEyMzQ1Njc4OWFiY2RlZjAxMjM0NTY3")
		relay := sh.serve(fallback)
		sh.ok("send", "--token", apnstest.Token, "--title", "Hi", "--wait")
		sh.fails(exitFailure, "send --wait --title Hi --platform android --token "+fcmtest.Token, "not_configured")
		sh.fails(exitFailure, "send --wait --title Hi --platform webhook --token "+simulators.samples()["webhook"], "PUSH_ALLOW_NETWORKS")
		equal(t, "real pushes", server.Accepted(), 1)
		equal(t, "simulated pushes", len(simulators.arrivals()), 0)
		lacks(t, relay.stderr.String(), "SIMULATED")

		sh.with("PUSH_WEBHOOK_SECRET=", "PUSH_APNS_KEY_PEM=").fails(exitFailure, "serve "+fallback, "PUSH_APNS_KEY_PEM")
	})
}
