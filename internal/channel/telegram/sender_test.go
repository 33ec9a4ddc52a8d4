package telegram

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

const testSecret = "AAHsecretsecret"

func openAt(t *testing.T, endpoint string) *channel.Channel {
	return channeltest.Open(t, Kind, map[string]string{tokenSetting: "bot42:" + testSecret, endpointSetting: endpoint}, channeltest.Env())
}

func withBlock(body, block string) outbox.Message {
	return outbox.Message{Body: body, Payload: []byte(`{"telegram":` + block + `}`)}
}

func TestRequests(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	for want, m := range map[string]outbox.Message{
		`{"text":"<T>\n*B*","chat_id":123456789}`:                                      {Title: "<T>", Body: "*B*"},
		`{"text":"B","chat_id":"@shop_news"}`:                                          {DeviceToken: "@shop_news", Payload: []byte(`{"aps": {"alert": "B"}}`)},
		`{"text":"T","chat_id":-1009007199254740993}`:                                  {DeviceToken: "-1009007199254740993", Title: "T"},
		`{"parse_mode":"HTML","text":"<b>own</b>","chat_id":123456789}`:                withBlock("B", `{"text": "<b>own</b>", "parse_mode": "HTML", "entities": null}`),
		`{"parse_mode":"HTML","text":"B","chat_id":123456789}`:                         withBlock("B", `{"parseMode": "HTML"}`),
		`{"parse_mode":"HTML","text":"bare","chat_id":123456789}`:                      {Payload: []byte(`{"text": "bare", "parse_mode": "HTML"}`)},
		`{"link_preview_options":{"is_disabled":true},"text":"B","chat_id":123456789}`: withBlock("B", `{"linkPreviewOptions": {"isDisabled": true}}`),
		`{"future":1,"text":"B","chat_id":123456789}`:                                  withBlock("", `{"text": "B", "future": 1}`),
	} {
		if got, result := s.Deliver(t, m); got.Content != want || result.ProviderMessageID == "" {
			t.Errorf("got %s with %+v, want %s", got.Content, result, want)
		}
	}
}

func TestOversize(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	if _, result := s.Deliver(t, outbox.Message{Body: strings.Repeat("é", 4096)}); result.Cropped {
		t.Error("a text of exactly the limit was cropped")
	}
	long := strings.Repeat("😀", 2049)
	if got, result := s.Deliver(t, outbox.Message{Body: long}); !result.Cropped || got.Title != strings.Repeat("😀", 2047)+"…" {
		t.Errorf("got %d units, with %+v", length(got.Title), result)
	}

	env := channeltest.Env()
	env.FailOversize = true
	strict := channeltest.Open(t, Kind, s.Simulation.Settings, env)
	channeltest.Expect(t, channeltest.Send(t, strict, outbox.Message{DeviceToken: "1", Body: long}), channeltest.Refused(outbox.CodePayloadTooLarge, "4098 characters"))
	markup := withBlock("<b>"+long+"</b>", `{"parse_mode": "HTML"}`)
	markup.DeviceToken = "1"
	channeltest.Expect(t, channeltest.Send(t, s.Channel, markup), channeltest.Failed(outbox.FaultMessage, outbox.CodePayloadTooLarge, "too long"))
}

func TestBadRowsAreRefusedUnsent(t *testing.T) {
	c := openAt(t, channeltest.Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a request arrived") }).URL)
	for reason, m := range map[string]outbox.Message{
		"no text":                         {Body: " \n", Data: []byte(`{"a": 1}`)},
		"nothing to send":                 {Data: []byte(`{}`)},
		"write it as telegram.parse_mode": {Body: "B", Payload: []byte(`{"parseMode": "HTML", "data": {"a": 1}}`)},
		"telegram.photo cannot":           withBlock("B", `{"photo": "https://example.com/a.png"}`),
		"reply_markup.inline_keyboard":    withBlock("B", `{"text": "T", "inline_keyboard": []}`),
		"not the row's address":           withBlock("B", `{"chat_id": 2}`),
		"text is a number":                withBlock("B", `{"text": 2}`),
		"telegram is an array":            withBlock("B", `[1]`),
	} {
		m.DeviceToken = "1"
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeInvalidPayload, reason))
	}
	for _, m := range []outbox.Message{{Data: []byte(`{"a": 1}`)}, {Payload: []byte(`{"aps": {"badge": 1}}`)}} {
		m.DeviceToken = "1"
		channeltest.Expect(t, channeltest.Send(t, c, m), channeltest.Refused(outbox.CodeUnsupported, "no text"))
	}
	channeltest.Expect(t, channeltest.Send(t, c, outbox.Message{DeviceToken: "9999999999999999999", Body: "B"}), channeltest.Refused(outbox.CodeInvalidToken, "too large a number"))
}

