package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/testkit/pgtest"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == sinkRole {
		serveSink()
	}
	pgtest.Main(m)
}

func TestSmallRunChecksEveryPush(t *testing.T) {
	t.Parallel()
	opts, err := parseOptions([]string{"-rows", "400", "-devices", "400", "-crowd", "200", "-rounds", "1", "-cases", "fcm,users,mixed,template,cancel"})
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := run(t.Context(), opts, &out, io.Discard); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"apns2 library", "FCM, 400 rows", "100 users", "Everyone, 400", "to everyone", "400 children", "exactly once"} {
		if !strings.Contains(out.String(), want) {
			t.Errorf("the report lacks %q:\n%s", want, &out)
		}
	}
}

func TestEachRatioIsToAnEarlierTrial(t *testing.T) {
	for _, s := range sections(sizes{}) {
		earlier := map[string]bool{}
		for _, trial := range s.trials {
			for _, r := range trial.ratios {
				if !earlier[r.to] {
					t.Errorf("%s is compared with %s, which does not come before it", trial.id, r.to)
				}
			}
			earlier[trial.id] = true
		}
	}
}

func TestRegistryIsWhatTheTriggerWouldWrite(t *testing.T) {
	t.Parallel()
	devices := registry{devices: 205, platform: halfEach, perUser: 2, smallApp: 10, asleep: true}
	filled, inserted := pgtest.New(t), pgtest.New(t)
	admin, err := pgxpool.New(t.Context(), filled.AdminURL)
	if err != nil {
		t.Fatal(err)
	}
	defer admin.Close()
	if err := devices.fill(t.Context(), &database{Pool: admin}); err != nil {
		t.Fatal(err)
	}
	inserted.MustExec(t, `INSERT INTO push_devices (`+registryColumns+`) `+devices.rowsSQL())

	for _, sql := range []string{
		`SELECT string_agg((to_jsonb(d) - '{id,created_at,updated_at,token_refreshed_at,quiet_start,quiet_end}'::text[])::text, E'\n' ORDER BY device_token)
			FROM push_devices d`,
		`SELECT string_agg(indexdef, E'\n' ORDER BY indexname) FROM pg_indexes WHERE tablename = 'push_devices'`,
	} {
		if got, want := pgtest.Value[string](t, filled, sql), pgtest.Value[string](t, inserted, sql); got != want {
			t.Errorf("filled:\n%.2000s\ninserted:\n%.2000s", got, want)
		}
	}
	if got := pgtest.Value[string](t, filled, `SELECT count(*) || ' ' || count(*) FILTER (WHERE app_id = 'small') FROM push_devices`); got != "215 10" {
		t.Errorf("devices, and those of the small app: %s", got)
	}
}

func TestSinkNoticesAMissingRepeatedOrWrongPush(t *testing.T) {
	c, err := newCredentials(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer c.close()
	client := &http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: c.roots}, ForceAttemptHTTP2: true}}
	defer client.CloseIdleConnections()

	// Each push is a path and a body. Only after the second has each of two numbers come once.
	for name, test := range map[string]struct {
		sink   SinkConfig
		fcm    bool
		pushes [3][2]string
	}{
		"by payload": {sink: SinkConfig{ByPayload: true}, pushes: [3][2]string{{"/", "#0000000"}, {"/", "#0000001"}, {"/", "#0000001"}}},
		"by path":    {pushes: [3][2]string{{"/a0000000", "Hi"}, {"/a0000001", "Hi"}, {"/a0000001", "Hi"}}},
		"a stranger": {pushes: [3][2]string{{"/a0000000", "Hi"}, {"/a0000001", "Hi"}, {"/a0000002", "Hi"}}},
		"by text":    {sink: SinkConfig{Texts: []string{"Hi", "Salut"}}, pushes: [3][2]string{{"/0000000", "Hi"}, {"/0000001", "Salut"}, {"/b0000001", "Hi"}}},
		"by token":   {fcm: true, pushes: [3][2]string{{"/", ":APA91b0000000"}, {"/", ":APA91b0000001"}, {"/", ":APA91b0000000"}}},
	} {
		sink, err := startSink(t.Context(), c, test.sink)
		if err != nil {
			t.Fatal(err)
		}
		defer sink.close()
		url := sink.APNs
		if test.fcm {
			url = sink.FCM
		}
		for i, push := range test.pushes {
			response, err := client.Post(url+push[0], "text/plain", strings.NewReader(push[1]))
			if err != nil {
				t.Fatal(err)
			}
			response.Body.Close()
			if err := sink.verify(t.Context(), each(2, 1), 0); (err == nil) != (i == 1) {
				t.Errorf("%s, after %d pushes: %v", name, i+1, err)
			}
		}
	}
}

func TestPayloadsAreOfOneSize(t *testing.T) {
	for _, payload := range []string{apnsPayload, fcmPayload} {
		if size := len(fmt.Sprintf(payload, "0000000")); size != 112 {
			t.Errorf("%s is %d bytes", payload, size)
		}
	}
}
