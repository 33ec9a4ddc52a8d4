package huawei

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

// Push Kit's result codes. They come in the body, often under a 200.
const (
	codeAccepted          = "80000000"
	codeSomeTokensInvalid = "80100000"
	codeBadParameter      = "80100001"
	codeBadStructure      = "80100003"
	codeBadTTL            = "80100004"
	codeBadCollapseKey    = "80100013"
	codeBadAuthorization  = "80200001"
	codeLoginExpired      = "80200003"
	codeNotPermitted      = "80300002"
	codeAllTokensInvalid  = "80300007"
	codeTooLarge          = "80300008"
	codeBadTokenCount     = "80300010"
	codeNoHighUrgency     = "80300011"
	codeLoginServiceDown  = "80600003"
	codeInternalError     = "81000001"
)

type sender struct {
	url          *url.URL
	http         *httppost.Client
	tokens       *bearer.Source
	failOversize bool
}

func (s *sender) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	body, cropped, err := encode(m, s.failOversize)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	result, err := s.deliver(ctx, body, m.DeviceToken)
	result.Cropped = cropped && err == nil && result.Fault == outbox.FaultNone
	return result, err
}

// deliver tries once more, with a fresh access token, if Push Kit refuses the first.
func (s *sender) deliver(ctx context.Context, body payload.JSON, deviceToken string) (outbox.Result, error) {
	for first := true; ; first = false {
		patience, cancel := verdict.Patience(ctx)
		token, err := s.tokens.Get(patience)
		cancel()
		if err != nil {
			return loginFailure(err), nil
		}
		header := http.Header{"Content-Type": {"application/json; charset=utf-8"}, "Authorization": {token.Header}}
		answer, err := s.http.Post(ctx, s.url, header, []byte(body))
		if err != nil {
			return httppost.Failed(provider, err)
		}
		code := gjson.GetBytes(answer.Body, "code").String()
		said := verdict.Quote(code+" "+gjson.GetBytes(answer.Body, "msg").Str, deviceToken, token.Header)
		if answer.Status != http.StatusUnauthorized && code != codeBadAuthorization && code != codeLoginExpired {
			if code != "" {
				token.Accepted()
			}
			return judge(answer, code, said)
		}
		if !first || !s.tokens.Replace(token) {
			token.Refused()
			return refusedLane(fmt.Sprintf("status %d %s", answer.Status, said), "use the app's client ID and secret, not the project's"), nil
		}
	}
}

func judge(answer httppost.Answer, code, said string) (outbox.Result, error) {
	result := outbox.Result{Fault: outbox.FaultMessage, Code: outbox.CodeRejected, Reason: fmt.Sprintf("%s: %s", provider, said)}
	retryAfter := verdict.RetryAfter(answer.Header.Get("Retry-After"))
	switch status := answer.Status; {
	case code == codeAccepted:
		return outbox.Result{ProviderMessageID: gjson.GetBytes(answer.Body, "requestId").String()}, nil
	case status == http.StatusServiceUnavailable, status == http.StatusTooManyRequests:
		reason := fmt.Sprintf("status %d, which is how Push Kit limits an app's rate: if it recurs, set the huawei channel's rate_limit", status)
		return verdict.Throttled(provider, reason, max(retryAfter, time.Second)), nil
	case code == "" && status == http.StatusOK:
		return outbox.Result{}, errors.New("status 200 with an answer that is cut short or not Huawei's")
	case code == "", status == http.StatusNotFound:
		result = verdict.Foreign(provider, status)
		result.RetryAfter = retryAfter
	// A request has one token, and tmID is Push Kit's word for it.
	case code == codeAllTokensInvalid, code == codeSomeTokensInvalid, code == codeNotPermitted && strings.Contains(said, "tmID"):
		result.Fault, result.Code, result.Doubtful = outbox.FaultDevice, outbox.CodeInvalidToken, true
		result.Reason += ": the token is dead, or belongs to another app than the client ID's"
	case code == codeNotPermitted:
		result = refusedLane(said, "turn Push Kit on for the app in AppGallery Connect, and use the app's own client ID")
	case code == codeInternalError, code == codeLoginServiceDown, status >= http.StatusInternalServerError:
		result.Fault, result.Code, result.RetryAfter = outbox.FaultMoment, outbox.CodeProviderUnavailable, retryAfter
	case code == codeTooLarge:
		result.Code = outbox.CodePayloadTooLarge
	case code == codeNoHighUrgency:
		result.Reason += ": ask Huawei for the permission, or leave huawei.android.urgency out"
	case slices.Contains([]string{codeBadParameter, codeBadStructure, codeBadTTL, codeBadCollapseKey}, code):
		result.Code = outbox.CodeInvalidPayload
	}
	return result, nil
}

func (s *sender) Reconnect(outbox.Message) {
	s.http.Reconnect(s.url)
	s.tokens.DiscardRefused()
}

func (s *sender) close() {
	s.tokens.Close()
	s.http.Close()
}
