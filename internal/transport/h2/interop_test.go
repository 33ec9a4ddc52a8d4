//go:build interop

package h2

import (
	"bufio"
	"bytes"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

// nghttpd returns the URL of a server that echoes each body.
func nghttpd(t *testing.T, options ...string) string {
	binary, err := exec.LookPath("nghttpd")
	if err != nil {
		binary = "/usr/sbin/nghttpd"
	}
	dir := t.TempDir()
	key, err := x509.MarshalPKCS8PrivateKey(certificate().PrivateKey)
	must(t, err)
	keyFile, certFile := filepath.Join(dir, "key.pem"), filepath.Join(dir, "cert.pem")
	must(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
	must(t, os.WriteFile(certFile, simtls.PEM(certificate()), 0o600))
	free := listen(t)
	port := strconv.Itoa(free.listener.Addr().(*net.TCPAddr).Port)
	must(t, free.listener.Close())

	cmd := exec.Command(binary, append(options, "--verbose", "--echo-upload", "--address=127.0.0.1", "--htdocs="+dir, port, keyFile, certFile)...)
	output, err := cmd.StdoutPipe()
	must(t, err)
	if err := cmd.Start(); err != nil {
		t.Fatalf("start nghttpd (Debian's package is nghttp2-server): %v", err)
	}
	t.Cleanup(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	listening := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(output).ReadString('\n')
		listening <- line
		_, _ = io.Copy(io.Discard, output)
	}()
	equal(t, "nghttpd listens", strings.Contains(receive(t, listening), "listen"), true)
	return free.url()
}

func TestNghttpd(t *testing.T) {
	for name, options := range map[string][]string{
		"defaults":             nil,
		"tight limits":         {"--max-concurrent-streams=3", "--window-bits=9", "--header-table-size=64"},
		"padding and trailers": {"--padding=200", "--trailer=checked: yes", "--header-table-size=0"},
	} {
		t.Run(name, func(t *testing.T) {
			c := newClient(t, nghttpd(t, options...), Config{MaxConns: 4})
			body := func(i int) []byte { return bytes.Repeat([]byte(strconv.Itoa(i)), i*5) }
			var all []<-chan outcome
			for i := range 500 {
				r := push(strconv.Itoa(i))
				r.Headers = append(r.Headers, Header{"apns-id", strconv.Itoa(i), IndexOnce}, Header{"apns-topic", "app" + strconv.Itoa(i%7), IndexAlways})
				r.Body = body(i)
				all = append(all, start(t.Context(), c, r))
			}
			for i, done := range all {
				got := succeeds(t, done)
				equal(t, "echoed", bytes.Equal(got.Body, body(i)), true)
				equal(t, "server", strings.HasPrefix(got.Header("server"), "nghttpd"), true)
			}
		})
	}
}
