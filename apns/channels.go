package apns

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"strings"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/outbox"
)

// maxChannelAnswer holds the ids of many times the 10,000 channels of an app.
const maxChannelAnswer = 4 << 20

// ErrNoChannel means that the environment has no channel of that id.
var ErrNoChannel = errors.New("no such channel")

// Channel is a broadcast channel for Live Activities. It exists in one
// environment; in the methods that take one, "" is the client's default.
type Channel struct {
	ID       string
	PushType string
	// StoresLatest says that APNs keeps the latest message for devices that are
	// offline. Only such a channel takes a message with an expiry.
	StoresLatest bool
}

var channelID = regexp.MustCompile(`^[A-Za-z0-9+/_-]{1,256}={0,2}$`)

func checkChannelID(id string) error {
	if !channelID.MatchString(id) {
		return verdict.Errorf(outbox.CodeInvalidToken, "the channel id is not base64: give it as APNs returned it")
	}
	return nil
}

// CreateChannel creates a broadcast channel.
func (c *Client) CreateChannel(ctx context.Context, environment outbox.Environment, storeLatest bool) (Channel, error) {
	call := channelCall{method: http.MethodPost, path: "channels", body: `{"push-type":"LiveActivity","message-storage-policy":0}`}
	if storeLatest {
		call.body = `{"push-type":"LiveActivity","message-storage-policy":1}`
	}
	answer, err := c.manage(ctx, environment, call)
	if err == nil && checkChannelID(answer.id) != nil {
		err = errors.New("the answer has no channel id: check the endpoint")
	}
	if err != nil {
		return Channel{}, fmt.Errorf("apns: create a channel: %w", err)
	}
	return Channel{ID: answer.id, PushType: "LiveActivity", StoresLatest: storeLatest}, nil
}

// ListChannels returns the ids of the app's broadcast channels.
func (c *Client) ListChannels(ctx context.Context, environment outbox.Environment) ([]string, error) {
	answer, err := c.manage(ctx, environment, channelCall{method: http.MethodGet, path: "all-channels"})
	if err != nil {
		return nil, fmt.Errorf("apns: list the channels: %w", err)
	}
	return answer.Channels, nil
}

// ShowChannel returns a broadcast channel, or [ErrNoChannel].
func (c *Client) ShowChannel(ctx context.Context, environment outbox.Environment, id string) (Channel, error) {
	answer, err := c.manageOne(ctx, environment, http.MethodGet, id)
	if err != nil {
		return Channel{}, fmt.Errorf("apns: show a channel: %w", err)
	}
	return Channel{ID: id, PushType: answer.PushType, StoresLatest: answer.StoragePolicy == 1}, nil
}

// DeleteChannel deletes a broadcast channel for good, or returns [ErrNoChannel].
func (c *Client) DeleteChannel(ctx context.Context, environment outbox.Environment, id string) error {
	if _, err := c.manageOne(ctx, environment, http.MethodDelete, id); err != nil {
		return fmt.Errorf("apns: delete a channel: %w", err)
	}
	return nil
}

type channelCall struct{ method, path, id, body string }

type channelAnswer struct {
	Reason        string   `json:"reason"`
	Channels      []string `json:"channels"`
	PushType      string   `json:"push-type"`
	StoragePolicy int      `json:"message-storage-policy"`

	status int
	id     string
}

func (c *Client) manageOne(ctx context.Context, environment outbox.Environment, method, id string) (channelAnswer, error) {
	if err := checkChannelID(id); err != nil {
		return channelAnswer{}, err
	}
	return c.manage(ctx, environment, channelCall{method: method, path: "channels", id: id})
}

func (c *Client) manage(ctx context.Context, environment outbox.Environment, call channelCall) (channelAnswer, error) {
	s, err := c.service(environment)
	if err != nil {
		return channelAnswer{}, err
	}
	for first := true; ; first = false {
		token := &bearer.Token{}
		if s.tokens != nil {
			if token, err = s.tokens.Get(ctx); err != nil {
				return channelAnswer{}, fmt.Errorf("sign a token: %w", err)
			}
		}
		answer, err := s.exchange(ctx, c.bundleID, token.Header, call)
		switch {
		case err != nil, answer.status < http.StatusMultipleChoices:
			return answer, err
		case answer.Reason == "ExpiredProviderToken" && first && s.tokens != nil && s.tokens.Replace(token):
			continue
		case answer.Reason == "ChannelNotRegistered":
			return answer, fmt.Errorf("%w in %s: check the id and the environment", ErrNoChannel, cmp.Or(environment, c.environment))
		case answer.Reason == "":
			return answer, fmt.Errorf("status %d without a reason: check the endpoint and any proxy on the way", answer.status)
		}
		return answer, fmt.Errorf("%s (%d): %s", verdict.Quote(answer.Reason, token.Header), answer.status, ruleFor(answer.Reason, answer.status).remedy)
	}
}

func (s *service) exchange(ctx context.Context, bundleID, authorization string, call channelCall) (channelAnswer, error) {
	request, err := http.NewRequestWithContext(ctx, call.method, s.managementURL+"/1/apps/"+bundleID+"/"+call.path, strings.NewReader(call.body))
	if err != nil {
		return channelAnswer{}, err
	}
	if authorization != "" {
		request.Header.Set("authorization", authorization)
	}
	if call.id != "" {
		request.Header.Set("apns-channel-id", call.id)
	}
	response, err := s.management.Do(request)
	if err != nil {
		return channelAnswer{}, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxChannelAnswer))
	if err != nil {
		return channelAnswer{}, err
	}
	answer := channelAnswer{status: response.StatusCode, id: response.Header.Get("apns-channel-id")}
	if len(body) > 0 && json.Unmarshal(body, &answer) != nil {
		return channelAnswer{}, fmt.Errorf("status %d with an answer that is not APNs's: check the endpoint and any proxy on the way", answer.status)
	}
	return answer, nil
}