func TestVerdicts(t *testing.T) {
	var script simserver.Script[struct{}, simserver.Answer]
	c := openAt(t, channeltest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/base/bot42:"+testSecret+"/sendMessage" {
			t.Errorf("the path is %s", r.URL.Path)
		}
		script.Reply(struct{}{}).Send(w, r)
	}).URL+"/base/")
	m := outbox.Message{DeviceToken: "7654321", Body: "B"}
	dead := channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "403 Forbidden")
	for _, test := range []struct {
		answer simserver.Answer
		want   outbox.Result
	}{
		{refusal(403, "Forbidden: bot was blocked by the user", ""), dead},
		{refusal(403, "Forbidden: bot was kicked from the supergroup chat", ""), dead},
		{refusal(403, "Forbidden: user is deactivated", ""), dead},
		{refusal(403, "Forbidden: bot is not a member of the channel chat", ""), dead},
		{refusal(400, "Bad Request: group chat was deactivated", ""), channeltest.Failed(outbox.FaultDevice, outbox.CodeUnregistered, "400")},
		{refusal(403, "Forbidden: bot can't initiate conversation with a user", ""), outbox.Result{Fault: outbox.FaultDevice, Code: outbox.CodeInvalidToken, Doubtful: true}},
		{refusal(403, "Forbidden: not enough rights in 7654321", ""), channeltest.Failed(outbox.FaultMessage, outbox.CodeRejected, "rights")},
		{refusal(400, "Bad Request: chat not found", ""), outbox.Result{Fault: outbox.FaultDevice, Code: outbox.CodeInvalidToken, Doubtful: true}},
		{refusal(400, "Bad Request: can't parse entities", ""), channeltest.Failed(outbox.FaultMessage, outbox.CodeInvalidPayload, "escape the text")},
		{refusal(401, "Unauthorized", ""), channeltest.Held(outbox.CodeCredentials, "telegram: credential error, 401 Unauthorized")},
		{refusal(404, "Not Found: /bot42%3A"+testSecret, ""), channeltest.Held(outbox.CodeCredentials, "404")},
		{refusal(429, "Too Many Requests", `,"parameters":{"retry_after":35}`), outbox.Result{Fault: outbox.FaultMoment, Code: outbox.CodeRateLimited, RetryAfter: 35 * time.Second}},
		{refusal(500, "Internal Server Error", ""), channeltest.Failed(outbox.FaultMoment, outbox.CodeProviderUnavailable, "500")},
		{simserver.Answer{Status: 403, HTML: true}, channeltest.Failed(outbox.FaultLane, outbox.CodeProviderUnavailable, "not the provider's")},
		{success(`{"message_id":7,"text":"` + strings.Repeat("a", 100<<10) + `"}`), outbox.Result{ProviderMessageID: "7"}},
	} {
		script.Queue(test.answer)
		channeltest.Expect(t, channeltest.Send(t, c, m), test.want, testSecret, m.DeviceToken)
	}
	for _, unknown := range []simserver.Answer{{Status: 200, HTML: true}, {Drop: true}} {
		script.Queue(unknown)
		if result, err := c.Sender.Send(t.Context(), m); err == nil || strings.Contains(err.Error(), testSecret) {
			t.Errorf("got %+v, %v, want an unknown outcome", result, err)
		}
	}
}

func TestAMigratedChatGetsTheMessageAtItsNewID(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	if got, result := s.Deliver(t, outbox.Message{DeviceToken: migratedChat, Body: "B"}); got.Address != supergroup || result.NewToken != supergroup {
		t.Errorf("it arrived at %s, with %+v", got.Address, result)
	}
	circular := channeltest.Serve(t, refusal(400, "Bad Request: upgraded", `,"parameters":{"migrate_to_chat_id":-2}`).Send)
	channeltest.Expect(t, channeltest.Send(t, openAt(t, circular.URL), outbox.Message{DeviceToken: "-1", Body: "B"}),
		outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, NewToken: "-2"})
}

func TestCheck(t *testing.T) {
	s := channeltest.Simulate(t, Kind, t.TempDir(), "")
	if finding, err := s.Check(t.Context()); err != nil || !strings.Contains(finding, "@simulator_bot") || s.Arrivals.Accepted() != 0 {
		t.Errorf("Check = %q, %v", finding, err)
	}
	endpoint := s.Simulation.Settings[endpointSetting]
	if _, err := openAt(t, endpoint).Check(t.Context()); err == nil || !strings.Contains(err.Error(), "@BotFather") {
		t.Errorf("with a wrong token: %v", err)
	}
	s.Simulation.Close()
	if _, err := openAt(t, endpoint).Check(t.Context()); err == nil || !strings.Contains(err.Error(), "cannot reach") || strings.Contains(err.Error(), testSecret) {
		t.Errorf("with no server: %v", err)
	}
}

func TestBadSettings(t *testing.T) {
	if c, err := open(channeltest.Values(map[string]string{endpointSetting: "https://example.com"}), channel.Env{}); c != nil || err != nil {
		t.Errorf("with no token: %v, %v", c, err)
	}
	for _, test := range []struct{ token, endpoint, want string }{
		{testSecret, "", "bot_token: it is not a bot token"},
		{"42:" + testSecret + "/../x", "", "bot_token: it is not a bot token"},
		{"42:" + testSecret, "example.com/bot42:" + testSecret, "endpoint: it is not a valid URL"},
		{"42:" + testSecret, "https://example.com?a", "endpoint: it has a user, a query"},
	} {
		_, err := open(channeltest.Values(map[string]string{tokenSetting: test.token, endpointSetting: test.endpoint}), channel.Env{})
		if err == nil || !strings.HasPrefix(err.Error(), test.want) || strings.Contains(err.Error(), testSecret) {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}
