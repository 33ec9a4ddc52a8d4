package webhook

import (
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"
	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

// receiver takes a signed JSON body at any path but /gone and /down, and one a
// second at /busy.
type receiver struct {
	verifier *standardwebhooks.Webhook
	arrived  func(channel.Arrival)
	// lastBusy is the second in which /busy last took a body.
	lastBusy atomic.Int64
}

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	r := &receiver{arrived: env.Arrived}
	var secret string
	_, err := simserver.KeepFile(env.Dir, "webhook-secret.txt", func(old []byte) (_ []byte, err error) {
		if secret = strings.TrimSpace(string(old)); secret == "" {
			key := make([]byte, 32)
			rand.Read(key)
			secret = secretPrefix + base64.StdEncoding.EncodeToString(key)
		}
		if r.verifier, err = standardwebhooks.NewWebhook(secret); err != nil {
			return nil, fmt.Errorf("delete the file to get a new secret: %w", err)
		}
		return []byte(secret + "\n"), nil
	})
	if err != nil {
		return nil, fmt.Errorf("keep the webhook simulator's secret: %w", err)
	}
	server, err := simserver.Start(simserver.Config{Addr: env.Addr, Certificate: env.Certificate, Handler: r.serve})
	if err != nil {
		return nil, err
	}
	return &channel.Simulation{
		Settings: map[string]string{secretSetting: secret},
		Platform: string(outbox.PlatformWebhook), Token: server.URL + "/hook", Close: server.Close,
	}, nil
}

func (rc *receiver) serve(w http.ResponseWriter, r *http.Request) {
	const maxBody = 2 << 20
	body, err := io.ReadAll(http.MaxBytesReader(w, r.Body, maxBody))
	switch now := time.Now().Unix(); {
	case r.Method != http.MethodPost:
		w.WriteHeader(http.StatusMethodNotAllowed)
	case err != nil:
		w.WriteHeader(http.StatusRequestEntityTooLarge)
	case rc.verifier.Verify(body, r.Header) != nil:
		w.WriteHeader(http.StatusUnauthorized)
	case !strings.Contains(r.Header.Get("Content-Type"), "json") || !gjson.ValidBytes(body):
		w.WriteHeader(http.StatusUnsupportedMediaType)
	case r.URL.Path == "/gone":
		w.WriteHeader(http.StatusGone)
	case r.URL.Path == "/down":
		w.WriteHeader(http.StatusBadGateway)
	case r.URL.Path == "/busy" && rc.lastBusy.Swap(now) == now:
		w.Header().Set("Retry-After", "1")
		w.WriteHeader(http.StatusTooManyRequests)
	default:
		if rc.arrived != nil {
			rc.arrived(channel.Arrival{
				Provider: string(provider), ID: r.Header.Get(standardwebhooks.HeaderWebhookID),
				Address: "https://" + r.Host + r.URL.RequestURI(), Content: string(body),
				Title: gjson.GetBytes(body, "notification.title").Str, Body: gjson.GetBytes(body, "notification.body").Str,
			})
		}
		w.WriteHeader(http.StatusNoContent)
	}
}
