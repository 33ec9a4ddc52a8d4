package otlp

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/pushrelay/pushrelay/internal/textfile"
)

const maxPEM = 4 << 20

// FromEnvironment reads the standard OTEL_ variables. It returns nil, nil if
// they do not ask for traces.
func FromEnvironment(logger *slog.Logger) (*Client, error) {
	if strings.EqualFold(variable("OTEL_SDK_DISABLED"), "true") {
		return nil, nil
	}
	switch exporter := strings.ToLower(variable("OTEL_TRACES_EXPORTER")); exporter {
	case "none":
		return nil, nil
	case "":
		if _, endpoint := setting("ENDPOINT"); endpoint == "" {
			return nil, nil
		}
	case "otlp":
	default:
		return nil, fmt.Errorf("OTEL_TRACES_EXPORTER: %.20q is not supported: use otlp or none", exporter)
	}
	if name, protocol := setting("PROTOCOL"); protocol != "" && !strings.EqualFold(protocol, "http/protobuf") {
		return nil, fmt.Errorf("%s: %.20q is not supported: set OTEL_EXPORTER_OTLP_TRACES_PROTOCOL=http/protobuf "+
			"and use the collector's HTTP port, usually 4318, or set OTEL_TRACES_EXPORTER=none", name, protocol)
	}

	c := &Client{logger: logger, timeout: 10 * time.Second}
	for _, read := range []func() error{c.readEndpoint, c.readHeaders, c.readCompression, c.readTimeout, c.readTLS} {
		if err := read(); err != nil {
			return nil, err
		}
	}
	return c, nil
}

// variable drops the quotes that an env file may leave around a value.
func variable(name string) string {
	value := strings.TrimSpace(os.Getenv(name))
	if last := len(value) - 1; last > 0 && value[0] == value[last] && strings.ContainsAny(value[:1], `"'`) {
		return value[1:last]
	}
	return value
}

// setting prefers the variable for traces to the one for all signals.
func setting(key string) (name, value string) {
	name = "OTEL_EXPORTER_OTLP_TRACES_" + key
	if variable(name) == "" {
		name = "OTEL_EXPORTER_OTLP_" + key
	}
	return name, variable(name)
}

func (c *Client) readEndpoint() error {
	name, value := setting("ENDPOINT")
	endpoint, err := url.Parse(cmp.Or(value, "http://localhost:4318"))
	if err != nil || endpoint.Host == "" || endpoint.Scheme != "http" && endpoint.Scheme != "https" {
		return fmt.Errorf("%s is not an HTTP URL: write it as http://collector:4318", name)
	}
	if name == "OTEL_EXPORTER_OTLP_ENDPOINT" {
		endpoint = endpoint.JoinPath("v1/traces")
	}
	c.url = endpoint.String()
	return nil
}

func (c *Client) readHeaders() error {
	name, list := setting("HEADERS")
	c.headers = http.Header{"User-Agent": {"pushrelay"}}
	for i, pair := range strings.Split(list, ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		key, encoded, found := strings.Cut(pair, "=")
		key = strings.TrimSpace(key)
		value, err := url.PathUnescape(strings.TrimSpace(encoded))
		if !found || err != nil || !httpguts.ValidHeaderFieldName(key) || !httpguts.ValidHeaderFieldValue(value) {
			// Its text may be a key.
			return fmt.Errorf("%s: entry %d is malformed: write name=value,name=value, with any , or %% in a value percent-encoded", name, i+1)
		}
		c.headers.Set(key, value)
	}
	c.headers.Set("Content-Type", "application/x-protobuf")
	return nil
}

func (c *Client) readCompression() error {
	switch name, value := setting("COMPRESSION"); strings.ToLower(value) {
	case "", "none":
	case "gzip":
		c.gzip = true
		c.headers.Set("Content-Encoding", "gzip")
	default:
		return fmt.Errorf("%s: %.20q is not supported: use gzip or none", name, value)
	}
	return nil
}

func (c *Client) readTimeout() error {
	name, value := setting("TIMEOUT")
	if value == "" {
		return nil
	}
	milliseconds, err := strconv.ParseUint(value, 10, 31)
	if err != nil {
		return fmt.Errorf("%s: %.20q is not a number of milliseconds: write 10000 for 10 s", name, value)
	}
	c.timeout = time.Duration(milliseconds) * time.Millisecond
	return nil
}

func (c *Client) readTLS() error {
	var files [3][]byte
	var names [3]string
	for i, key := range []string{"CERTIFICATE", "CLIENT_CERTIFICATE", "CLIENT_KEY"} {
		name, path := setting(key)
		if names[i] = name; path == "" {
			continue
		}
		content, err := readPEM(path)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		files[i] = content
	}

	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if files[0] != nil {
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(files[0]) {
			return fmt.Errorf("%s: the file has no certificate: give one in PEM", names[0])
		}
	}
	if files[1] != nil || files[2] != nil {
		pair, err := tls.X509KeyPair(files[1], files[2])
		if err != nil {
			return fmt.Errorf("%s and %s: give a PEM certificate and its key: %w", names[1], names[2], err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	c.http = &http.Client{
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, ForceAttemptHTTP2: true, IdleConnTimeout: 90 * time.Second,
		},
		// A redirect would take the headers, and so a key, to another host.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	return nil
}

func readPEM(path string) ([]byte, error) {
	info, err := os.Stat(path)
	if failure, ok := errors.AsType[*fs.PathError](err); ok {
		// Without the path, which may be a key given in its place.
		return nil, fmt.Errorf("%w: give the path of a PEM file", failure.Err)
	}
	if err != nil || !info.Mode().IsRegular() || info.Size() > maxPEM {
		return nil, errors.New("not a file of up to 4 MiB: give the path of a PEM file")
	}
	content, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	// Joined files each bring their byte-order mark, which would hide a certificate.
	text := strings.NewReplacer("\uFEFF", "", "\r\n", "\n", "\r", "\n").Replace(string(textfile.Decode(content)))
	if text == "" {
		return nil, errors.New("the file is empty: give one in PEM")
	}
	return []byte(text), nil
}
