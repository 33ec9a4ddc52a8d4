package webpush

import (
	"context"
	"fmt"
	"net/http"
	"path"
	"regexp"
	"time"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

// Push services share no format for errors, so these go by their words.
var (
	otherKey   = regexp.MustCompile(`(?i)mismatch|not (correspond|match)`)
	badToken   = regexp.MustCompile(`(?i)jwt|BadVapidPublicKey|BadAuthorizationHeader`)
	reasonWord = regexp.MustCompile(`^([A-Z][a-z]+){1,6}$`)
	// address matches a word that may be a part of the endpoint.
	address = regexp.MustCompile(`\S*[/%?=]\S*`)
)

type sender struct {
	vapid        *vapid
	http         *httppost.Client
	failOversize bool
}

func (s *sender) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	to, err := parseSubscription(m.DeviceToken)
	if err != nil {
		return verdict.Refuse(provider, verdict.Errorf(outbox.CodeInvalidToken, "%w: store JSON.stringify(subscription) as it is", err)), nil
	}
	if to.isRemoved() {
		return outbox.Result{
			Fault: outbox.FaultDevice, Code: outbox.CodeUnregistered, Unsent: true,
			Reason: "webpush: the endpoint is at " + removedHost + ", which a browser gives in place of a working one: it must subscribe again",
		}, nil
	}
	now := time.Now()
	r, err := newRequest(m, s.failOversize, now)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	result, err := s.post(ctx, to, r, now)
	// Mozilla's service takes less than the standard's size. A 413 delivered nothing.
	if result.Code == outbox.CodePayloadTooLarge && !s.failOversize && r.cropFurther() {
		return s.post(ctx, to, r, now)
	}
	return result, err
}

func (s *sender) post(ctx context.Context, to subscription, r request, now time.Time) (outbox.Result, error) {
	body, err := encrypt(string(r.plaintext), to)
	if err != nil {
		return verdict.Refuse(provider, verdict.Errorf(outbox.CodeRejected, "encrypt the push: %w", err)), nil
	}
	token, err := s.vapid.tokenFor(originOf(to.endpoint), now)
	if err != nil {
		return refusedKey(err.Error()), nil
	}
	// A copy, since the transport may still be reading that of an earlier post.
	header := r.header.Clone()
	header.Set("Authorization", token.authorization)

	answer, err := s.http.Post(ctx, to.endpoint, header, body)
	if err != nil {
		return httppost.Failed(provider, err)
	}
	result := judge(answer, token.accepted.Load())
	if result.Fault == outbox.FaultNone {
		token.accepted.Store(true)
		result.Cropped = r.cropped
		// Only the last part: some services repeat the endpoint before it.
		if location := answer.Header.Get("Location"); location != "" {
			result.ProviderMessageID = path.Base(location)
		}
	}
	return result, nil
}

// Reconnect also drops the token, so that a probe is signed by the present clock.
func (s *sender) Reconnect(m outbox.Message) {
	if to, err := parseSubscription(m.DeviceToken); err == nil {
		s.vapid.forget(originOf(to.endpoint))
		s.http.Reconnect(to.endpoint)
	}
}

// judge holds the lane for a refusal only if it cannot be this one subscription's.
func judge(answer httppost.Answer, tokenWorks bool) outbox.Result {
	result := answer.Verdict(provider)
	if result.Fault == outbox.FaultNone {
		return result
	}
	description := answer.Header.Get("X-Wns-Error-Description")
	detail := detailOf(answer.Body)
	if description != "" {
		detail += ", " + verdict.Quote(address.ReplaceAllString(description, "[hidden]"))
	}
	result.Reason += detail
	words := string(answer.Body) + " " + description
	status := answer.Status

	switch {
	case status == http.StatusNotFound, status == http.StatusGone:
		result.Fault, result.Code = outbox.FaultDevice, outbox.CodeUnregistered
		result.Reason += ": the subscription has ended"
	case status == http.StatusNotAcceptable:
		// This is how Edge's service throttles.
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeRateLimited
		result.RetryAfter = verdict.RetryAfter(answer.Header.Get("Retry-After"))
	case status != http.StatusBadRequest && status != http.StatusUnauthorized && status != http.StatusForbidden:
	case otherKey.MatchString(words):
		result.Reason += ": the subscription is bound to another VAPID key, so the browser must subscribe again with this one"
	case badToken.MatchString(words), status == http.StatusUnauthorized && !tokenWorks:
		return refusedKey(fmt.Sprintf("status %d%s", status, detail))
	case status != http.StatusBadRequest:
		result.Reason += ": the subscription may be bound to another VAPID key; if so, the browser must subscribe again"
	}
	return result
}

// detailOf takes only Apple's reason or Mozilla's number: free text may repeat the endpoint.
func detailOf(body []byte) string {
	if reason := gjson.GetBytes(body, "reason").Str; reasonWord.MatchString(reason) {
		return fmt.Sprintf(", %.60s", reason)
	}
	if errno := gjson.GetBytes(body, "errno").Int(); errno != 0 {
		return fmt.Sprintf(", errno %d", errno)
	}
	return ""
}

func refusedKey(reason string) outbox.Result {
	result := verdict.Credentials(provider, reason, "check the VAPID key and subject, and this machine's clock")
	result.Unsent = true
	return result
}
