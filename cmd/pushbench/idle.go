package main

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	idleApps = 100
	idleFor  = 30 * time.Second
)

// idleStatements counts, on the wire, the statements of a relay whose apps have each
// sent one push. BEGIN and COMMIT count too.
func idleStatements(ctx context.Context, r *rig) (figures, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	defer listener.Close()
	through, err := url.Parse(r.db.url)
	if err != nil {
		return nil, err
	}
	var statements atomic.Int64
	go countStatements(listener, through.Host, &statements)
	through.Host, through.RawQuery = listener.Addr().String(), "sslmode=disable"

	var apps strings.Builder
	apps.WriteString("apps:\n")
	key := r.credentials.key
	for n := range idleApps {
		fmt.Fprintf(&apps, "- {id: app%[1]d, apns: {team_id: %[2]s, key_id: %[3]s, bundle_id: com.example.app%[1]d, key_pem: %[4]q}}\n",
			n, key.TeamID, key.ID, key.PEM())
	}
	file := filepath.Join(r.credentials.dir, "apps.yaml")
	if err := os.WriteFile(file, []byte(apps.String()), 0o600); err != nil {
		return nil, err
	}
	if err := r.startRelay(ctx, "DATABASE_URL="+through.String(), "PUSH_CONFIG="+file); err != nil {
		return nil, err
	}
	if _, err := r.db.Exec(ctx, `INSERT INTO push_outbox (app_id, device_token, platform, title)
		SELECT 'app' || n, `+apnsTokenSQL+`, 'ios', 'Hi' FROM generate_series(0, $1::integer - 1) n`, idleApps); err != nil {
		return nil, err
	}
	if _, err := r.sink.await(ctx, idleApps); err != nil {
		return nil, err
	}
	time.Sleep(3 * time.Second)
	before := statements.Load()
	time.Sleep(idleFor)
	return figures{statementRate: float64(statements.Load()-before) / idleFor.Seconds()}, r.verifyRows(ctx, idleApps, each(idleApps, 1))
}

// countStatements passes connections on to the server until the listener closes.
func countStatements(listener net.Listener, server string, statements *atomic.Int64) {
	for {
		client, err := listener.Accept()
		if err != nil {
			return
		}
		go func() {
			defer client.Close()
			upstream, err := net.Dial("tcp", server)
			if err != nil {
				return
			}
			defer upstream.Close()
			go func() { _, _ = io.Copy(client, upstream) }()

			messages := pgproto3.NewBackend(io.TeeReader(client, upstream), io.Discard)
			if _, err := messages.ReceiveStartupMessage(); err != nil {
				return
			}
			// Of the login's messages, this kind is read without a look at its content.
			_ = messages.SetAuthType(pgproto3.AuthTypeSASLContinue)
			for {
				message, err := messages.Receive()
				if err != nil {
					return
				}
				switch message.(type) {
				case *pgproto3.Query, *pgproto3.Execute:
					statements.Add(1)
				}
			}
		}()
	}
}
