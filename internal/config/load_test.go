package config

import (
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/pflag"

	"github.com/pushrelay/pushrelay/internal/channel"
)

const secret = "hunter2hunter2"

var kinds = []channel.Kind{
	{Provider: "pigeon", RetryFloor: 10 * time.Second, Settings: []channel.Setting{
		{Key: "key_id"}, {Key: "key", Secret: true, MayBePath: true}, {Key: "endpoint", Inherited: true},
	}},
	{Provider: "owl", RetryFor: day, Digests: true, UserURLs: true, Settings: []channel.Setting{{Key: "token", Secret: true}}},
}

func writeConfig(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "config.yaml")
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// source takes flags and variables in one list.
func source(t *testing.T, content string, words ...string) Source {
	t.Helper()
	flags := pflag.NewFlagSet("test", pflag.ContinueOnError)
	AddFlags(flags, kinds)
	if err := flags.Parse(words); err != nil {
		t.Fatal(err)
	}
	environ := flags.Args()
	if content != "" {
		environ = append(environ, "PUSH_CONFIG="+writeConfig(t, content))
	}
	return Source{Flags: flags, Environ: environ}
}

func load(t *testing.T, content string, words ...string) Config {
	t.Helper()
	config, warnings, err := Load(source(t, content, words...), kinds)
	if err != nil || len(warnings) > 0 {
		t.Fatalf("error %v, warnings %q", err, warnings)
	}
	return config
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v\nwant %+v", got, want)
	}
}

func wantError(t *testing.T, err error, parts ...string) {
	t.Helper()
	if err == nil {
		t.Fatalf("no error, want %q", parts)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("error lacks %q:\n%v", part, err)
		}
	}
	if strings.Contains(err.Error(), secret[:6]) {
		t.Errorf("error repeats a secret:\n%v", err)
	}
}

func TestDefaults(t *testing.T) {
	t.Setenv("PUSH_LEASE", "5s") // The process's environment does not count.
	config := load(t, "")
	equal(t, config.Apps[0].Channels["pigeon"].RetryFloor, 10*time.Second)
	config.values, config.Apps = nil, nil
	equal(t, config, Config{
		MaxAttempts: 3, BackoffBase: 500 * time.Millisecond, HoldMax: time.Hour, SendTimeout: 20 * time.Second, Lease: 30 * time.Second,
		Notify: true, PollInterval: time.Second, Retention: 7 * day, RetentionFailed: 30 * day, DevicesInactiveRetention: 60 * day,
		DevicesStaleAfter: 90 * day, HTTPAddr: "127.0.0.1:8080", LogFormat: "auto", CatchAll: true,
	})
}

func TestEverySettingReachesItsField(t *testing.T) {
	config := load(t, `
retry: {max_attempts: 7, backoff_base_ms: 20}
hold_max: 0
send_timeout: 1 minute
lease: 2s
notify: No
poll_interval: 50ms
retention: forever
retention_failed: 2w
devices: {inactive_retention: 1d, stale_after: 3d}
http: {addr: off}
api_token: abc
allow_networks: [10.1.2.3/8, "::1"]
oversize: FAIL
log: {level: warning, format: json}
`, "PUSH_CA_FILE=roots.pem", "PUSH_POSTGRES_BIN=bin")
	config.values, config.Apps, config.File, config.FileSum = nil, nil, "", [32]byte{}
	equal(t, config, Config{
		MaxAttempts: 7, BackoffBase: 20 * time.Millisecond, SendTimeout: time.Minute, Lease: 2 * time.Second, PollInterval: 50 * time.Millisecond,
		RetentionFailed: 14 * day, DevicesInactiveRetention: day, DevicesStaleAfter: 3 * day, APIToken: "abc", CAFile: "roots.pem",
		AllowNetworks: []netip.Prefix{netip.MustParsePrefix("10.0.0.0/8"), netip.MustParsePrefix("::1/128")}, FailOversize: true,
		LogLevel: slog.LevelWarn, LogFormat: "json", PostgresBin: "bin", CatchAll: true,
	})
}

func TestPrecedence(t *testing.T) {
	const file = "lease: 2s"
	equal(t, load(t, file).Lease, 2*time.Second)
	equal(t, load(t, file, "PUSH_LEASE=", "--lease=").Lease, 2*time.Second)
	equal(t, load(t, file, `PUSH_LEASE=""`).Lease, 2*time.Second)
	equal(t, load(t, file, "PUSH_LEASE=3s").Lease, 3*time.Second)
	equal(t, load(t, file, "PUSH_LEASE=3s", "--lease=4s").Lease, 4*time.Second)
	equal(t, load(t, file, "--config", writeConfig(t, "lease: 6s")).Lease, 6*time.Second)

	overridden := source(t, file, "--lease=4s", "PUSH_OWL_TOKEN=real", "PUSH_HOLD_MAX=1s")
	overridden.Overrides = map[string]string{"PUSH_LEASE": "5s", "owl.token": "", "hold_max": ""}
	config, _, err := Load(overridden, kinds)
	equal(t, err, nil)
	equal(t, config.Lease, 5*time.Second)
	equal(t, config.HoldMax, time.Hour)
	equal(t, config.Apps[0].Channels["owl"].Values.Text, map[string]string{})
}

func TestSecretsHaveNoFlag(t *testing.T) {
	flags := source(t, "").Flags
	for name, want := range map[string]bool{
		"database-url": true, "pigeon-key-id": true, "owl-digest-rate": true,
		"api-token": false, "database-listen-url": false, "pigeon-key": false, "pigeon-digest-rate": false,
	} {
		if got := flags.Lookup(name) != nil; got != want {
			t.Errorf("--%s exists = %t", name, got)
		}
	}
}

