// Package pgtest gives each test a database of its own on a real PostgreSQL.
package pgtest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/localpg"
)

// owner is the ordinary role that owns every test database.
const owner = "app"

// shared is the one server of a test binary.
var shared struct {
	inMain    bool
	server    *localpg.Server
	password  string
	databases atomic.Int64
}

// Main runs a package's tests, stops the server if one of them needed it, and
// exits after the clean-ups. Call it from TestMain.
func Main(m *testing.M, cleanUps ...func()) {
	shared.inMain = true
	code := m.Run()
	for _, cleanUp := range cleanUps {
		cleanUp()
	}
	if shared.server != nil {
		if err := shared.server.Close(); err != nil {
			fmt.Fprintln(os.Stderr, "pgtest:", err)
			code = max(code, 1)
		}
	}
	os.Exit(code)
}

var startServer = sync.OnceValue(func() error {
	if !shared.inMain {
		return errors.New("nothing would stop the server: add func TestMain(m *testing.M) { pgtest.Main(m) }")
	}
	server, err := localpg.Start(context.Background(), localpg.Options{Settings: map[string]string{
		"fsync":            "off",
		"full_page_writes": "off",
		"max_connections":  "400",
	}})
	if err != nil {
		return err
	}
	shared.server, shared.password = server, rand.Text()
	return administer(fmt.Sprintf("CREATE ROLE %s LOGIN PASSWORD '%s'", owner, shared.password))
})

// administer runs a statement as the superuser. It keeps no connection, so that
// a test's check for leaked goroutines finds no pool of ours.
func administer(sql string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	defer cancel()
	conn, err := pgx.Connect(ctx, shared.server.URL("postgres"))
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, sql)
	return err
}

func createDatabase(template string) (name string, err error) {
	if err := startServer(); err != nil {
		return "", err
	}
	name = fmt.Sprintf("test_%d", shared.databases.Add(1))
	return name, administer(fmt.Sprintf("CREATE DATABASE %s OWNER %s TEMPLATE %s", name, owner, template))
}

func ownerURL(database string) string {
	u, _ := url.Parse(shared.server.URL(database)) // It was built as a url.URL.
	u.User = url.UserPassword(owner, shared.password)
	return u.String()
}
