// Package digest is what the channels that merge messages share.
package digest

import (
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// Merge is the result of an [outbox.Digester] that could merge the first n of
// the waiting messages into a provider's block. With fewer than two, it is the
// first message as it is. The same rows always give the same ID.
func Merge(waiting []outbox.Message, n int, provider outbox.Provider, block payload.JSON) (outbox.Message, int) {
	first := waiting[0]
	if n < 2 {
		return first, 1
	}
	ids := make([]string, n)
	for i := range ids {
		ids[i] = waiting[i].ID
	}
	slices.Sort(ids)
	return outbox.Message{
		ID:    uuid.NewSHA1(uuid.Nil, []byte(strings.Join(ids, " "))).String(),
		AppID: first.AppID, DeviceToken: first.DeviceToken, UserID: first.UserID,
		Platform: first.Platform, Provider: first.Provider, Priority: first.Priority,
		Payload: []byte(payload.JSON("").With(string(provider), block)),
	}, n
}
