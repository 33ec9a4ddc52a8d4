package pgtest

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"
)

// Pooler starts PgBouncer in the mode "transaction" or "session", and returns the
// database's URL by way of it. Successive transactions get different connections.
func (db *DB) Pooler(t testing.TB, mode string) string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("pgtest: start PgBouncer: %v", err)
		}
	}
	through, err := url.Parse(db.URL)
	must(err)
	free, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	must(err)
	must(free.Close())
	_, port, _ := net.SplitHostPort(free.Addr().String())
	file := filepath.Join(t.TempDir(), "pgbouncer.ini")
	must(os.WriteFile(file, fmt.Appendf(nil, `[databases]
* = host=%s port=%s user=%s password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %s
unix_socket_dir =
auth_type = any
pool_mode = %s
server_round_robin = 1
`, through.Hostname(), through.Port(), owner, shared.password, port, mode), 0o600))

	pooler := exec.Command("pgbouncer", file)
	if os.Getuid() == 0 {
		pooler.Args = append(pooler.Args, "--user", "nobody")
	}
	must(pooler.Start())
	t.Cleanup(func() {
		_ = pooler.Process.Kill()
		_ = pooler.Wait()
	})
	through.Host = free.Addr().String()
	ticker := time.NewTicker(10 * time.Millisecond)
	defer ticker.Stop()
	for start := time.Now(); ; <-ticker.C {
		conn, err := net.Dial("tcp", through.Host)
		if err == nil {
			must(conn.Close())
			return through.String()
		}
		if time.Since(start) > deadline {
			must(err)
		}
	}
}
