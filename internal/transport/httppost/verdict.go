package httppost

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/netguard"
	"github.com/pushrelay/pushrelay/outbox"
)

var (
	errLate = errors.New("the time for the send ran out before it began")

	// echoed matches where net/http quotes a server, which may repeat the URL.
	echoed = regexp.MustCompile(`(?s)".*"|(malformed [^:"]*):.*`)
	// unprocessed matches HTTP/2's two promises that a request was not acted on,
	// for which net/http exports no error.
	unprocessed = regexp.MustCompile(`cannot retry err \[[^\]]*(graceful shutdown GOAWAY|REFUSED_STREAM)`)
)

// failure is a request that got no answer.
type failure struct {
	cause     error
	host      string
	connected bool
}

func (f *failure) Error() string {
	return verdict.Quote(echoed.ReplaceAllString(f.cause.Error(), "$1…"))
}

func (f *failure) Unwrap() error { return f.cause }

// Failed judges an error of [Client.Post]. It returns an error if the server may
// have processed the request.
func Failed(provider outbox.Provider, err error) (outbox.Result, error) {
	if blocked, ok := errors.AsType[*netguard.BlockedError](err); ok {
		return verdict.Refuse(provider, verdict.Errorf(outbox.CodeRejected,
			"%w: to allow it, add its range to PUSH_%s_ALLOW_NETWORKS, which defaults to PUSH_ALLOW_NETWORKS",
			blocked, strings.ToUpper(string(provider)))), nil
	}
	result := outbox.Result{
		Fault: outbox.FaultMoment, Code: outbox.CodeProviderUnavailable, Unsent: true,
		Reason: fmt.Sprintf("%s: not sent: %v", provider, err),
	}
	failed, ok := errors.AsType[*failure](err)
	switch {
	case !ok, unprocessed.MatchString(failed.cause.Error()):
	case failed.connected:
		return outbox.Result{}, err
	case !errors.Is(err, context.Canceled):
		remedy := "check that it is up, and that this machine can reach it"
		if untrusted := new(tls.CertificateVerificationError); errors.As(err, &untrusted) {
			remedy = "fix its certificate, or add its root to PUSH_CA_FILE"
		}
		result.Fault = outbox.FaultLane
		result.Reason = fmt.Sprintf("%s: cannot reach %.100s: %v: %s", provider, failed.host, err, remedy)
	}
	return result, nil
}

// Verdict judges by the status alone, and blames nothing but this message or
// this moment. The reason leaves out the body, which may repeat the URL.
func (a Answer) Verdict(provider outbox.Provider) outbox.Result {
	if a.Status/100 == 2 {
		return outbox.Result{}
	}
	result := outbox.Result{
		Fault: outbox.FaultMessage, Code: outbox.CodeRejected,
		Reason: strings.TrimSpace(fmt.Sprintf("%s: status %d %s", provider, a.Status, http.StatusText(a.Status))),
	}
	switch {
	case a.Status/100 == 3:
		result.Reason += ": redirects are not followed, so give the final URL"
	case a.Status == http.StatusRequestEntityTooLarge:
		result.Code = outbox.CodePayloadTooLarge
	case a.Status == http.StatusTooManyRequests:
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeRateLimited
	case a.Status >= http.StatusInternalServerError, a.Status == http.StatusRequestTimeout, a.Status == http.StatusTooEarly:
		result.Fault, result.Code = outbox.FaultMoment, outbox.CodeProviderUnavailable
	}
	if result.Fault == outbox.FaultMoment {
		result.RetryAfter = verdict.RetryAfter(a.Header.Get("Retry-After"))
	}
	return result
}
