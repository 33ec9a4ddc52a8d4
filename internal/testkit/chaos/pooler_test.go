//go:build unix && interop

package chaos

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

// startPgBouncer returns the database's URL by way of a pooler in transaction mode.
func (w *world) startPgBouncer() string {
	through, err := url.Parse(w.db.URL)
	w.must(err)
	password, _ := through.User.Password()
	address := w.freeAddress()
	host, port, err := net.SplitHostPort(address)
	w.must(err)
	file := filepath.Join(w.TempDir(), "pgbouncer.ini")
	w.must(os.WriteFile(file, fmt.Appendf(nil, `[databases]
* = host=%s port=%s user=%s password=%s
[pgbouncer]
listen_addr = %s
listen_port = %s
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 8
server_round_robin = 1
`, through.Hostname(), through.Port(), through.User.Username(), password, host, port), 0o600))

	args := []string{file}
	if os.Getuid() == 0 {
		args = append(args, "--user", "nobody")
	}
	pooler := exec.Command("pgbouncer", args...)
	w.must(pooler.Start())
	w.Cleanup(func() {
		_ = pooler.Process.Kill()
		_ = pooler.Wait()
	})
	through.Host = address
	w.until("PgBouncer", func() bool {
		conn, err := pgx.Connect(w.ctx, through.String())
		return err == nil && conn.Close(w.ctx) == nil
	})
	return through.String()
}

func TestPgBouncerInTransactionMode(t *testing.T) {
	for says, listens := range map[string]bool{"leads to a pooler": false, "listening for notifications": true} {
		t.Run(says, func(t *testing.T) {
			t.Parallel()
			w := newWorldOn(t, pgtest.Empty(t), apnstest.Config{})
			w.set("DATABASE_URL="+w.startPgBouncer(), "PUSH_POLL_INTERVAL=1h")
			if listens {
				w.set("PUSH_DATABASE_LISTEN_URL=" + w.db.URL)
			}
			// All at once, so that they also migrate through the pooler together.
			for range relays {
				w.relays = append(w.relays, w.launch())
			}
			for _, relay := range w.relays {
				w.must(relay.AwaitLog(w.ctx, says))
			}
			w.insert(scaled(2000, 100_000), mixed)
			w.expectEachDeliveredOnce()

			w.db.MustExec(t, `SELECT push_register_device($1, 'ios', user_id => 'ann')`, apnstest.TokenUnregistered)
			w.db.MustExec(t, `INSERT INTO push_outbox (user_id, title) VALUES ('ann', 'Hi')`)
			w.await(`SELECT status = 'failed' AND NOT is_active FROM push_outbox o, push_devices WHERE o.device_token IS NULL`)
		})
	}
}
