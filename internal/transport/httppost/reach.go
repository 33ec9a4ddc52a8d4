package httppost

import (
	"cmp"
	"context"
	"crypto/tls"
	"net"
	"net/url"

	"golang.org/x/net/idna"
)

// Reach connects to a URL's server without a proxy, checks its certificate, and sends no
// request. Its error is for [Failed].
func (c *Client) Reach(ctx context.Context, target *url.URL) error {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	host, _ := idna.ToASCII(target.Hostname()) // ParseURL has checked it.
	conn, err := c.dial(ctx, "tcp", net.JoinHostPort(host, cmp.Or(target.Port(), target.Scheme)))
	if err == nil {
		defer conn.Close()
		if target.Scheme == "https" {
			err = tls.Client(conn, &tls.Config{RootCAs: c.roots, ServerName: host}).HandshakeContext(ctx)
		}
	}
	if err != nil {
		return &failure{cause: err, host: target.Host}
	}
	return nil
}
