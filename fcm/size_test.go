package fcm_test

import (
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/outbox"
)

func TestSizeIsWhatOneDeviceGets(t *testing.T) {
	client, server := setup(t)
	fill := strings.NewReplacer("LONG", strings.Repeat("x", 2500), "HUGE", strings.Repeat("x", 5000)).Replace
	const blocks = `{"android":{"notification":{"body":"LONG"}},"webpush":{"notification":{"body":"LONG"}},"apns":{"payload":{"aps":{"alert":"LONG"}}}}`
	for _, c := range []struct {
		platform      outbox.Platform
		payload, want string
	}{
		{"android", blocks, "whole"}, {"web", blocks, "whole"}, {"ios", blocks, "whole"}, {"", blocks, "whole"},
		{"android", `{"notification":{"body":"LONG"},"android":{"notification":{"body":"LONG"}}}`, "whole"},
		{"android", `{"data":{"k":"LONG"},"android":{"data":{"k":"LONG"}}}`, "whole"},
		{"android", `{"data":{"k":"LONG"},"apns":{"payload":{"own":"LONG"}},"webpush":{"data":{"k":"HUGE"}}}`, "whole"},
		{"ios", `{"aps":{"alert":"B"},"k":"LONG"}`, "whole"},
		{"android", `{"data":{"k":"LONG"},"android":{"notification":{"body":"LONG"}}}`, "cropped"},
		{"ios", `{"data":{"k":"LONG"},"apns":{"payload":{"aps":{"alert":"LONG"}}}}`, "cropped"},
		{"ios", `{"notification":{"body":"LONG"},"apns":{"payload":{"own":"LONG"}}}`, "cropped"},
		{"ios", `{"aps":{"alert":"HUGE"},"k":"LONG"}`, "cropped"},
		{"ios", `{"data":{"k":"LONG"},"apns":{"payload":{"own":"LONG"}}}`, "too large"},
	} {
		result, err := client.Send(t.Context(), on(c.platform, fill(c.payload)))
		got := result.Reason
		switch {
		case result.Code == outbox.CodePayloadTooLarge && result.Unsent:
			got = "too large"
		case result.Fault == outbox.FaultNone && result.Cropped == strings.Contains(string(server.Next(t).Message), "…"):
			got = map[bool]string{false: "whole", true: "cropped"}[result.Cropped]
		}
		if err != nil || got != c.want {
			t.Errorf("%s to %q: got %q, %v, want %s", c.payload, c.platform, got, err, c.want)
		}
	}
}
