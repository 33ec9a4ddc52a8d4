//go:build interop

package httpapi

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"
)

// pgbouncer returns the URL of a pooler in transaction mode that has fewer
// connections to the database than the API's pool has to it.
func pgbouncer(t *testing.T, db *pgx.ConnConfig) string {
	free, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	port := free.Addr().(*net.TCPAddr).Port
	must(t, free.Close())
	settings := fmt.Sprintf("[databases]\npooled = host=%s port=%d dbname=%s user=%s password=%s\n"+
		"[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = %d\nunix_socket_dir =\nauth_type = any\n"+
		"pool_mode = transaction\ndefault_pool_size = 2\nserver_round_robin = 1\n",
		db.Host, db.Port, db.Database, db.User, db.Password, port)
	if os.Geteuid() == 0 {
		settings += "user = nobody\n"
	}
	file := filepath.Join(t.TempDir(), "pgbouncer.ini")
	must(t, os.WriteFile(file, []byte(settings), 0o600))

	binary, err := exec.LookPath("pgbouncer")
	if err != nil {
		binary = "/usr/sbin/pgbouncer"
	}
	cmd := exec.Command(binary, file)
	log, err := cmd.StderrPipe()
	must(t, err)
	must(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	up := make(chan bool, 1)
	go func() {
		lines := bufio.NewScanner(log)
		for lines.Scan() && !strings.Contains(lines.Text(), "process up") {
			continue
		}
		up <- lines.Text() != ""
		_, _ = io.Copy(io.Discard, log)
	}()
	if !receive(t, up) {
		t.Fatal("pgbouncer ended at its start")
	}
	return fmt.Sprintf("postgres://%s@127.0.0.1:%d/pooled?sslmode=disable", db.User, port)
}

func TestEveryRouteWorksThroughPgBouncer(t *testing.T) {
	e := setup(t, func(cfg *Config) { cfg.Pool = connect(t, pgbouncer(t, cfg.Pool.Config().ConnConfig)) })
	repeatAtOnce(t, e)
	var callers sync.WaitGroup
	for range 10 {
		for line, body := range databaseCalls {
			status := 200
			if line == send {
				status = 202
			}
			callers.Go(func() { e.call(t, line, body, status) })
		}
	}
	callers.Wait()
}
