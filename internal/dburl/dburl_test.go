package dburl_test

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/dburl"
)

func TestURLsAsORMsWriteThem(t *testing.T) {
	const address = "://ann:p%40ss@db.example:6543/shop"
	for url, wantsTLS := range map[string]bool{
		"postgresql" + address + "?schema=public&pgbouncer=true&connection_limit=5&pool_timeout=0": false,
		"postgres" + address + "?pool=5&encoding=unicode&prepared_statements=false&":               false,
		"postgresql+psycopg" + address + "?keepalives=1&gssencmode=disable":                        false,
		"postgresql+asyncpg" + address + "?ssl=require":                                            true,
		"postgresql" + address + "?sslmode=require&channel_binding=require":                        true,
		"postgis" + address + "?conn_max_age=600":                                                  false,
		"ecto" + address + "?ssl=true&pool_size=10":                                                true,
		"POSTGRES" + address + "?sslmode=no-verify&supa=base-pooler.x":                             true,
		"postgres" + address + "?ssl=false&sslmode=require":                                        true,
		"postgres" + address + "?sslaccept=strict":                                                 true,
		"pgsql" + address + "?serverVersion=16&charset=utf8":                                       false,
		"jdbc:postgresql://db.example:6543/shop?user=ann&password=p%40ss&currentSchema=a,b":        false,
		"host=db.example port=6543 dbname=shop user=ann password=p@ss schema=push":                 false,
	} {
		config, err := dburl.Parse(url, "", "test")
		if err != nil {
			t.Errorf("%s %v", url, err)
			continue
		}
		c := config.ConnConfig
		needsTLS := c.TLSConfig != nil && len(c.Fallbacks) == 0
		got := fmt.Sprintln(c.User, c.Password, c.Host, c.Port, c.Database, slices.Sorted(maps.Keys(c.RuntimeParams)), needsTLS)
		if want := fmt.Sprintln("ann p@ss db.example 6543 shop [application_name client_encoding]", wantsTLS); got != want {
			t.Errorf("%s gave %swant %s", url, got, want)
		}
	}
}

func TestAnErrorGivesTheCauseAndNoPassword(t *testing.T) {
	for url, want := range map[string]string{
		"mysql://u:hunter2@db/app":                                   "does not start with postgres://",
		"prisma+postgres://proxy.example/?api_key=hunter2":           "direct URL",
		"postgresql+psycopg://u:1/hunter2@db/app":                    "not encoded",
		"postgres://u:hunter2@db/app?sslmode=maybe":                  "sslmode",
		"postgres://u:hunter2@db/app?schema=a,b":                     "one schema",
		"postgres://u:hunter2@db/app?schema=pg_push":                 "pg_",
		"postgres://u:hunter2@db/app?sslcert=no.pem":                 "no.pem",
		"postgres://u:hunter2@db/?schema=" + strings.Repeat("s", 64): "63 bytes",
	} {
		if _, err := dburl.Parse(url, "", ""); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter2") {
			t.Errorf("%s gave %v, want %q", url, err, want)
		}
	}
}
