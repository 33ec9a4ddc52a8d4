package fcm

import (
	"cmp"
	"fmt"
	"net"
	"net/url"

	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	server, err := fcmtest.Start(fcmtest.Config{
		Addr: env.Addr, Certificate: env.Certificate, MaxRecords: -1,
		OnRequest: func(r fcmtest.Request) {
			if r.Accepted() && env.Arrived != nil {
				env.Arrived(channel.Arrival{
					Provider: string(outbox.ProviderFCM), Address: cmp.Or(r.Token, r.FID, r.Topic, r.Condition),
					Title: r.Title, Body: r.Body, Content: string(r.Message),
				})
			}
		},
	})
	if err != nil {
		return nil, err
	}
	// The file is written again even for an old key, since it holds the address.
	path, err := simserver.KeepFile(env.Dir, "service-account.json", func(old []byte) ([]byte, error) {
		account := server.Account()
		account.TokenURI = withHost(account.TokenURI, env.Host)
		if old == nil {
			return server.AddAccount(account).JSON(), nil
		}
		kept, err := secret.ParseServiceAccount(old)
		if err != nil {
			return nil, fmt.Errorf("delete the file to get a new account, since %w", err)
		}
		if kept.ProjectID != fcmtest.ProjectID {
			return nil, fmt.Errorf("it is not the simulator's own, of the project %s: move it, or choose another folder", fcmtest.ProjectID)
		}
		account.Email, account.KeyID, account.Private = kept.Email, kept.KeyID, kept.Key
		return server.AddAccount(account).JSON(), nil
	})
	if err != nil {
		server.Close()
		return nil, fmt.Errorf("keep the FCM simulator's service account: %w", err)
	}
	return &channel.Simulation{
		Settings: map[string]string{accountKey: path, "endpoint": server.URL()},
		Platform: string(outbox.PlatformAndroid), Token: fcmtest.Token, Close: server.Close,
	}, nil
}

func withHost(address, host string) string {
	parsed, err := url.Parse(address)
	if err != nil || host == "" {
		return address
	}
	parsed.Host = net.JoinHostPort(host, parsed.Port())
	return parsed.String()
}
