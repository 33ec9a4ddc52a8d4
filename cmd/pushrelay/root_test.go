package main

import (
	"crypto/ecdh"
	"encoding/base64"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestWrongUsageExitsWith2(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	for args, says := range map[string]string{
		"sevre":                                     "serve",
		"help sevre":                                "serve",
		"devices lsit":                              "unknown command",
		"completion dos":                            "unknown command",
		"serve --nope":                              "unknown flag",
		"serve now":                                 "serve --help",
		"serve pushrelay.yaml":                      "run pushrelay serve --config pushrelay.yaml",
		"doctor conf/Push.YML":                      "run pushrelay doctor --config conf/Push.YML",
		"cancel":                                    "either ids",
		"cancel --app shop --user=":                 "--user is empty",
		"status 1 --user 1":                         "either",
		"devices add abc":                           "--token",
		"devices add --token abc":                   "--platform",
		"send --user 1 --body x --vars {}":          "needs --template",
		"send --user 1 --platforms ios,palm":        "ios, android",
		"send --user 1 --data - --payload -":        "only one of --data and --payload",
		"campaigns create --title x":                "one audience",
		"campaigns create --everyone --users 1":     "one audience",
		"campaigns create --everyone --app=":        "--app is empty",
		"campaigns create --everyone":               "nothing to send",
		"campaigns create --users 1 --rate-limit 0": "at least 1",
		"campaigns create --users 1 --body x --local-time 9am": "without a zone",
		"campaigns pause":                 "the campaign's id",
		"campaigns rate 1 0":              "pause the campaign",
		"send hello":                      "--title",
		"send --title x":                  "one address",
		"send --user 1 --topic t":         "one address",
		"send --user 1":                   "nothing to send",
		"send --user 1 --badge -1":        "--badge",
		"send --user 1 --platform iphone": "ios, android",
		"send --user 1 --data {a}":        "not JSON",
		"send --user 1 --data [1]":        "an array",
		"send --user 1 --body x --header": "--header",
		"requeue":                         "either ids",
		"requeue --all 1":                 "either ids",
		"requeue --since 5":               "no unit",
		"requeue --since 0":               "more than 0",
		"requeue --code credential":       "credentials",
		"devices import":                  "the file",
		"devices list":                    "--user",
		"channels show":                   "channel's id",
		"simulate --listen 127.0.0.1:1":   "without a port",
		"simulate --port 65535":           "--port",
		"simulate --host https://x":       "--host",
		"simulate --json --quiet":         "quiet",
	} {
		equal(t, args+" on standard output", sh.fails(exitUsage, args, says).stdout.String(), "")
	}
}

func TestEveryCommandHasAnExampleAndIsInTheManual(t *testing.T) {
	manual, err := os.ReadFile("../../docs/cli.md")
	check(t, err)
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		if cmd.Name() == "help" || cmd.Name() == "completion" {
			return
		}
		contains(t, cmd.Example, cmd.CommandPath())
		contains(t, string(manual), cmd.CommandPath())
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(newRoot())

	for _, line := range regexp.MustCompile(`(?m)^pushrelay ([^|>#\n]*)`).FindAllStringSubmatch(string(manual), -1) {
		cmd, rest, err := newRoot().Find(strings.Fields(line[1]))
		if err == nil && !cmd.DisableFlagParsing {
			err = cmd.ParseFlags(rest)
		}
		if err != nil {
			t.Errorf("%s: %v", line[0], err)
		}
	}
}

func TestVersionHelpAndCompletion(t *testing.T) {
	t.Parallel()
	sh := newShell(t)
	contains(t, sh.ok("version"), "pushrelay devel (go")
	equal(t, "--version", sh.ok("--version"), sh.ok("version"))
	contains(t, sh.ok(), "pushrelay dev", "requeue")
	contains(t, sh.ok("help", "devices", "import"), "--platform")
	contains(t, sh.ok("completion", "bash"), "__start_pushrelay")
	contains(t, sh.ok("__complete", "send", "--platform", ""), "android\n")
}

func TestVAPIDPrintsAPair(t *testing.T) {
	t.Parallel()
	p := newShell(t).start("vapid").ends(0)
	private, err := base64.RawURLEncoding.DecodeString(p.await(`(?m)^PUSH_WEBPUSH_VAPID_PRIVATE_KEY=(.+)$`))
	check(t, err)
	key, err := ecdh.P256().NewPrivateKey(private)
	check(t, err)
	equal(t, "public key", p.await(`(?m)^#.* (\S+)$`), base64.RawURLEncoding.EncodeToString(key.PublicKey().Bytes()))
}

// It is not parallel: a script cannot run while a fork still has it open for writing.
func TestBenchRunsPushbench(t *testing.T) {
	sh := newShell(t)
	sh = sh.with("PATH=" + sh.dir)
	sh.fails(exitFailure, "bench", "go run ./cmd/pushbench")
	contains(t, sh.ok("bench", "--help"), "on the PATH")
	sh.write("pushbench", "#!/bin/sh\necho \"got $*\"\nexit 2\n")
	sh.fails(exitUsage, "bench --rows 5 --help", "got --rows 5 --help")
}

func TestMigrate(t *testing.T) {
	t.Parallel()
	t.Run("from three processes at once", func(t *testing.T) {
		db := pgtest.Empty(t)
		sh := newShell(t, "DATABASE_URL="+db.URL)
		sh.fails(exitFailure, "status", "run pushrelay migrate")
		for _, p := range []*process{sh.start("migrate"), sh.start("migrate"), sh.start("migrate")} {
			p.ends(0)
		}
		contains(t, sh.ok("status"), "No row is waiting")
		lacks(t, sh.ok("migrate"), "Migrated")

		db.MustExec(t, `INSERT INTO push_migrations (version_id, is_applied) VALUES (99999, true)`)
		sh.fails(exitFailure, "migrate", "newer")
	})
	t.Run("by the printed SQL", func(t *testing.T) {
		db := pgtest.Empty(t)
		sh := newShell(t)
		script := sh.ok("migrate", "--print")
		sh.runSQL(db, script)
		sh, _ = sh.withAPNs()
		sh.serve("--no-migrate", "--database-url", db.URL).stop()

		lacks(t, script, "ROW LEVEL SECURITY")
		contains(t, sh.ok("migrate", "--print", "--supabase"), "ROW LEVEL SECURITY")
	})
	t.Run("for Supabase, which this is not", func(t *testing.T) {
		sh, _ := withDatabase(t)
		sh.fails(exitFailure, "migrate --supabase", "Supabase")
	})
	t.Run("on a database that was never created", func(t *testing.T) {
		sh, _ := newShell(t, "DATABASE_URL="+strings.Replace(pgtest.Empty(t).URL, "/test_", "/missing_", 1)).withAPNs()
		for _, command := range []string{"migrate", "serve --http-addr off"} {
			sh.fails(exitFailure, command, "create the database", `"missing_`)
		}
	})
	t.Run("without a database", func(t *testing.T) {
		newShell(t, "PUSH_DATABASE_ULR=x").fails(exitFailure, "migrate", "DATABASE_URL is not set", "did you mean PUSH_DATABASE_URL?")
	})
}
