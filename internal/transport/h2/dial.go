package h2

import (
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/url"
	"time"

	"golang.org/x/net/http2"
)

// dialer makes TLS connections to one server, resolving its name each time.
type dialer struct {
	address string
	proxy   *url.URL // nil for none
	tls     *tls.Config
}

func newDialer(base *url.URL, cfg Config) (*dialer, error) {
	proxy, err := chooseProxy(base, cfg.Proxy)
	if err != nil {
		return nil, err
	}
	config := &tls.Config{}
	if cfg.TLS != nil {
		config = cfg.TLS.Clone()
	}
	config.ServerName = cmp.Or(config.ServerName, base.Hostname())
	config.MinVersion = max(config.MinVersion, tls.VersionTLS12)
	// Small first records would cost a system call each.
	config.DynamicRecordSizingDisabled = true
	// Offering HTTP/1.1 gets a clear answer from a server that has nothing else.
	config.NextProtos = []string{http2.NextProtoTLS, "http/1.1"}
	address := net.JoinHostPort(base.Hostname(), cmp.Or(base.Port(), "443"))
	return &dialer{address: address, proxy: proxy, tls: config}, nil
}

func (d *dialer) dialTLS(ctx context.Context, config *tls.Config) (*tls.Conn, error) {
	raw, err := d.dialTCP(ctx)
	if err != nil {
		return nil, err
	}
	socket := tls.Client(raw, config)
	if err := socket.HandshakeContext(ctx); err != nil {
		closeNow(raw)
		return nil, fmt.Errorf("TLS handshake: %w", err)
	}
	return socket, nil
}

// dialHTTP2 returns once the server's SETTINGS are in. Only they show that it
// accepted a client certificate, and how many streams it allows.
func (d *dialer) dialHTTP2(ctx context.Context, timeout time.Duration) (net.Conn, []http2.Setting, error) {
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	socket, err := d.dialTLS(ctx, d.tls)
	if err != nil {
		return nil, nil, err
	}
	if socket.ConnectionState().NegotiatedProtocol != http2.NextProtoTLS {
		closeNow(socket)
		return nil, nil, errNoHTTP2
	}
	var settings []http2.Setting
	err = converse(ctx, socket, func() (err error) {
		settings, err = exchangePrefaces(socket)
		return err
	})
	if err != nil {
		return nil, nil, fmt.Errorf("HTTP/2 handshake: %w", err)
	}
	return socket, settings, nil
}

func exchangePrefaces(socket net.Conn) ([]http2.Setting, error) {
	out := bytes.NewBufferString(http2.ClientPreface)
	framer := http2.NewFramer(out, socket)
	framer.SetMaxReadFrameSize(initialFrameSize)
	_ = framer.WriteSettings(
		http2.Setting{ID: http2.SettingEnablePush, Val: 0},
		http2.Setting{ID: http2.SettingInitialWindowSize, Val: streamReceiveWindow},
		http2.Setting{ID: http2.SettingMaxHeaderListSize, Val: maxHeaderBytes},
	)
	_ = framer.WriteWindowUpdate(0, connReceiveWindow-initialWindow)
	// Read even if the write fails: a TLS alert says more than a broken pipe.
	_, writeErr := socket.Write(out.Bytes())
	frame, err := framer.ReadFrame()
	if err != nil {
		return nil, err
	}
	switch f := frame.(type) {
	case *http2.GoAwayFrame:
		return nil, readGoAway(f)
	case *http2.SettingsFrame:
		if !f.IsAck() {
			settings, err := readSettings(f)
			return settings, errors.Join(err, writeErr)
		}
	}
	return nil, protocolError("it did not begin with SETTINGS")
}

// converse runs an exchange that the context can interrupt, and closes the
// socket unless it succeeds.
func converse(ctx context.Context, socket net.Conn, exchange func() error) error {
	stop := context.AfterFunc(ctx, func() { closeNow(socket) })
	err := exchange()
	if !stop() {
		err = ctx.Err()
	}
	if err != nil {
		closeNow(socket)
	}
	return err
}

// closeNow skips TLS's farewell, which can block on a dead connection.
func closeNow(socket net.Conn) {
	if wrapped, ok := socket.(*tls.Conn); ok {
		closeNow(wrapped.NetConn())
		return
	}
	_ = socket.Close()
}
