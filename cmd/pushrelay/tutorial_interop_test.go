//go:build interop

package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

// Each program connects to DATABASE_URL, and runs the tutorial's first block in its language at EXAMPLE.
var backends = []struct {
	language, file, program string
	install, command        []string
}{
	{
		language: "js", file: "app.mjs", command: []string{"node"},
		install: []string{"npm", "install", "--prefer-offline", "--no-audit", "--prefix", ".", "pg@8.23.1"},
		program: "const token = '9f3c5e1a7b2d4c6e'\nEXAMPLE",
	},
	{
		// The distribution's Python is the one that has its Django.
		language: "python", file: "app.py", command: []string{"/usr/bin/python3"},
		program: `import os, urllib.parse, django.conf
url, token = urllib.parse.urlparse(os.environ["DATABASE_URL"]), "9f3c5e1a7b2d4c6e"
django.conf.settings.configure(DATABASES={"default": {"ENGINE": "django.db.backends.postgresql", "NAME": url.path[1:],
    "USER": url.username, "PASSWORD": url.password, "HOST": url.hostname, "PORT": url.port}})
EXAMPLE`,
	},
	{
		language: "ruby", file: "app.rb", command: []string{"ruby"},
		program: `require "active_record"
ActiveRecord::Base.establish_connection(ENV["DATABASE_URL"])
token = "9f3c5e1a7b2d4c6e"
EXAMPLE`,
	},
	{
		language: "go", file: "app.go", command: []string{"go", "run"},
		program: `package main
import ("context"; "os"; "github.com/jackc/pgx/v5"; "github.com/pushrelay/pushrelay/devices"; "github.com/pushrelay/pushrelay/outbox")
func main() {
	db, err := pgx.Connect(context.Background(), os.Getenv("DATABASE_URL"))
	if err == nil { err = run(context.Background(), db, "9f3c5e1a7b2d4c6e") }
	if err != nil { panic(err) }
}
func run(ctx context.Context, db *pgx.Conn, token string) error {
EXAMPLE}`,
	},
}

func TestEachBackendOfTheTutorialReachesADeviceUnderDev(t *testing.T) {
	t.Parallel()
	page := readFromRoot(t, "docs/getting-started.md")
	for _, backend := range backends {
		t.Run(backend.language, func(t *testing.T) {
			t.Parallel()
			sh, db := newShell(t), pgtest.Empty(t)
			run := func(dir string, command ...string) {
				process := exec.CommandContext(t.Context(), command[0], command[1:]...)
				process.Dir, process.Env = dir, append(os.Environ(), "DATABASE_URL="+db.URL)
				if output, err := process.CombinedOutput(); err != nil {
					t.Fatalf("%s: %v\n%s", command[0], err, output)
				}
			}
			if backend.install != nil {
				run(sh.dir, backend.install...)
			}
			example := regexp.MustCompile("(?s)```" + backend.language + "\n(.*?)```").FindStringSubmatch(page)
			if example == nil {
				t.Fatal("the page has no example")
			}
			program := sh.write(backend.file, strings.Replace(backend.program, "EXAMPLE", example[1], 1))

			dev := sh.start("dev", "--database-url", db.URL)
			dev.await(`Press Ctrl-C`)
			run(filepath.Join("..", ".."), append(backend.command, program)...) // Go finds the module there.
			dev.await(`(?m)arrived +apns +9f3c.* Order shipped$`)
			equal(t, "rows with the data", countRows(t, db, `parent_id IS NULL AND data = '{"order_id": 1001}' AND user_id = '42'`), 1)

			db.MustExec(t, pageSQL(t, "docs/getting-started.md", "push_templates")[0])
			dev.await(`(?m)arrived +apns +9f3c.* Économisez 10 % aujourd’hui$`)
			dev.await(`(?m)arrived +apns +9f3c.* Économisez 50 % aujourd’hui$`)
			dev.signal(syscall.SIGINT).ends(0)
		})
	}
}
