package console

import (
	"cmp"
	"encoding/json"

	"github.com/pushrelay/pushrelay/internal/display"
)

// preview is the text that a phone would show.
type preview struct{ Title, Subtitle, Body, Badge string }

// newPreview reads either dialect of payload. Whatever is of the wrong shape
// counts as absent: such a row is just the one that somebody wants to look at.
func newPreview(title, body, payload string) preview {
	message := node(payload)
	if inner := message.text(); inner != "" {
		message = node(inner)
	}
	fields := message.fields()
	if fields["message"].fields() != nil && fields["aps"] == "" {
		fields = fields["message"].fields()
	}
	aps := cmp.Or(fields["aps"], fields["apns"].fields()["payload"].fields()["aps"]).fields()
	shown := preview{Title: title, Body: body}
	if badge := aps["badge"]; json.Unmarshal([]byte(badge), new(uint16)) == nil && badge != "0" && badge != "null" {
		shown.Badge = string(badge)
	}
	for _, source := range []node{
		fields["notification"], aps["alert"], fields["android"].fields()["notification"], fields["webpush"].fields()["notification"],
	} {
		alert := source.fields()
		shown.Title = cmp.Or(shown.Title, alert["title"].text(), alert["title-loc-key"].text())
		shown.Subtitle = cmp.Or(shown.Subtitle, alert["subtitle"].text())
		shown.Body = cmp.Or(shown.Body, alert["body"].text(), alert["loc-key"].text(), source.text())
	}
	return preview{display.Clip(shown.Title, 200), display.Clip(shown.Subtitle, 200), display.Clip(shown.Body, 1000), shown.Badge}
}

// node is JSON text of any shape.
type node string

func (n *node) UnmarshalJSON(text []byte) error {
	*n = node(text)
	return nil
}

// fields is nil unless n is an object.
func (n node) fields() (fields map[string]node) {
	if json.Unmarshal([]byte(n), &fields) != nil {
		return nil
	}
	return fields
}

// text is empty unless n is a string.
func (n node) text() (text string) {
	if json.Unmarshal([]byte(n), &text) != nil {
		return ""
	}
	return text
}
