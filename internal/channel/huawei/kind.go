// Package huawei sends pushes to Android devices through Huawei Push Kit.
package huawei

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	provider        = outbox.ProviderHuawei
	idSetting       = "client_id"
	secretSetting   = "client_secret"
	endpointSetting = "endpoint"
	tokenURLSetting = "token_url"

	defaultEndpoint = "https://push-api.cloud.huawei.com"
	defaultTokenURL = "https://oauth-login.cloud.huawei.com/oauth2/v3/token"
	whereToLook     = "the app's OAuth 2.0 client, under Project settings in AppGallery Connect"
)

var clientID = regexp.MustCompile(`^[0-9]{1,64}$`)

// Kind is Huawei Push Kit.
var Kind = channel.Kind{
	Provider: provider,
	Settings: []channel.Setting{
		{Key: idSetting, Help: "the app's client ID, from AppGallery Connect"},
		{Key: secretSetting, Help: "the app's client secret", Secret: true},
		{Key: endpointSetting, Help: "a base URL in place of Push Kit's", Inherited: true},
		{Key: tokenURLSetting, Help: "the whole OAuth URL, in place of Huawei's", Inherited: true},
	},
	RetryFor:    time.Hour,
	Ramp:        3 * time.Second,
	MaxInFlight: httppost.PerAPI,
	Open:        open,
	Simulate:    simulate,
}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	id, secret := values.Text[idSetting], values.Text[secretSetting]
	switch {
	case id == "" && secret == "":
		return nil, nil
	case !clientID.MatchString(id):
		return nil, values.Errorf(idSetting, "it is missing or not all digits: give the ID of %s", whereToLook)
	case secret == "":
		return nil, values.Errorf(secretSetting, "missing, while %s is set: give the secret of %s", values.Name(idSetting), whereToLook)
	}
	endpoint, err := httppost.ParseEndpoint(cmp.Or(values.Text[endpointSetting], defaultEndpoint))
	if err != nil {
		return nil, values.Errorf(endpointSetting, "it %w", err)
	}
	tokenURL, err := httppost.ParseURL(cmp.Or(values.Text[tokenURLSetting], defaultTokenURL))
	if err != nil {
		return nil, values.Errorf(tokenURLSetting, "it %w", err)
	}
	client := httppost.Trusting(env.RootCAs)
	s := &sender{
		url: endpoint.JoinPath("v1", id, "messages:send"), http: client, failOversize: env.FailOversize,
		tokens: bearer.New(login{url: tokenURL, id: id, secret: secret, http: client}.fetch),
	}
	return &channel.Channel{Sender: s, Audience: "huawei " + id, Close: s.close, Check: s.check}, nil
}

// check logs in, and has Push Kit validate a push to a token that no device has.
func (s *sender) check(ctx context.Context) (string, error) {
	const token = "pushrelay-doctor"
	result, err := s.deliver(ctx, `{"validate_only":true,"message":{"data":"{}","token":["`+token+`"]}}`, token)
	switch {
	case err != nil:
		return "", fmt.Errorf("%w: check the network and the endpoint", err)
	case result.Fault != outbox.FaultNone && result.Fault != outbox.FaultDevice:
		return "", errors.New(result.Reason)
	}
	return "Huawei takes the client's ID and secret; only a push shows whether they are the right app's", nil
}
