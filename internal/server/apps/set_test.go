package apps

import (
	"bytes"
	"context"
	"crypto/x509"
	"encoding/pem"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/config"
)

// rig has one kind, "pigeon", whose key file is good if it starts with "key".
// A channel's Audience is the key that it was opened with.
type rig struct {
	t       *testing.T
	dir     string
	signals chan os.Signal

	mu      sync.Mutex
	log     bytes.Buffer
	env     channel.Env
	closed  []string
	current *Set
	applied int
}

func newRig(t *testing.T, files map[string]string) *rig {
	r := &rig{t: t, dir: t.TempDir(), signals: make(chan os.Signal)}
	for name, content := range files {
		r.write(name, content)
	}
	return r
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) write(name, content string) {
	path := filepath.Join(r.dir, name)
	r.must(os.MkdirAll(filepath.Dir(path), 0o700))
	r.must(os.WriteFile(path, []byte(content), 0o600))
}

func (r *rig) kinds() []channel.Kind {
	return []channel.Kind{{
		Provider: "pigeon", Digests: true, RetryFloor: time.Second, Open: r.openPigeon,
		Settings: []channel.Setting{{Key: "key", Secret: true, MayBePath: true}, {Key: "valid_for"}},
	}}
}

func (r *rig) openPigeon(values channel.Values, env channel.Env) (*channel.Channel, error) {
	if values.Text["key"] == "" {
		return nil, nil
	}
	key, err := os.ReadFile(values.Text["key"])
	if err != nil || !bytes.HasPrefix(key, []byte("key")) {
		return nil, values.Errorf("key", "not a key")
	}
	r.env = env
	opened := &channel.Channel{Audience: string(key), Close: func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.closed = append(r.closed, string(key))
	}}
	if validFor, err := time.ParseDuration(values.Text["valid_for"]); err == nil {
		opened.CertificateExpiry = time.Now().Add(validFor)
	}
	return opened, nil
}

func (r *rig) load() (config.Config, error) {
	cfg, _, err := config.Load(config.Source{Environ: []string{"PUSH_CONFIG=" + filepath.Join(r.dir, "config.yaml")}}, r.kinds())
	return cfg, err
}

func (r *rig) open() (*Set, error) {
	cfg, err := r.load()
	r.must(err)
	return Open(cfg, r.kinds(), slog.New(slog.NewTextHandler(r, nil)))
}

// watch opens the set and watches it until the test ends.
func (r *rig) watch() *Set {
	set, err := r.open()
	r.must(err)
	r.current = set
	ctx, cancel := context.WithCancel(r.t.Context())
	var watching sync.WaitGroup
	watching.Go(func() {
		set.Watch(ctx, r.signals, r.load, func(next *Set) {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.current = next
			r.applied++
		})
	})
	r.t.Cleanup(func() { cancel(); watching.Wait(); set.Close() })
	return set
}

func (r *rig) route(app string) Route {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.current.routes(app)["pigeon"]
}

func (r *rig) wantKeys(want string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	var keys []string
	for _, app := range r.current.Apps() {
		keys = append(keys, app.ID+"="+app.Routes["pigeon"].Audience)
	}
	if got := strings.Join(keys, " "); got != want {
		r.t.Errorf("keys in use: %q, want %q", got, want)
	}
}

func (r *rig) wantClosed(want string) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := strings.Join(r.closed, " "); got != want {
		r.t.Errorf("closed: %q, want %q", got, want)
	}
}

func (r *rig) wantLogged(text string, want int) {
	r.t.Helper()
	r.mu.Lock()
	defer r.mu.Unlock()
	if got := strings.Count(r.log.String(), text); got != want {
		r.t.Errorf("%q logged %d times, want %d:\n%s", text, got, want, &r.log)
	}
}

func TestTopLevelServesEveryAppUnlessThereIsAList(t *testing.T) {
	const top = "pigeon: {key: a, rate_limit: 5, digest_rate: 2/m}\n"
	r := newRig(t, map[string]string{"config.yaml": top, "a": "keyA", "b": "keyB"})
	if !r.watch().CatchAll() {
		t.Error("no catch-all without a list")
	}
	r.wantKeys("default=keyA")

	r = newRig(t, map[string]string{"config.yaml": top + "apps: [{id: shop, pigeon: {key: b}}, {id: bare}]", "a": "keyA", "b": "keyB"})
	if r.watch().CatchAll() {
		t.Error("a catch-all beside a list")
	}
	r.wantKeys("default=keyA shop=keyB")
	r.wantLogged("app=bare", 1)
	if got := r.route("shop"); got.RateLimit != 5 || got.DigestCount != 2 || got.DigestPer != time.Minute || got.RetryFloor != time.Second {
		t.Errorf("route = %+v", got)
	}
}

func TestOpenReportsEveryProblemAndLeavesNothingOpen(t *testing.T) {
	r := newRig(t, map[string]string{"a": "keyA", "junk": "junk", "config.yaml": `
ca_file: junk
pigeon: {key: junk}
apps: [{id: good, pigeon: {key: a}}, {id: bad, pigeon: {key: junk}}]`})
	_, err := r.open()
	for _, want := range []string{"ca_file: ", "has no certificate", "pigeon.key: not a key", `pigeon.key of app "bad": not a key`} {
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
	r.wantClosed("keyA")
}

func TestChannelsGetTheSharedEnvironment(t *testing.T) {
	server := httptest.NewTLSServer(http.NotFoundHandler())
	server.Close()
	root := server.Certificate()
	text := string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: root.Raw}))
	for _, roots := range []string{text, "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"), "# joined\n\uFEFF" + text, string(root.Raw)} {
		r := newRig(t, map[string]string{"a": "keyA", "roots": roots,
			"config.yaml": "{ca_file: roots, oversize: fail, allow_networks: 127.0.0.0/8, pigeon: {key: a}}"})
		r.watch()
		if _, err := root.Verify(x509.VerifyOptions{Roots: r.env.RootCAs}); err != nil {
			t.Errorf("the root is not trusted: %v", err)
		}
		if !r.env.FailOversize || len(r.env.AllowNetworks) != 1 {
			t.Errorf("env = %+v", r.env)
		}
	}
}
