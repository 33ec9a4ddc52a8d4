// Package fcm sends messages through Firebase Cloud Messaging's HTTP v1 API with
// a service account. It derives each platform's options, crops text that does
// not fit, and says whose fault a rejection is.
//
// A [Client] is an [outbox.Sender], and works without a database too. Package
// fcmtest is its simulator.
package fcm

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	provider = outbox.ProviderFCM
	// maxConns gives 4,000 concurrent requests at FCM's 100 streams a connection.
	maxConns = 40
)

// Config is one Firebase project's credentials. Only ServiceAccount is required.
type Config struct {
	// ServiceAccount is the content of the key file. It may have been pasted with
	// its line breaks changed, in quotes or in base64.
	ServiceAccount []byte
	// ProjectID defaults to the service account's.
	ProjectID string
	// Endpoint replaces Google's base URL. Access tokens come from the key file's
	// token_uri in any case.
	Endpoint string
	// RootCAs defaults to the system's roots.
	RootCAs *x509.CertPool
	// FailOversize fails a message that is too large instead of cropping its text.
	FailOversize bool
}

// ConfigError is [New]'s error about one field of a [Config].
type ConfigError struct {
	Field string
	Err   error
}

func (e *ConfigError) Error() string { return fmt.Sprintf("fcm: Config.%s: %v", e.Field, e.Err) }

func (e *ConfigError) Unwrap() error { return e.Err }

// Client sends one project's messages. It is safe for concurrent use.
type Client struct {
	projectID    string
	path         string
	failOversize bool
	pool         *h2.Client
	tokens       *bearer.Source
	// rendered says of each body whether its text was cropped.
	rendered payload.Cache[bool]
}

// projectName allows the domain of an older project, as in example.com:shop.
var projectName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9:._-]{0,99}$`)

// New checks the credentials and returns a client without dialling. Its error is
// a [*ConfigError].
func New(cfg Config) (*Client, error) {
	account, err := secret.ParseServiceAccount(cfg.ServiceAccount)
	if err != nil {
		return nil, &ConfigError{"ServiceAccount", err}
	}
	projectID := cmp.Or(cfg.ProjectID, account.ProjectID)
	if !projectName.MatchString(projectID) {
		return nil, &ConfigError{"ProjectID", errors.New("it is missing or malformed: give the project ID " +
			"from Project settings in the Firebase console, such as shop-1a2b3")}
	}
	config := &tls.Config{RootCAs: cfg.RootCAs}
	login, err := newLogin(account, config)
	if err != nil {
		return nil, &ConfigError{"ServiceAccount", err}
	}
	pool, err := h2.New(cmp.Or(cfg.Endpoint, "https://fcm.googleapis.com"), h2.Config{TLS: config, FallbackHTTP1: true, MaxConns: maxConns})
	if err != nil {
		return nil, &ConfigError{"Endpoint", err}
	}
	return &Client{
		projectID: projectID, path: "/v1/projects/" + projectID + "/messages:send",
		failOversize: cfg.FailOversize, pool: pool, tokens: bearer.New(login.fetch),
	}, nil
}

// ProjectID returns the configured project, or the service account's.
func (c *Client) ProjectID() string { return c.projectID }

// Send sends m to its DeviceToken, which may be an installation id, or to its
// Topic or Condition. If FCM refuses the access token, Send tries once more with
// a fresh one.
func (c *Client) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	return c.send(ctx, m, false)
}

// Validate has FCM judge m as [Client.Send] would, without delivering it.
func (c *Client) Validate(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	return c.send(ctx, m, true)
}

func (c *Client) send(ctx context.Context, m outbox.Message, validateOnly bool) (outbox.Result, error) {
	body, cropped, err := c.encode(&m, validateOnly)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	result, err := c.deliver(ctx, body, m.DeviceToken)
	result.Cropped = cropped
	return result, err
}

func (c *Client) deliver(ctx context.Context, body []byte, deviceToken string) (outbox.Result, error) {
	for first := true; ; first = false {
		token, err := c.tokens.Get(ctx)
		if err != nil {
			return loginFailure(err), nil
		}
		response, err := c.pool.Post(ctx, h2.Request{Path: c.path, Body: body, Headers: []h2.Header{
			{Name: "content-type", Value: "application/json; charset=utf-8"},
			{Name: "authorization", Value: token.Header, Indexing: h2.IndexNever},
		}})
		if err != nil {
			return verdict.Transport(provider, err)
		}
		result, tokenRefused := judge(response, deviceToken, token.Header)
		switch {
		case tokenRefused && first && c.tokens.Replace(token):
			continue
		case tokenRefused:
			token.Refused()
		case result.Code != outbox.CodeProviderUnavailable:
			token.Accepted()
		}
		return result, nil
	}
}

// Reconnect makes the next message use a fresh connection, and a fresh access
// token if the last one was refused.
func (c *Client) Reconnect(outbox.Message) {
	c.pool.Reconnect()
	c.tokens.DiscardRefused()
}

// Close drops the connections. Sends that are under way fail.
func (c *Client) Close() {
	c.tokens.Close()
	c.pool.Close()
}
