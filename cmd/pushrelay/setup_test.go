package main

import (
	"encoding/json"
	"io"
	"net/http"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

const apiToken = "a-token-for-the-tests"

// withDatabase gives a shell whose DATABASE_URL is a migrated database.
func withDatabase(t *testing.T) (shell, *pgtest.DB) {
	db := pgtest.New(t)
	return newShell(t, "DATABASE_URL="+db.URL), db
}

// withAPNs points the shell at a simulator that the test can script.
func (s shell) withAPNs() (shell, *apnstest.Server) {
	server := apnstest.New(s.t)
	return s.with(
		"PUSH_APNS_TEAM_ID="+apnstest.TeamID, "PUSH_APNS_BUNDLE_ID="+apnstest.BundleID,
		"PUSH_APNS_KEY_ID="+server.Key().ID, "PUSH_APNS_KEY_PEM="+string(server.Key().PEM()),
		"PUSH_APNS_ENDPOINT="+server.URL(), "PUSH_APNS_SANDBOX_ENDPOINT="+server.SandboxURL(),
		"PUSH_CA_FILE="+s.write("ca.pem", string(server.CertificatePEM()))), server
}

// simulate runs all the simulators, with their settings in sim/pushrelay.yaml.
func (s shell) simulate(flags ...string) *process {
	s.t.Helper()
	p := s.start(append([]string{"simulate", "--dir", "sim", "--port", "0"}, flags...)...)
	p.await("simulators are ready")
	return p
}

// serve starts a relay, and waits until it works.
func (s shell) serve(flags ...string) *process {
	s.t.Helper()
	p := s.start(append([]string{"serve"}, flags...)...)
	p.await("relay started")
	return p
}

func (p *process) httpAddr() string {
	p.t.Helper()
	return p.await(`"http listening","addr":"([^"]+)"`)
}

// samples reads the addresses that simulate lists, by platform.
func (p *process) samples() map[string]string {
	found := map[string]string{}
	for _, match := range regexp.MustCompile(`(?m)^#   (\w+) +(.+)$`).FindAllStringSubmatch(p.stdout.String()+p.stderr.String(), -1) {
		found[match[1]] = match[2]
	}
	return found
}

type arrival struct{ Provider, ID, Address, Title, Body string }

// arrivals stops simulate --json, and returns all that it saw.
func (p *process) arrivals() (all []arrival) {
	p.t.Helper()
	for line := range strings.Lines(p.stop().stdout.String()) {
		all = append(all, decode[arrival](p.t, line))
	}
	return all
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

// call makes a request with the API token, from any goroutine.
func call(t *testing.T, method, url, body string, status int) string {
	t.Helper()
	request, _ := http.NewRequestWithContext(t.Context(), method, "http://"+url, strings.NewReader(body))
	request.Header.Set("Authorization", "Bearer "+apiToken)
	request.Header.Set("Content-Type", "application/json")
	request.Close = true
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		t.Error(err)
		return ""
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status {
		t.Errorf("%s %s gives %d, want %d: %s (%v)", method, url, response.StatusCode, status, answer, err)
	}
	return string(answer)
}

// runSQL uses the real psql where there is one, and else pgx.
func (s shell) runSQL(db *pgtest.DB, script string) {
	s.t.Helper()
	if psql := findPsql(s.t, db); psql != "" {
		s.piping(script).startProgram(psql, "--no-psqlrc", "--set", "ON_ERROR_STOP=1", db.URL).ends(0)
	} else {
		db.MustExec(s.t, script)
	}
}

func findPsql(t *testing.T, db *pgtest.DB) string {
	t.Helper()
	if psql, err := exec.LookPath("psql"); err == nil {
		return psql
	}
	admin, err := pgx.Connect(t.Context(), db.AdminURL)
	check(t, err)
	defer admin.Close(t.Context())
	var bin string
	check(t, admin.QueryRow(t.Context(), `SELECT setting FROM pg_config WHERE name = 'BINDIR'`).Scan(&bin))
	psql, _ := exec.LookPath(filepath.Join(bin, "psql"))
	return psql
}

func awaitAllFinal(t *testing.T, db *pgtest.DB) {
	t.Helper()
	db.Await(t, `SELECT NOT EXISTS (SELECT FROM push_outbox WHERE finished_at IS NULL)`)
}

func countRows(t *testing.T, db *pgtest.DB, where string) int {
	t.Helper()
	return pgtest.Value[int](t, db, `SELECT count(*) FROM push_outbox WHERE `+where)
}

func insertPush(t *testing.T, db *pgtest.DB) string {
	t.Helper()
	return pgtest.Value[string](t, db, `INSERT INTO push_outbox (device_token, platform, title) VALUES ($1, 'ios', 'Hi') RETURNING id::text`, apnstest.Token)
}
