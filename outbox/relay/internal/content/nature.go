package content

import (
	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// AlertTokens is the token_kind of a device that takes ordinary pushes.
const AlertTokens = payload.TypeAlert

// TokenKind is the token_kind of the devices that a user's row or a campaign reaches. What
// cannot be read counts as an alert, and goes on to the sender, which says why.
func TokenKind(p *push.Push) string {
	p.Message.Headers, _ = parseHeaders(p.RawHeaders)
	if p.Message.Payload == nil && p.Message.Headers == nil {
		return AlertTokens
	}
	content, err := payload.Parse(p.Message)
	if err != nil || content.PushType() == payload.TypeBackground {
		return AlertTokens
	}
	return push.CleanText(content.PushType(), 64)
}

// Silent says that a message shows nothing, and so disturbs no quiet hours.
func Silent(m outbox.Message) bool {
	content, err := payload.Parse(m)
	return err == nil && content.Silent()
}

// Check says whether a campaign's content can be sent to any device at all. If not,
// it sets the verdict.
func (r *Renderer) Check(campaign *push.Push) bool {
	if !readColumns(campaign) {
		return false
	}
	m := campaign.Message
	m.Platforms = campaign.Campaign.Platforms
	if m.Template != "" {
		set := r.templates[templateOf(campaign)].set
		err := set.Check(m)
		if err != nil {
			campaign.Verdict = failed(outbox.CodeInvalidTemplate, err)
			return false
		}
		if m, err = set.Render(m, ""); err != nil {
			return true // It has no fallback, and another locale does render.
		}
	}
	if err := payload.Check(m); err != nil {
		campaign.Verdict = failed(verdict.Refuse("", err).Code, err)
		return false
	}
	return true
}
