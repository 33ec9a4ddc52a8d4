package telegram

import (
	"crypto/rand"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf16"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

// The simulator takes a message for any chat but the last three, and one a
// second for the busy one.
const (
	simulatedChat = "123456789"
	supergroup    = "-1000000000400"
	busyChat      = "-429"
	leftChat      = "-403"
	migratedChat  = "-400"
	blockedChat   = "403"
)

var wellFormedChat = regexp.MustCompile(`^(-?[1-9][0-9]*|@\w{4,32})$`)

// botAPI simulates getMe and sendMessage. It does not parse markup.
type botAPI struct {
	token    string
	arrived  func(channel.Arrival)
	messages atomic.Int64
	// lastBusy is the second in which the busy chat last got a message.
	lastBusy atomic.Int64
}

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	api := &botAPI{arrived: env.Arrived}
	_, err := simserver.KeepFile(env.Dir, "telegram-token.txt", func(old []byte) ([]byte, error) {
		if api.token = strings.TrimSpace(string(old)); api.token == "" {
			api.token = "1000000001:" + rand.Text()
		}
		return []byte(api.token + "\n"), nil
	})
	if err != nil {
		return nil, fmt.Errorf("keep the Telegram simulator's token: %w", err)
	}
	server, err := simserver.Start(simserver.Config{Addr: env.Addr, Certificate: env.Certificate, Handler: api.serve})
	if err != nil {
		return nil, err
	}
	return &channel.Simulation{
		Settings: map[string]string{tokenSetting: api.token, endpointSetting: server.URL},
		Platform: string(outbox.PlatformTelegram), Token: simulatedChat, Close: server.Close,
	}, nil
}

func (api *botAPI) serve(w http.ResponseWriter, r *http.Request) {
	var answer simserver.Answer
	switch bot, method, _ := strings.Cut(r.URL.Path[min(1, len(r.URL.Path)):], "/"); {
	case bot != "bot"+api.token:
		answer = refusal(http.StatusUnauthorized, "Unauthorized", "")
	case method == "getMe":
		answer = success(`{"id":1000000001,"is_bot":true,"first_name":"Simulator","username":"simulator_bot"}`)
	case method == "sendMessage":
		answer = api.sendMessage(r)
	default:
		answer = refusal(http.StatusNotFound, "Not Found", "")
	}
	answer.Send(w, r)
}

func (api *botAPI) sendMessage(r *http.Request) simserver.Answer {
	body, err := simserver.ReadBody(r)
	chat, text := gjson.GetBytes(body, "chat_id").String(), gjson.GetBytes(body, "text").Str
	mode := strings.ToLower(gjson.GetBytes(body, "parse_mode").Str)
	switch now := time.Now().Unix(); {
	case err != nil, !gjson.ValidBytes(body), r.Header.Get("Content-Type") != "application/json":
		return refusal(http.StatusBadRequest, "Bad Request: can't parse JSON object", "")
	case strings.TrimSpace(text) == "":
		return refusal(http.StatusBadRequest, "Bad Request: message text is empty", "")
	case mode != "" && mode != "html" && mode != "markdown" && mode != "markdownv2":
		return refusal(http.StatusBadRequest, "Bad Request: unsupported parse_mode", "")
	case len(utf16.Encode([]rune(text))) > 4096:
		return refusal(http.StatusBadRequest, "Bad Request: message is too long", "")
	case !wellFormedChat.MatchString(chat):
		return refusal(http.StatusBadRequest, "Bad Request: chat not found", "")
	case chat == blockedChat:
		return refusal(http.StatusForbidden, "Forbidden: bot was blocked by the user", "")
	case chat == leftChat:
		return refusal(http.StatusForbidden, "Forbidden: bot is not a member of the supergroup chat", "")
	case chat == busyChat && api.lastBusy.Swap(now) == now:
		return refusal(http.StatusTooManyRequests, "Too Many Requests: retry after 1", `,"parameters":{"retry_after":1}`)
	case chat == migratedChat:
		return refusal(http.StatusBadRequest, "Bad Request: group chat was upgraded to a supergroup chat",
			`,"parameters":{"migrate_to_chat_id":`+supergroup+`}`)
	}
	if api.arrived != nil {
		title, rest, _ := strings.Cut(text, "\n")
		api.arrived(channel.Arrival{Provider: string(provider), Address: chat, Title: title, Body: rest, Content: string(body)})
	}
	return success(fmt.Sprintf(`{"message_id":%d}`, api.messages.Add(1)))
}

func success(result string) simserver.Answer {
	return simserver.Answer{Status: http.StatusOK, Body: fmt.Appendf(nil, `{"ok":true,"result":%s}`, result)}
}

func refusal(status int, description, more string) simserver.Answer {
	return simserver.Answer{Status: status, Body: fmt.Appendf(nil, `{"ok":false,"error_code":%d,"description":%q%s}`, status, description, more)}
}
