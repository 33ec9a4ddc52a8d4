package expo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

var (
	anyPushToken = regexp.MustCompile(`PushToken\[[^\]]*\]?`)
	projectName  = regexp.MustCompile(`@[\w.-]+/[\w.-]+`)
)

// client makes the two requests of Expo's API, and judges their answers.
type client struct {
	base        *url.URL
	accessToken string
	http        *httppost.Client
	// lastTaken is when Expo last took a batch, in seconds since 1970.
	lastTaken atomic.Int64
}

// reply is the answer to a batch: a ticket for each message, or one outcome for all.
type reply struct {
	tickets []outbox.Result
	whole   outcome
	// divisible says that nothing was sent, and that a part of the batch might pass.
	divisible bool
	// projects gives each device's project, if the batch mixed them.
	projects map[string]string
}

func (c *client) post(ctx context.Context, method, body string) (httppost.Answer, error) {
	header := http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json"}}
	if c.accessToken != "" {
		header.Set("Authorization", "Bearer "+c.accessToken)
	}
	return c.http.Post(ctx, c.base.JoinPath(method), header, []byte(body))
}

func (c *client) send(ctx context.Context, messages []payload.JSON) reply {
	answer, err := c.post(ctx, "send", array(messages))
	if err != nil {
		result, err := httppost.Failed(provider, err)
		return reply{whole: outcome{result, err}}
	}
	data := gjson.GetBytes(answer.Body, "data")
	if answer.Status != http.StatusOK || len(data.Array()) == 0 {
		return c.judgeRequest(answer)
	}
	if len(data.Array()) != len(messages) || !gjson.ValidBytes(answer.Body) {
		return reply{whole: outcome{err: fmt.Errorf("the answer to %d messages has no ticket for each", len(messages))}}
	}
	c.lastTaken.Store(time.Now().Unix())
	var r reply
	for _, ticket := range data.Array() {
		r.tickets = append(r.tickets, c.judgePush(ticket))
	}
	return r
}

func (c *client) fetchReceipts(ctx context.Context, ids []string, into map[string]outbox.Result) error {
	quoted := make([]payload.JSON, len(ids))
	for i, id := range ids {
		quoted[i] = payload.Quote(id)
	}
	var failure outcome
	if answer, err := c.post(ctx, "getReceipts", `{"ids":`+array(quoted)+`}`); err != nil {
		failure.result, failure.err = httppost.Failed(provider, err)
	} else if data := gjson.GetBytes(answer.Body, "data"); answer.Status != http.StatusOK || !data.IsObject() || !gjson.ValidBytes(answer.Body) {
		failure = c.judgeRequest(answer).whole
	} else {
		for id, receipt := range data.Map() {
			result := c.judgePush(receipt)
			if result.Fault == outbox.FaultMoment {
				result.Fault = outbox.FaultMessage // Expo has given up, so a receipt is final.
			}
			into[id] = result
		}
		return nil
	}
	return cmp.Or(failure.err, errors.New(failure.result.Reason))
}

func array(items []payload.JSON) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = string(item)
	}
	return "[" + strings.Join(texts, ",") + "]"
}

// judgeRequest reads an answer that has no tickets or receipts.
func (c *client) judgeRequest(answer httppost.Answer) reply {
	failure := gjson.GetBytes(answer.Body, "errors.0")
	// A bad access token is refused in OAuth's format.
	code := cmp.Or(failure.Get("code").Str, gjson.GetBytes(answer.Body, "error").Str)
	said := c.quote(code + " " + cmp.Or(failure.Get("message").Str, gjson.GetBytes(answer.Body, "error_description").Str))
	result := outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, Reason: fmt.Sprintf("%s: %s", provider, said)}
	retryAfter := verdict.RetryAfter(answer.Header.Get("Retry-After"))

	switch status := answer.Status; {
	case status == http.StatusTooManyRequests, code == "TOO_MANY_REQUESTS":
		result = verdict.Throttled(provider, cmp.Or(said, "status 429")+
			": if several relays or apps share the project, set the expo channel's rate_limit", max(retryAfter, time.Second))
	case status == http.StatusGatewayTimeout, status == http.StatusOK && code == "":
		return reply{whole: outcome{err: fmt.Errorf("status %d with an answer that does not say what Expo did", status)}}
	case code == "", status == http.StatusNotFound:
		result = verdict.Foreign(provider, status)
		result.RetryAfter = retryAfter
	case status == http.StatusUnauthorized, status == http.StatusForbidden, code == "UNAUTHORIZED":
		result = c.unauthorized(said)
	case status >= http.StatusInternalServerError, failure.Get("isTransient").Bool():
		result.Fault, result.Code, result.RetryAfter = outbox.FaultMoment, outbox.CodeProviderUnavailable, retryAfter
	case status == http.StatusRequestEntityTooLarge:
		result.Code = outbox.CodePayloadTooLarge
	case code == "VALIDATION_ERROR":
		result.Code = outbox.CodeInvalidPayload
	}
	r := reply{whole: outcome{result: result}, divisible: result.Fault == outbox.FaultMessage}
	if code == "PUSH_TOO_MANY_EXPERIENCE_IDS" {
		r.projects = map[string]string{}
		for project, tokens := range failure.Get("details").Map() {
			for _, token := range tokens.Array() {
				// Cloned, or the memory of one device would keep the whole answer.
				r.projects[strings.Clone(deviceOf(token.Str))] = strings.Clone(project)
			}
		}
	}
	return r
}

// unauthorized holds the lane, unless Expo names one project while it takes other
// pushes: anyone can register a token of a stranger's project.
func (c *client) unauthorized(said string) outbox.Result {
	result := verdict.Credentials(provider, said, "set the expo channel's access_token to one of the account that owns the project")
	if projectName.MatchString(said) && time.Since(time.Unix(c.lastTaken.Load(), 0)) < time.Minute {
		result.Fault = outbox.FaultMoment
	} else {
		result.Unsent = true
	}
	return result
}

// judgePush reads a ticket or a receipt.
func (c *client) judgePush(answer gjson.Result) outbox.Result {
	if answer.Get("status").Str == "ok" {
		return outbox.Result{ProviderMessageID: strings.Clone(answer.Get("id").Str)}
	}
	code := answer.Get("details.error").Str
	result := outbox.Result{
		Fault: outbox.FaultMessage, Code: outbox.CodeRejected,
		Reason: fmt.Sprintf("%s: %s", provider, cmp.Or(c.quote(code+" "+answer.Get("message").Str), "an error without a reason")),
	}
	switch {
	case code == "DeviceNotRegistered":
		result.Fault, result.Code = outbox.FaultDevice, outbox.CodeUnregistered
	case code == "MessageTooBig":
		result.Code = outbox.CodePayloadTooLarge
	case code == "MessageRateExceeded":
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeRateLimited
	case code == "InvalidCredentials", code == "MismatchSenderId", answer.Get("details.fcm.error").Str == "MismatchSenderId":
		// The key is one platform's in one project, so the lane stays open for the others.
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeCredentials
		result.Reason += ": fix the project's APNs or FCM key with eas credentials"
	case code == "ExpoError", code == "ProviderError":
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeProviderUnavailable
	}
	return result
}

func (c *client) quote(text string) string {
	return verdict.Quote(anyPushToken.ReplaceAllString(text, "PushToken[hidden]"), c.accessToken)
}
