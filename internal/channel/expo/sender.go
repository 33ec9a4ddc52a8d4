package expo

import (
	"context"
	"regexp"
	"slices"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/outbox"
)

const maxReceipts = 1000

var pushToken = regexp.MustCompile(`^(?:Expo(?:nent)?PushToken\[([!-Z^-~]+)\]|([A-Za-z0-9]{8}(?:-[A-Za-z0-9]{4}){3}-[A-Za-z0-9]{12}))$`)

// deviceOf returns what the spellings of one push token share, or "" for no token.
func deviceOf(token string) string {
	const maxToken = 4096
	if parts := pushToken.FindStringSubmatch(token); parts != nil && len(token) <= maxToken {
		return parts[1] + parts[2]
	}
	return ""
}

type sender struct {
	api          *client
	batcher      *batcher
	receiptDelay time.Duration
	failOversize bool
}

// Send returns once Expo has given the push a ticket, whose id is the result's.
func (s *sender) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	device := deviceOf(m.DeviceToken)
	if device == "" {
		return verdict.Refuse(provider, verdict.Errorf(outbox.CodeInvalidToken,
			"device_token is not an Expo push token, such as ExponentPushToken[...]: use the whole one from getExpoPushTokenAsync()")), nil
	}
	message, cropped, err := encode(m, s.failOversize)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	result, err := s.batcher.send(ctx, device, message)
	result.Cropped = cropped && err == nil && result.Fault == outbox.FaultNone
	return result, err
}

func (s *sender) ConfirmAfter() time.Duration { return s.receiptDelay }

// Confirm returns, beside an error, the receipts that came before it.
func (s *sender) Confirm(ctx context.Context, ticketIDs []string) (map[string]outbox.Result, error) {
	results := make(map[string]outbox.Result, len(ticketIDs))
	for ids := range slices.Chunk(ticketIDs, maxReceipts) {
		if err := s.api.fetchReceipts(ctx, ids, results); err != nil {
			return results, err
		}
	}
	return results, nil
}

func (s *sender) Reconnect(outbox.Message) { s.api.http.Reconnect(s.api.base) }

func (s *sender) close() {
	s.batcher.close()
	s.api.http.Close()
}
