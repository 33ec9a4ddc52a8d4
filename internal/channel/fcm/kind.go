// Package fcm opens FCM from the settings.
package fcm

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/pushrelay/pushrelay/fcm"
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/outbox"
)

const accountKey = "service_account_json"

// Kind is FCM. Its channels' Sender is an *fcm.Client.
var Kind = channel.Kind{
	Provider: outbox.ProviderFCM,
	Settings: []channel.Setting{
		{Key: accountKey, Help: "the service account's JSON key, or its path", Secret: true, MayBePath: true},
		{Key: "project_id", Help: "the Firebase project's id; by default the service account's"},
		{Key: "endpoint", Help: "a base URL in place of Google's", Inherited: true},
	},
	RetryFloor: 10 * time.Second,
	Ramp:       60 * time.Second,
	Open:       open,
	Simulate:   simulate,
}

// settingOf maps the fields of fcm.Config to their settings.
var settingOf = map[string]string{"ServiceAccount": accountKey, "ProjectID": "project_id", "Endpoint": "endpoint"}

func open(values channel.Values, env channel.Env) (*channel.Channel, error) {
	if values.Text[accountKey] == "" {
		if values.Text["project_id"] == "" {
			return nil, nil
		}
		return nil, values.Errorf(accountKey, "missing, while %s is set: give the service account's JSON key, or remove both to turn FCM off",
			values.Name("project_id"))
	}
	account, err := secret.Read(values.Text[accountKey])
	if err != nil {
		return nil, values.Errorf(accountKey, "%w", err)
	}
	client, err := fcm.New(fcm.Config{
		ServiceAccount: account, ProjectID: values.Text["project_id"], Endpoint: values.Text["endpoint"],
		RootCAs: env.RootCAs, FailOversize: env.FailOversize,
	})
	if wrong, ok := errors.AsType[*fcm.ConfigError](err); ok {
		return nil, values.Errorf(settingOf[wrong.Field], "%w", wrong.Err)
	} else if err != nil {
		return nil, err
	}
	return &channel.Channel{
		Sender: client, Audience: "fcm " + client.ProjectID(), Close: client.Close,
		Check: func(ctx context.Context) (string, error) { return check(ctx, client) },
	}, nil
}

func check(ctx context.Context, client *fcm.Client) (string, error) {
	result, err := client.Validate(ctx, outbox.Message{Topic: "pushrelay-check", Data: []byte(`{"check":"1"}`)})
	switch {
	case err != nil:
		return "", fmt.Errorf("%w: check the network and the endpoint", err)
	case result.Fault != outbox.FaultNone:
		return "", errors.New(result.Reason)
	}
	return "FCM lets the service account send in the project " + client.ProjectID(), nil
}
