package template

import (
	"slices"

	"github.com/pushrelay/pushrelay/internal/channel/spelling"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

// markupBlocks are the blocks in which values may need escaping.
var markupBlocks = []struct {
	provider outbox.Provider
	keys     []string
	// markup is the key that only this block has.
	markup string
}{
	{outbox.ProviderEmail, payload.EmailKeys, "html"},
	{outbox.ProviderTelegram, payload.TelegramKeys, "parse_mode"},
}

// withOwnBlock gives the provider's block its usual place and spelling. Its
// sender takes others too, such as parseMode or a block alone, and values would
// go unescaped there. No provider stands for all.
func withOwnBlock(whole payload.JSON, provider outbox.Provider, hasText bool) payload.JSON {
	for _, b := range markupBlocks {
		name := string(b.provider)
		switch {
		case !whole.IsObject() || provider != b.provider && provider != "":
		case whole.Get(name).IsObject():
			whole = whole.With(name, spelling.Fix(whole.Get(name), b.keys))
		default:
			alone := spelling.Fix(whole, b.keys)
			if alone.Without(b.keys...).IsEmpty() && (alone.Get(b.markup) != "" || !hasText && provider != "") {
				whole = payload.JSON("").With(name, alone)
			}
		}
	}
	return whole
}

// withoutOtherBlocks spares a device the variables and the time of what it is not sent.
func withoutOtherBlocks(whole payload.JSON, provider outbox.Provider) payload.JSON {
	for _, b := range markupBlocks {
		for key := range whole.Get(string(b.provider)).Members() {
			// Without such a key, the object is the app's own.
			if provider != b.provider && slices.Contains(b.keys, key) {
				whole = whole.Without(string(b.provider))
				break
			}
		}
	}
	return whole
}
