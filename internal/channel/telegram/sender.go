package telegram

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

var (
	// chatGone leaves out the refusals that a chat's owner can fix, such as missing rights.
	chatGone = regexp.MustCompile(`(?i)blocked|kicked|deactivated|(was|is) deleted|not a member|messages to bots`)
	// chatUnknown is what another bot's token would get for every chat.
	chatUnknown = regexp.MustCompile(`(?i)chat not found|PEER_ID_INVALID|can't initiate conversation`)
	// chatNumber matches a chat's id in a description.
	chatNumber = regexp.MustCompile(`-?[0-9]{7,}`)
)

type sender struct {
	// bot has the token in its path, so it goes into no message.
	bot          *url.URL
	secret       string
	http         *httppost.Client
	failOversize bool
}

func (s *sender) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	chat, err := chatID(m.DeviceToken)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	n, err := readNote(m)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	cropped, err := n.fit(s.failOversize)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}

	result, answer, err := s.call(ctx, "sendMessage", n.block().With("chat_id", chat))
	if moved := gjson.GetBytes(answer, "parameters.migrate_to_chat_id").Int(); moved != 0 && result.Fault != outbox.FaultNone {
		// The group became a supergroup, and the first request delivered nothing.
		newID := strconv.FormatInt(moved, 10)
		result, answer, err = s.call(ctx, "sendMessage", n.block().With("chat_id", payload.JSON(newID)))
		result.NewToken = newID
	}
	if err == nil && result.Fault == outbox.FaultNone {
		result.ProviderMessageID, result.Cropped = gjson.GetBytes(answer, "result.message_id").String(), cropped
	}
	return result, err
}

func (s *sender) Reconnect(outbox.Message) { s.http.Reconnect(s.bot) }

// call returns the verdict on a method of the Bot API, and the answer's JSON.
func (s *sender) call(ctx context.Context, method string, body payload.JSON) (outbox.Result, []byte, error) {
	answer, err := s.http.Post(ctx, s.bot.JoinPath(method), http.Header{"Content-Type": {"application/json"}}, []byte(body))
	if err != nil {
		result, err := httppost.Failed(provider, err)
		return result, nil, err
	}
	// gjson also reads an answer that was cut short, and "ok" comes first.
	switch ok := gjson.GetBytes(answer.Body, "ok"); {
	case ok.Type == gjson.True:
		return outbox.Result{}, answer.Body, nil
	case ok.Type == gjson.False:
		return s.judge(answer), answer.Body, nil
	case answer.Status == http.StatusOK:
		return outbox.Result{}, nil, errors.New("status 200 with an answer that is cut short or not Telegram's")
	}
	result := verdict.Foreign(provider, answer.Status)
	result.RetryAfter = verdict.RetryAfter(answer.Header.Get("Retry-After"))
	return result, nil, nil
}

func (s *sender) judge(answer httppost.Answer) outbox.Result {
	code := cmp.Or(int(gjson.GetBytes(answer.Body, "error_code").Int()), answer.Status)
	description := s.quote(gjson.GetBytes(answer.Body, "description").Str)
	says := func(words string) bool { return strings.Contains(strings.ToLower(description), words) }
	result := outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, Reason: fmt.Sprintf("%s: %d %s", provider, code, description)}

	switch {
	case code == http.StatusUnauthorized, code == http.StatusNotFound:
		result = verdict.Credentials(provider, fmt.Sprintf("%d %s", code, description), "give the bot's present token, from @BotFather")
		result.Unsent = true
	case code == http.StatusTooManyRequests:
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeRateLimited
		result.RetryAfter = max(verdict.RetryAfter(gjson.GetBytes(answer.Body, "parameters.retry_after").String()),
			verdict.RetryAfter(answer.Header.Get("Retry-After")))
	case code >= http.StatusInternalServerError:
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeProviderUnavailable
	case code == http.StatusForbidden && chatGone.MatchString(description), says("chat was deactivated"):
		result.Fault, result.Code = outbox.FaultDevice, outbox.CodeUnregistered
	case chatUnknown.MatchString(description):
		result.Fault, result.Code, result.Doubtful = outbox.FaultDevice, outbox.CodeInvalidToken, true
		result.Reason += ": the user must start this bot, or add it to the group or channel"
	case code == http.StatusRequestEntityTooLarge, says("too long"):
		result.Code = outbox.CodePayloadTooLarge
	case says("can't parse"):
		result.Code = outbox.CodeInvalidPayload
		result.Reason += ": escape the text for its parse_mode, or leave parse_mode out"
	}
	return result
}

func (s *sender) quote(text string) string {
	return chatNumber.ReplaceAllString(verdict.Quote(text, s.secret), "[hidden]")
}
