package apns

import (
	"cmp"
	"fmt"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

const simulatedKeyID = "SIMULATED2"

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	server, err := apnstest.Start(apnstest.Config{
		Addr: env.Addr, Certificate: env.Certificate, MaxRecords: -1,
		OnRequest: func(r apnstest.Request) {
			if r.Accepted() && env.Arrived != nil {
				env.Arrived(arrival(r))
			}
		},
	})
	if err != nil {
		return nil, err
	}
	// The key covers any bundle id, so that people can try their own.
	key := apnstest.Key{TeamID: apnstest.TeamID, ID: simulatedKeyID, Private: server.Key().Private}
	path, err := simserver.KeepFile(env.Dir, "AuthKey_"+key.ID+".p8", func(old []byte) (_ []byte, err error) {
		if old == nil {
			return key.PEM(), nil
		}
		if key.Private, err = secret.APNsKey(old); err != nil {
			return nil, fmt.Errorf("delete the file to get a new key, since %w", err)
		}
		return old, nil
	})
	if err != nil {
		server.Close()
		return nil, fmt.Errorf("keep the APNs simulator's key: %w", err)
	}
	server.AddKey(key)
	return &channel.Simulation{
		Settings: map[string]string{
			"team_id": key.TeamID, "key_id": key.ID, "key_pem": path, "bundle_id": apnstest.BundleID,
			"endpoint": server.URL(), "sandbox_endpoint": server.SandboxURL(),
		},
		Platform: string(outbox.PlatformIOS), Token: apnstest.Token, Close: server.Close,
	}, nil
}

func arrival(r apnstest.Request) channel.Arrival {
	content, _ := payload.Parse(outbox.Message{Payload: r.Payload}) // A payload without text has none to show.
	return channel.Arrival{
		Provider: string(outbox.ProviderAPNs), ID: r.ID, Address: cmp.Or(r.Token, r.ChannelID),
		Title: content.Title(), Body: content.Body(), Content: string(r.Payload),
	}
}
