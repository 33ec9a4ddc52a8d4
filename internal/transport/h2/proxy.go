package h2

import (
	"bufio"
	"cmp"
	"context"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"

	"golang.org/x/net/http/httpproxy"
	"golang.org/x/net/proxy"
)

var proxyPorts = map[string]string{"http": "80", "https": "443", "socks5": "1080", "socks5h": "1080"}

// chooseProxy never quotes the proxy's URL, which may hold a password.
func chooseProxy(base, configured *url.URL) (*url.URL, error) {
	chosen := configured
	if chosen == nil {
		env := httpproxy.FromEnvironment()
		text := strings.TrimSpace(env.HTTPSProxy)
		// httpproxy only applies NO_PROXY here: it would ignore a URL that it
		// cannot parse, and the pushes would quietly bypass the proxy.
		env.HTTPSProxy = "proxy"
		if applies, _ := env.ProxyFunc()(base); text == "" || applies == nil {
			return nil, nil
		}
		if !strings.Contains(text, "://") {
			text = "http://" + text
		}
		chosen, _ = url.Parse(text)
	}
	if chosen == nil || proxyPorts[chosen.Scheme] == "" || chosen.Hostname() == "" || strings.Contains(chosen.Path+chosen.RawQuery+chosen.Fragment, "@") {
		return nil, errors.New("HTTPS_PROXY must be an http, https or socks5 URL such as http://user:password@host:port, with special characters percent-encoded")
	}
	return chosen, nil
}

func (d *dialer) dialTCP(ctx context.Context) (net.Conn, error) {
	if d.proxy == nil {
		return new(net.Dialer).DialContext(ctx, "tcp", d.address)
	}
	address := net.JoinHostPort(d.proxy.Hostname(), cmp.Or(d.proxy.Port(), proxyPorts[d.proxy.Scheme]))
	dial := d.dialSOCKS
	if d.proxy.Scheme == "http" || d.proxy.Scheme == "https" {
		dial = d.dialTunnel
	}
	socket, err := dial(ctx, address)
	if err != nil {
		return nil, fmt.Errorf("proxy %s: %w", address, err)
	}
	return socket, nil
}

func (d *dialer) dialSOCKS(ctx context.Context, address string) (net.Conn, error) {
	var auth *proxy.Auth
	if user := d.proxy.User; user != nil {
		password, _ := user.Password()
		auth = &proxy.Auth{User: user.Username(), Password: password}
	}
	socks, err := proxy.SOCKS5("tcp", address, auth, proxy.Direct)
	if err != nil {
		return nil, err
	}
	return socks.(proxy.ContextDialer).DialContext(ctx, "tcp", d.address)
}

func (d *dialer) dialTunnel(ctx context.Context, address string) (net.Conn, error) {
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	if d.proxy.Scheme == "https" {
		// The proxy shares the roots, but is not shown the client certificate.
		socket = tls.Client(socket, &tls.Config{ServerName: d.proxy.Hostname(), RootCAs: d.tls.RootCAs})
	}
	if err := converse(ctx, socket, func() error { return d.requestTunnel(socket) }); err != nil {
		return nil, err
	}
	return socket, nil
}

func (d *dialer) requestTunnel(socket net.Conn) error {
	request := &http.Request{Method: http.MethodConnect, URL: &url.URL{Opaque: d.address}, Host: d.address, Header: http.Header{}}
	if user := d.proxy.User; user != nil {
		password, _ := user.Password()
		request.Header.Set("Proxy-Authorization", "Basic "+base64.StdEncoding.EncodeToString([]byte(user.Username()+":"+password)))
	}
	if err := request.Write(socket); err != nil {
		return err
	}
	// The buffer swallows nothing, since in TLS the client speaks first.
	answer, err := http.ReadResponse(bufio.NewReader(io.LimitReader(socket, maxHeaderBytes)), request) //nolint:bodyclose // The body is the tunnel.
	if err != nil {
		return withoutQuotes(err)
	}
	if answer.StatusCode/100 != 2 {
		return fmt.Errorf("CONNECT was answered with %d %s: check HTTPS_PROXY", answer.StatusCode, http.StatusText(answer.StatusCode))
	}
	return nil
}