func TestQuotesLeftByEnvFiles(t *testing.T) {
	for given, want := range map[string]string{
		`"abc"`: "abc", `'abc'`: "abc", "“abc”": "abc", " \"abc\"\r": "abc", `"a\nb"`: `a\nb`, `a=b`: "a=b",
		`"{\"k\": \"a\\nb\"}"`: `{"k": "a\nb"}`, `"Shop" <a@example.com>`: `"Shop" <a@example.com>`, `"`: `"`,
	} {
		equal(t, load(t, "", "PUSH_OWL_TOKEN="+given).Apps[0].Channels["owl"].Values.Text["token"], want)
	}
}

func TestAllBadSettingsAreReportedByTheNameUsed(t *testing.T) {
	_, _, err := Load(source(t, `
retry: {max_attempts: 0}
leese: 5s
pigeon: {rate_limit: fast}
apps:
  - {id: shop, owl: {digest_rate: 5}}
  - {id: news}
`, "--lease=500ms", "PUSH_RETENTION=7", "PUSH_NOTIFY=maybe", "PUSH_HTTP_ADDR=8080", "PUSH_ALLOW_NETWORKS=lan",
		"PUSH_LOG_LEVEL=loud", "PUSH_API_TOKEN="+secret+"\nx"), kinds)
	lines := []string{
		`retry.max_attempts: "0" is not a whole number`, "line 3: leese is not a setting: did you mean lease?",
		`pigeon.rate_limit: "fast" is not a rate`, `owl.digest_rate of app "shop": "5" is not a rate`,
		`--lease: "500ms" is too short: use at least 1s`, `PUSH_RETENTION: "7" has no unit`, `PUSH_NOTIFY: "maybe" is not a boolean`,
		`PUSH_HTTP_ADDR: "8080" is not a host and port`, `PUSH_ALLOW_NETWORKS: "lan"`, `PUSH_LOG_LEVEL: "loud"`, "PUSH_API_TOKEN: it has a line break",
	}
	wantError(t, err, lines...)
	equal(t, strings.Count(err.Error(), "\n")+1, len(lines))
}

func TestUnknownVariablesOnlyWarn(t *testing.T) {
	_, warnings, err := Load(Source{Environ: []string{
		"PUSH_PIGEON_KEYID=" + secret, "PUSH_TO_REGISTRY=1", "PATH=/bin", "PUSH_SERVICE_HOST=x", "PUSH_PORT=tcp://x:80", "PUSH_PORT_80_TCP_ADDR=x",
	}}, kinds)
	equal(t, err, nil)
	equal(t, warnings, []string{
		"PUSH_PIGEON_KEYID is not a setting and is ignored: did you mean PUSH_PIGEON_KEY_ID?",
		"PUSH_TO_REGISTRY is not a setting and is ignored",
		"these look like Kubernetes service links and are ignored: PUSH_PORT, PUSH_PORT_80_TCP_ADDR, PUSH_SERVICE_HOST",
	})
}

func TestDatabaseURL(t *testing.T) {
	for _, good := range []string{
		"postgres://u:p%40@db:5432/app?sslmode=disable", "postgresql:///app?host=/tmp&user=a@b", "host=db password='a://b@c'",
	} {
		url, err := load(t, "", "DATABASE_URL=postgres://other", "PUSH_DATABASE_URL="+good).DatabaseURL()
		equal(t, err, nil)
		equal(t, url, good)
	}
	for _, bad := range []string{
		"", secret, "mysql://u:" + secret + "@db/app", "postgres://u:" + secret + "@db:port/app", "postgres://u:1/" + secret + "@db/app",
		"postgres://u:a@" + secret + "@db/app", "postgres://u:1?" + secret + "@db/app", "postgres://u:%zz" + secret + "@db/app", "password='" + secret,
	} {
		_, err := load(t, "", "DATABASE_URL="+bad).DatabaseURL()
		wantError(t, err, "DATABASE_URL", "postgres://user:password@host")
	}
	_, err := load(t, "database: {listen_url: 'mysql://db'}").ListenURL()
	wantError(t, err, "database.listen_url")
}

func TestTokenIsRequiredOffLoopback(t *testing.T) {
	for _, addr := range []string{"127.0.0.1:0", "localhost:80", "[::1]:80", "http://127.0.0.2:80/", "off"} {
		equal(t, load(t, "", "PUSH_HTTP_ADDR="+addr).CheckHTTP(), nil)
	}
	for _, addr := range []string{":80", "0.0.0.0:80", "[::]:80", "relay.example:80"} {
		wantError(t, load(t, "", "--http-addr="+addr).CheckHTTP(), "--http-addr", "PUSH_API_TOKEN")
		equal(t, load(t, "", "--http-addr="+addr, "PUSH_API_TOKEN=x").CheckHTTP(), nil)
	}
}

func TestNeedsRestart(t *testing.T) {
	before := load(t, "lease: 5s\nretention: 1d\npigeon: {key_id: A}")
	after := load(t, "retention: 1d\noversize: fail\napi_token: x\npigeon: {key_id: B}")
	equal(t, before.NeedsRestart(after), []string{"lease", "api_token"})
}

func TestManualListsEveryGeneralSetting(t *testing.T) {
	manual, err := os.ReadFile("../../docs/settings.md")
	equal(t, err, nil)
	rows := strings.Split(string(manual), "\n")
	for _, s := range general {
		want := "| `" + variable(s.key) + "` | `" + s.key + "` |"
		if s.fallback != "" {
			want += " `" + s.fallback + "` |"
		}
		if !slices.ContainsFunc(rows, func(row string) bool { return strings.HasPrefix(row, want) }) {
			t.Errorf("docs/settings.md has no row that starts %s", want)
		}
	}
}
