// Package verdict builds the results that APNs and FCM have in common.
package verdict

import (
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	maxQuote      = 400
	maxRetryAfter = 24 * time.Hour
)

// ErrExpired is the error for a message that is past its expires_at.
var ErrExpired = Errorf(outbox.CodeExpired, "expires_at has passed")

type codedError struct {
	error
	code outbox.Code
}

// Errorf returns an error that [Refuse] gives the code.
func Errorf(code outbox.Code, format string, args ...any) error {
	return &codedError{fmt.Errorf(format, args...), code}
}

// Refuse fails a message without sending it, by default as an invalid payload.
// With [payload.ErrUnsupported], the row is skipped.
func Refuse(provider outbox.Provider, err error) outbox.Result {
	code := outbox.CodeInvalidPayload
	if coded, ok := errors.AsType[*codedError](err); ok {
		code = coded.code
	} else if tooLarge := new(payload.TooLargeError); errors.As(err, &tooLarge) {
		code = outbox.CodePayloadTooLarge
	} else if errors.Is(err, payload.ErrUnsupported) {
		code = outbox.CodeUnsupported
	}
	return outbox.Result{Fault: outbox.FaultMessage, Code: code, Unsent: true, Reason: fmt.Sprintf("%s: %v", provider, err)}
}

// Transport judges an error of [h2.Client.Post]. It returns an error if the
// provider may have processed the request.
func Transport(provider outbox.Provider, err error) (outbox.Result, error) {
	result := outbox.Result{Code: outbox.CodeProviderUnavailable, Unsent: true, Reason: fmt.Sprintf("%s: %v", provider, err)}
	switch {
	case errors.Is(err, h2.ErrInvalidRequest):
		return Refuse(provider, err), nil
	case errors.Is(err, h2.ErrUnreachable):
		result.Fault = outbox.FaultLane
	case errors.Is(err, h2.ErrBusy):
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeRateLimited
	case errors.Is(err, h2.ErrUnsent):
		result.Fault = outbox.FaultMoment
	default:
		return outbox.Result{}, fmt.Errorf("%s: %w", provider, err)
	}
	return result, nil
}

// Credentials holds the lane, with the provider's reason and the remedy.
func Credentials(provider outbox.Provider, reason, remedy string) outbox.Result {
	return outbox.Result{
		Fault: outbox.FaultLane, Code: outbox.CodeCredentials,
		Reason: fmt.Sprintf("%s: credential error, %s: %s", provider, reason, remedy),
	}
}

// Foreign judges an answer that is not in the provider's format, such as a
// proxy's error page. It says nothing about the device, whatever its status.
func Foreign(provider outbox.Provider, status int) outbox.Result {
	result := outbox.Result{
		Fault: outbox.FaultLane, Code: outbox.CodeProviderUnavailable,
		Reason: fmt.Sprintf("%s: status %d with an answer that is not the provider's: "+
			"if it lasts, check the endpoint and any proxy on the way", provider, status),
	}
	switch {
	case status == http.StatusBadRequest:
		result.Fault, result.Code = outbox.FaultMessage, outbox.CodeRejected
	case status == http.StatusRequestEntityTooLarge:
		result.Fault, result.Code = outbox.FaultMessage, outbox.CodePayloadTooLarge
	case status == http.StatusTooManyRequests:
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeRateLimited
	case status >= http.StatusInternalServerError, status == http.StatusRequestTimeout, status < http.StatusMultipleChoices:
		result.Fault = outbox.FaultMoment
	}
	return result
}

// RetryAfter reads that header, in seconds or as a date. Nonsense gives zero.
func RetryAfter(header string) time.Duration {
	header = strings.TrimSpace(header)
	if seconds, err := strconv.ParseFloat(header, 64); err == nil && seconds > 0 {
		return time.Duration(min(seconds, maxRetryAfter.Seconds()) * float64(time.Second))
	}
	if date, err := http.ParseTime(header); err == nil {
		return min(max(time.Until(date), 0), maxRetryAfter)
	}
	return 0
}

var (
	// opaque matches a run that is too long for a word. Reasons such as
	// BadEnvironmentKeyIdInToken are told from tokens by having no digit.
	opaque     = regexp.MustCompile(`[A-Za-z0-9_+=-]{32,}`)
	privateKey = regexp.MustCompile(`(?s)-----BEGIN.*`)
)

// Quote makes a server's text fit for a reason: one short line of UTF-8, without
// the given secrets or anything that looks like one.
func Quote(text string, secrets ...string) string {
	const hidden, minSecret = "[hidden]", 6
	for _, secret := range secrets {
		// What follows a space is the token of an authorization header.
		if secret = secret[strings.LastIndexByte(secret, ' ')+1:]; len(secret) >= minSecret {
			text = strings.NewReplacer(secret, hidden, strings.ToUpper(secret), hidden).Replace(text)
		}
	}
	text = opaque.ReplaceAllStringFunc(privateKey.ReplaceAllString(text, hidden), func(run string) string {
		if len(run) < 64 && !strings.ContainsAny(run, "0123456789") {
			return run
		}
		return hidden
	})
	words := strings.FieldsFunc(strings.ToValidUTF8(text, "\uFFFD"), func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
	text, _ = payload.Crop(strings.Join(words, " "), maxQuote, nil)
	return text
}
