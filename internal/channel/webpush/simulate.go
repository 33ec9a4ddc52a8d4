package webpush

import (
	"fmt"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/webpush/pushservice"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	service := &pushservice.Service{Arrived: func(endpoint string, plaintext []byte) {
		if env.Arrived != nil {
			env.Arrived(channel.Arrival{
				Provider: string(provider), Address: endpoint, Content: string(plaintext),
				Title: gjson.GetBytes(plaintext, "notification.title").Str, Body: gjson.GetBytes(plaintext, "notification.body").Str,
			})
		}
	}}
	keyPath, err := simserver.KeepFile(env.Dir, "vapid-key.txt", func(content []byte) ([]byte, error) {
		if content == nil {
			private, _, err := GenerateKey()
			if err != nil {
				return nil, err
			}
			content = []byte(private + "\n")
		}
		key, err := parseKey(content)
		if err != nil {
			return nil, fmt.Errorf("delete the file to get a new key, since %w", err)
		}
		service.ServerKey = &key.PublicKey
		return content, nil
	})
	if err != nil {
		return nil, fmt.Errorf("keep the Web Push simulator's VAPID key: %w", err)
	}
	_, err = simserver.KeepFile(env.Dir, "webpush-browser.json", func(old []byte) (_ []byte, err error) {
		if service.Browser, err = pushservice.NewBrowser(old); err != nil {
			return nil, fmt.Errorf("delete the file to get a new subscription: %w", err)
		}
		return service.Browser.Saved(), nil
	})
	if err != nil {
		return nil, fmt.Errorf("keep the Web Push simulator's subscription: %w", err)
	}
	server, err := simserver.Start(simserver.Config{Addr: env.Addr, Certificate: env.Certificate, Handler: service.ServeHTTP})
	if err != nil {
		return nil, err
	}
	return &channel.Simulation{
		Settings: map[string]string{keySetting: keyPath, subjectSetting: "mailto:dev@example.com"},
		Platform: string(outbox.PlatformWeb), Token: service.Browser.Subscription(server.URL + "/push/browser"), Close: server.Close,
	}, nil
}
