package otlp

import (
	"bytes"
	"compress/gzip"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

const prefix = "OTEL_EXPORTER_OTLP_"

var batch = []*tracepb.ResourceSpans{{SchemaUrl: "the batch"}}

// configure reads an environment that has only the given NAME=value pairs.
func configure(t *testing.T, log io.Writer, pairs ...string) (*Client, error) {
	t.Helper()
	for _, pair := range os.Environ() {
		if name, _, _ := strings.Cut(pair, "="); strings.HasPrefix(name, "OTEL_") {
			t.Setenv(name, "")
		}
	}
	for _, pair := range pairs {
		name, value, _ := strings.Cut(pair, "=")
		t.Setenv(name, value)
	}
	return FromEnvironment(slog.New(slog.NewTextHandler(log, nil)))
}

func TestEndpoint(t *testing.T) {
	const base = prefix + "ENDPOINT=http://127.0.0.1:4318"
	for _, c := range [][]string{ // The URL, or nothing for off, and then the variables.
		{""},
		{"", prefix + "PROTOCOL=grpc"},
		{"", base, "OTEL_SDK_DISABLED=TRUE"},
		{"", base, "OTEL_TRACES_EXPORTER=none", prefix + "PROTOCOL=grpc"},
		{"http://localhost:4318/v1/traces", "OTEL_TRACES_EXPORTER=otlp"},
		{"http://127.0.0.1:4318/v1/traces", base, prefix + "PROTOCOL=grpc", prefix + "TRACES_PROTOCOL=http/protobuf"},
		{"http://127.0.0.1/otlp/v1/traces", prefix + "ENDPOINT=\"http://127.0.0.1/otlp/\"\r"},
		{"http://127.0.0.1/spans", base, prefix + "TRACES_ENDPOINT=http://127.0.0.1/spans"},
	} {
		client, err := configure(t, io.Discard, c[1:]...)
		got := ""
		if client != nil {
			got = client.url
		}
		if err != nil || got != c[0] {
			t.Errorf("%q: %q, %v; want %q", c[1:], got, err, c[0])
		}
	}
}

func TestABadVariableIsNamedAndKeepsItsSecret(t *testing.T) {
	empty := filepath.Join(t.TempDir(), "empty.pem")
	if err := os.WriteFile(empty, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for _, pair := range []string{
		prefix + "CERTIFICATE=" + empty,
		"OTEL_TRACES_EXPORTER=zipkin", prefix + "PROTOCOL=grpc", prefix + "TRACES_PROTOCOL=http/json",
		prefix + "ENDPOINT=secret:4318", prefix + "HEADERS=Bearer secret", prefix + "HEADERS=key=secret%0a",
		prefix + "COMPRESSION=zstd", prefix + "TIMEOUT=10s", prefix + "CERTIFICATE=client_test.go",
		prefix + "CERTIFICATE=.", prefix + "CLIENT_KEY=-----BEGIN secret", prefix + "CLIENT_CERTIFICATE=client_test.go",
	} {
		name, _, _ := strings.Cut(pair, "=")
		_, err := configure(t, io.Discard, "OTEL_TRACES_EXPORTER=otlp", pair)
		if err == nil || !strings.HasPrefix(err.Error(), name) || strings.Contains(err.Error(), "secret") {
			t.Errorf("%s: %v", pair, err)
		}
	}
}

func TestUploadWithTLSHeadersAndGzip(t *testing.T) {
	certificate, err := simtls.New()
	if err != nil {
		t.Fatal(err)
	}
	key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	path := filepath.Join(t.TempDir(), "saved on Windows.pem")
	content := "\uFEFF" + string(simtls.PEM(certificate)) + string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}))
	if err := os.WriteFile(path, []byte(strings.ReplaceAll(content, "\n", "\r\n")), 0o600); err != nil {
		t.Fatal(err)
	}

	var taken atomic.Bool
	collector := httptest.NewUnstartedServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		unpacked, err := gzip.NewReader(r.Body)
		if err != nil {
			t.Error(err)
			return
		}
		body, _ := io.ReadAll(unpacked)
		taken.Store(bytes.Contains(body, []byte("the batch")) && r.Header.Get("Authorization") == "Basic a+b==" &&
			r.Header.Get("Content-Encoding") == "gzip" && r.Header.Get("Content-Type") == "application/x-protobuf")
	}))
	collector.TLS = &tls.Config{Certificates: []tls.Certificate{certificate}, ClientAuth: tls.RequireAnyClientCert}
	collector.StartTLS()
	defer collector.Close()

	var log bytes.Buffer
	client, err := configure(t, &log, prefix+"ENDPOINT="+collector.URL, prefix+"HEADERS=team=a, authorization=Basic%20a+b==,",
		prefix+"COMPRESSION=gzip", prefix+"CERTIFICATE="+path, prefix+"CLIENT_CERTIFICATE="+path, prefix+"CLIENT_KEY="+path)
	if err != nil {
		t.Fatal(err)
	}
	if err := client.UploadTraces(t.Context(), batch); err != nil || !taken.Load() {
		t.Errorf("not taken: %v %s", err, &log)
	}
}

func TestRetriesAndLogsAnOutageOnce(t *testing.T) {
	answers := make(chan int, 8)
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		status := <-answers
		if status == http.StatusTooManyRequests {
			w.Header().Set("Retry-After", "3600")
		}
		w.WriteHeader(status)
	}))
	defer collector.Close()
	var log bytes.Buffer
	client, err := configure(t, &log, prefix+"ENDPOINT="+collector.URL)
	if err != nil {
		t.Fatal(err)
	}
	for _, step := range []struct {
		answers []int
		lines   int
	}{{[]int{503, 200}, 0}, {[]int{401}, 1}, {[]int{429}, 1}, {[]int{200}, 2}} {
		for _, status := range step.answers {
			answers <- status
		}
		if err := client.UploadTraces(t.Context(), batch); err != nil || len(answers) > 0 || strings.Count(log.String(), "\n") != step.lines {
			t.Fatalf("%v: error %v, %d answers left, log: %s", step.answers, err, len(answers), &log)
		}
	}
}
