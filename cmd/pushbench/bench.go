package main

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"os"
	"path/filepath"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/localpg"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
	"github.com/pushrelay/pushrelay/migrations"
)

// bench is what all measurements of a run share.
type bench struct {
	options
	dir      string
	progress io.Writer

	server *localpg.Server
	admin  *pgxpool.Pool

	certPEM, keyPEM []byte
	roots           *x509.CertPool
	key             apnstest.Key
	// google only gives out access tokens; the messages go to a sink.
	google *fcmtest.Server
}

func run(ctx context.Context, opts options, out, progress io.Writer) error {
	dir, err := os.MkdirTemp("", "pushbench-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	b := &bench{options: opts, dir: dir, progress: progress}
	if b.relay == "" {
		if b.relay, err = relayproc.Build(ctx, dir); err != nil {
			return fmt.Errorf("%w; or name a binary with -relay", err)
		}
	}
	if err := b.makeCredentials(); err != nil {
		return err
	}
	defer b.google.Close()

	// No setting is changed: commits are durable.
	if b.server, err = localpg.Start(ctx, localpg.Options{}); err != nil {
		return err
	}
	defer b.server.Close()
	if b.admin, err = pgxpool.New(ctx, b.server.URL("postgres")); err != nil {
		return err
	}
	defer b.admin.Close()
	if err := b.makeTemplate(ctx); err != nil {
		return fmt.Errorf("register the devices: %w", err)
	}
	return b.report(ctx, out)
}

func (b *bench) makeCredentials() error {
	certificate, err := simtls.New()
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		return err
	}
	b.certPEM, b.keyPEM = simtls.PEM(certificate), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der})
	b.roots = simtls.Pool(certificate)
	b.key = apnstest.Key{TeamID: apnstest.TeamID, ID: "BENCHMARK1"}
	if b.key.Private, err = ecdsa.GenerateKey(elliptic.P256(), rand.Reader); err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(b.dir, "ca.pem"), b.certPEM, 0o600); err != nil {
		return err
	}
	b.google, err = fcmtest.Start(fcmtest.Config{Certificate: certificate})
	return err
}

func (b *bench) startRelay(db *database, sink *sinkProcess, more ...string) (*relayproc.Process, error) {
	return relayproc.Start(b.relay, append([]string{
		"DATABASE_URL=" + db.url, "PUSH_CA_FILE=" + filepath.Join(b.dir, "ca.pem"),
		"PUSH_APNS_TEAM_ID=" + b.key.TeamID, "PUSH_APNS_KEY_ID=" + b.key.ID, "PUSH_APNS_KEY_PEM=" + string(b.key.PEM()),
		"PUSH_APNS_BUNDLE_ID=" + apnstest.BundleID, "PUSH_FCM_SERVICE_ACCOUNT_JSON=" + string(b.google.Account().JSON()),
		"PUSH_APNS_ENDPOINT=" + sink.url, "PUSH_APNS_SANDBOX_ENDPOINT=" + sink.url, "PUSH_FCM_ENDPOINT=" + sink.url,
		"PUSH_HTTP_ADDR=127.0.0.1:0", // So that metrics are kept, as they are by default.
	}, more...)...)
}

// database is one measurement's own copy of the registry.
type database struct {
	*pgxpool.Pool
	url string
}

// Tokens are as long as real ones and as scattered; n is their number. Device n of
// either platform belongs to user n.
const (
	apnsTokenSQL = `md5(n::text) || md5('x' || n)`
	fcmTokenSQL  = `left(md5(n::text), 22) || ':APA91b' || repeat(md5('y' || n), 4)`
)

func (b *bench) makeTemplate(ctx context.Context) error {
	fmt.Fprintf(b.progress, "registering %d devices for each provider\n", b.rows)
	db, err := b.createDatabase(ctx, "devices", "template0")
	if err != nil {
		return err
	}
	defer db.Close()
	if err := migrations.Apply(ctx, db.Pool); err != nil {
		return err
	}
	for _, kind := range []string{apnsTokenSQL + `, 'ios'`, fcmTokenSQL + `, 'android'`} {
		_, err := db.Exec(ctx, `INSERT INTO push_devices (user_id, device_token, platform)
			SELECT n, `+kind+` FROM generate_series(0, $1::integer - 1) n`, b.rows)
		if err != nil {
			return err
		}
	}
	_, err = db.Exec(ctx, `VACUUM ANALYZE`)
	return err
}

// freshDatabase replaces the last measurement's database.
func (b *bench) freshDatabase(ctx context.Context) (*database, error) {
	if _, err := b.admin.Exec(ctx, `DROP DATABASE IF EXISTS bench WITH (FORCE)`); err != nil {
		return nil, err
	}
	return b.createDatabase(ctx, "bench", "devices")
}

func (b *bench) createDatabase(ctx context.Context, name, template string) (*database, error) {
	// A file copy ends in a checkpoint, so each measurement starts from the same state.
	if _, err := b.admin.Exec(ctx, `CREATE DATABASE `+name+` TEMPLATE `+template+` STRATEGY FILE_COPY`); err != nil {
		return nil, err
	}
	config, err := pgxpool.ParseConfig(b.server.URL(name))
	if err != nil {
		return nil, err
	}
	config.MaxConns = writers
	pool, err := pgxpool.NewWithConfig(ctx, config)
	return &database{pool, b.server.URL(name)}, err
}
