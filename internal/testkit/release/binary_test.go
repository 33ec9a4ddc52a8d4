package release_test

import (
	"context"
	"io"
	"net/http"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
	"github.com/pushrelay/pushrelay/internal/testkit/relayproc"
)

var binary string

func TestMain(m *testing.M) {
	dir, err := os.MkdirTemp("", "release-")
	if err == nil {
		binary, err = relayproc.Build(context.Background(), dir)
	}
	if err != nil {
		panic(err)
	}
	pgtest.Main(m, func() { _ = os.RemoveAll(dir) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func recorded(t *testing.T, name string) []string {
	text, err := os.ReadFile("testdata/" + name)
	must(t, err)
	return strings.FieldsFunc(string(text), func(r rune) bool { return r == '\n' || r == '\r' })
}

// serve runs today's relay against simulators.
func serve(t *testing.T, db *pgtest.DB, apns *apnstest.Server, fcm *fcmtest.Server, settings ...string) *relayproc.Process {
	roots := t.TempDir() + "/roots.pem"
	must(t, os.WriteFile(roots, append(apns.CertificatePEM(), fcm.CertificatePEM()...), 0o600))
	relay, err := relayproc.Start(binary, append(settings, "DATABASE_URL="+db.URL, "PUSH_CA_FILE="+roots,
		"PUSH_APNS_TEAM_ID="+apnstest.TeamID, "PUSH_APNS_BUNDLE_ID="+apnstest.BundleID,
		"PUSH_APNS_KEY_ID="+apns.Key().ID, "PUSH_APNS_KEY_PEM="+string(apns.Key().PEM()),
		"PUSH_APNS_ENDPOINT="+apns.URL(), "PUSH_APNS_SANDBOX_ENDPOINT="+apns.SandboxURL(),
		"PUSH_FCM_ENDPOINT="+fcm.URL(), "PUSH_FCM_SERVICE_ACCOUNT_JSON="+string(fcm.Account().JSON()))...)
	must(t, err)
	t.Cleanup(relay.Kill)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	must(t, relay.AwaitLog(ctx, "relay started"))
	return relay
}

func TestCommandsKeepTheirFlags(t *testing.T) {
	t.Parallel()
	for _, line := range recorded(t, "flags.txt") {
		command, flags, _ := strings.Cut(line, ":")
		help, err := exec.Command(binary, append(strings.Fields(command), "--help")...).Output()
		if err != nil || !strings.Contains(string(help), "Usage:\n  pushrelay "+command) {
			t.Errorf("pushrelay %s is gone: %v", command, err)
		}
		for flag := range strings.FieldsSeq(flags) {
			if !regexp.MustCompile(`(?m)^ +(-\w, )?` + flag + `[ ,]`).Match(help) {
				t.Errorf("pushrelay %s lost %s", command, flag)
			}
		}
	}
}

func TestSettingsAreStillKnown(t *testing.T) {
	t.Parallel()
	command := exec.Command(binary, "migrate", "--print")
	for _, name := range append(recorded(t, "settings.txt"), "PUSH_NEVER_A_SETTING") {
		if name != "PUSH_CONFIG" {
			command.Env = append(command.Env, name+"=1")
		}
	}
	output, _ := command.CombinedOutput() // Some of the values are refused.
	unknown := regexp.MustCompile(`\S+ is not a setting`).FindAllString(string(output), -1)
	if len(unknown) != 1 || !strings.HasPrefix(unknown[0], "PUSH_NEVER_A_SETTING ") {
		t.Errorf("got %q, want only the made-up one", unknown)
	}
}

func TestRoutesAreStillServed(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	const id = "00000000-0000-7000-8000-000000000001"
	db.MustExec(t, `INSERT INTO push_outbox (id, user_id, send_at) VALUES ($1, 'ann', '2999-01-01')`, id)
	db.MustExec(t, `INSERT INTO push_devices (id, device_token, platform) VALUES ($1, 'aa', 'ios')`, id)
	relay := serve(t, db, apnstest.New(t), fcmtest.New(t), "PUSH_HTTP_ADDR=127.0.0.1:0")
	address := regexp.MustCompile(`"http listening","addr":"([^"]+)"`).FindStringSubmatch(relay.Log())[1]
	client := http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	isServed := func(route string) bool {
		method, path, _ := strings.Cut(strings.NewReplacer("{id}", id, "{name}", "icon.svg", "{$}", "").Replace(route), " ")
		request, err := http.NewRequestWithContext(t.Context(), method, "http://"+address+path, nil)
		must(t, err)
		response, err := client.Do(request)
		must(t, err)
		defer response.Body.Close()
		_, _ = io.Copy(io.Discard, response.Body)
		return response.StatusCode != http.StatusNotFound && response.StatusCode != http.StatusMethodNotAllowed
	}
	for _, route := range recorded(t, "routes.txt") {
		if !isServed(route) {
			t.Errorf("%s is gone", route)
		}
	}
	for _, route := range []string{"GET /push/never", "PUT /push/send", "GET /console/never", "POST /console/pushes"} {
		if isServed(route) {
			t.Errorf("%s counts as served", route)
		}
	}
}
