// Package apns sends pushes to the Apple Push Notification service, with a .p8
// key or a certificate. It derives each push's type, topic and priority, crops
// text that does not fit, and says whose fault a rejection is.
//
// A [Client] is an [outbox.Sender], and works without a database too. Package
// apnstest is its simulator.
package apns

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

const provider = outbox.ProviderAPNs

// Client sends one app's pushes to both environments. It is safe for concurrent use.
type Client struct {
	bundleID     string
	teamID       string
	environment  outbox.Environment
	failOversize bool
	// certificate is nil with a key.
	certificate *identity
	// production is nil if there is only a sandbox key.
	production, sandbox *service
	rendered            payload.Cache[rendering]
}

// service is one environment. APNs binds a connection to the first key that it
// sees there, so each has connections of its own.
type service struct {
	pool *h2.Client
	// tokens is nil with a certificate.
	tokens *bearer.Source

	management    *http.Client
	managementURL string
	// redialled is in Unix seconds.
	redialled atomic.Int64
}

// New checks the credentials and returns a client without dialling. Its error is
// a [*ConfigError].
func New(cfg Config) (*Client, error) {
	if err := cfg.check(); err != nil {
		return nil, err
	}
	c := &Client{
		bundleID: cfg.BundleID, teamID: cfg.TeamID, failOversize: cfg.FailOversize,
		environment: cmp.Or(cfg.Environment, outbox.Production),
	}
	config := &tls.Config{RootCAs: cfg.RootCAs}
	if cfg.Certificate != nil {
		id, err := readIdentity(cfg.Certificate)
		if err != nil {
			return nil, &ConfigError{"Certificate", err}
		}
		if c.bundleID, err = id.bundleID(cfg.BundleID); err != nil {
			return nil, &ConfigError{"BundleID", err}
		}
		c.certificate, c.teamID = &id, cmp.Or(id.teamID, cfg.TeamID)
		// Left to choose, crypto/tls sends none unless the server names its issuer.
		config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return cfg.Certificate, nil }
	}

	var err error
	if c.production, err = newService(cfg.Endpoint, "push.apple.com", 2196, config); err != nil {
		return nil, &ConfigError{"Endpoint", err}
	}
	if c.sandbox, err = newService(cfg.SandboxEndpoint, "sandbox.push.apple.com", 2195, config); err != nil {
		return nil, &ConfigError{"SandboxEndpoint", err}
	}
	if cfg.Key != nil {
		if c.production.tokens, err = newTokens(cfg.TeamID, cfg.KeyID, cfg.Key); err != nil {
			return nil, &ConfigError{"Key", err}
		}
		// What one environment makes of its token must not change the other's.
		c.sandbox.tokens = c.production.tokens.Fork()
	}
	if cfg.SandboxKey != nil {
		if c.sandbox.tokens, err = newTokens(cfg.TeamID, cfg.SandboxKeyID, cfg.SandboxKey); err != nil {
			return nil, &ConfigError{"SandboxKey", err}
		}
		if cfg.Key == nil {
			c.production = nil
		}
	}
	return c, nil
}

func newService(override, domain string, managementPort int, config *tls.Config) (*service, error) {
	pool, err := h2.New(cmp.Or(override, "https://api."+domain), h2.Config{TLS: config})
	if err != nil {
		return nil, err
	}
	return &service{
		pool:          pool,
		managementURL: cmp.Or(strings.TrimRight(override, "/"), fmt.Sprintf("https://api-manage-broadcast.%s:%d", domain, managementPort)),
		management: &http.Client{
			Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config.Clone(), ForceAttemptHTTP2: true, DisableKeepAlives: true},
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
			Timeout:       30 * time.Second,
		},
	}, nil
}

// BundleID returns the configured bundle id, or the certificate's.
func (c *Client) BundleID() string { return c.bundleID }

// TeamID returns the configured team, or the certificate's.
func (c *Client) TeamID() string { return c.teamID }

// Send sends m to its DeviceToken, or broadcasts it on its ChannelID. If APNs
// calls the provider token expired, Send tries once more with a fresh one.
func (c *Client) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	s, err := c.service(m.Environment)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	p, err := c.encode(&m)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	result, err := c.deliver(ctx, s, &p)
	result.Cropped = p.cropped
	return result, err
}

func (c *Client) deliver(ctx context.Context, s *service, p *push) (outbox.Result, error) {
	if c.certificate != nil && time.Now().After(c.certificate.expires) {
		result := verdict.Credentials(provider, "BadCertificate",
			"the certificate expired on "+c.certificate.expires.Format(time.DateOnly)+": create a new one, or switch to a .p8 key")
		result.Unsent = true
		return result, nil
	}
	for first := true; ; first = false {
		request := p.request
		var token *bearer.Token
		if s.tokens != nil {
			var err error
			if token, err = s.tokens.Get(ctx); err != nil {
				return unsigned(ctx, err), nil
			}
			request.Headers = append(request.Headers, h2.Header{Name: "authorization", Value: token.Header, Indexing: h2.IndexNever})
		}
		response, err := s.pool.Post(ctx, request)
		if err != nil {
			return c.unanswered(err)
		}
		result, reason := p.judge(response, token)
		switch {
		case reason == "IdleTimeout", reason == "UnrelatedKeyIdInToken":
			s.redial()
		case token == nil:
		case reason == "ExpiredProviderToken" && first && s.tokens.Replace(token):
			// On the old connections a new token would count as too frequent.
			s.redial()
			continue
		case reason == "ExpiredProviderToken":
			token.Refused()
		case result.Code == outbox.CodeCredentials:
			// A new token of the same key would fare no better, and APNs limits renewals.
		case reason != "" || result.Fault == outbox.FaultNone:
			token.Accepted()
		}
		return result, nil
	}
}

func unsigned(ctx context.Context, err error) outbox.Result {
	result := verdict.Credentials(provider, "the key did not sign", verdict.Quote(err.Error()))
	if ctx.Err() != nil || errors.Is(err, context.Canceled) {
		result = outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeProviderUnavailable, Reason: "apns: request not sent: " + err.Error()}
	}
	result.Unsent = true
	return result
}

// redial replaces the connections once for all the answers that ask for it together.
func (s *service) redial() {
	if now := time.Now().Unix(); s.redialled.Swap(now) != now {
		s.pool.Reconnect()
	}
}

func (c *Client) service(environment outbox.Environment) (*service, error) {
	switch environment = cmp.Or(environment, c.environment); {
	case environment == outbox.Sandbox:
		return c.sandbox, nil
	case environment != outbox.Production:
		return nil, fmt.Errorf("the environment is %.20q: it must be production or sandbox", environment)
	case c.production == nil:
		return nil, verdict.Errorf(outbox.CodeNotConfigured, "there is a key only for the sandbox: give one for production too")
	}
	return c.production, nil
}

// Reconnect makes the next push to m's environment use a fresh connection, and a
// fresh provider token if APNs called the last one expired.
func (c *Client) Reconnect(m outbox.Message) {
	s, err := c.service(m.Environment)
	if err != nil {
		return
	}
	s.pool.Reconnect()
	if s.tokens != nil {
		s.tokens.DiscardRefused()
	}
}

// Close drops the connections. Sends that are under way fail.
func (c *Client) Close() {
	for _, s := range []*service{c.production, c.sandbox} {
		if s == nil {
			continue
		}
		s.pool.Close()
		if s.tokens != nil {
			s.tokens.Close()
		}
	}
}
