package huawei

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/tidwall/gjson"
	"golang.org/x/net/http/httpguts"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

// login trades the client's secret for an access token.
type login struct {
	url        *url.URL
	id, secret string
	http       *httppost.Client
}

// loginError carries the verdict on a login that gave no token.
type loginError struct{ result outbox.Result }

func (e *loginError) Error() string { return e.result.Reason }

func (l login) fetch(ctx context.Context) (bearer.Grant, error) {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {l.id}, "client_secret": {l.secret}}
	answer, err := l.http.Post(ctx, l.url, http.Header{"Content-Type": {"application/x-www-form-urlencoded"}}, []byte(form.Encode()))
	if err != nil {
		if result, _ := httppost.Failed(provider, err); result.Fault == outbox.FaultLane {
			return bearer.Grant{}, &loginError{result}
		}
		return bearer.Grant{}, err
	}
	body := gjson.ParseBytes(answer.Body)
	token := strings.TrimSpace(body.Get("access_token").Str)
	if answer.Status != http.StatusOK || token == "" || !httpguts.ValidHeaderFieldValue(token) {
		if !body.Get("error").Exists() || answer.Status >= http.StatusInternalServerError || answer.Status == http.StatusTooManyRequests {
			result := loginFailure(fmt.Errorf("status %d from the token URL", answer.Status))
			result.RetryAfter = verdict.RetryAfter(answer.Header.Get("Retry-After"))
			return bearer.Grant{}, &loginError{result}
		}
		said := fmt.Sprintf("%s/%s %s", body.Get("error"), body.Get("sub_error"), body.Get("error_description"))
		return bearer.Grant{}, &loginError{refusedLane(verdict.Quote(said, l.secret), "give the ID and the secret of "+whereToLook)}
	}
	life := time.Hour
	if seconds := body.Get("expires_in").Int(); 0 < seconds && seconds < 3600 {
		life = time.Duration(seconds) * time.Second
	}
	return bearer.Grant{Header: "Bearer " + token, RenewAfter: life * 3 / 4, Lifetime: life * 19 / 20}, nil
}

// loginFailure holds the lane, since no message can go without a token.
func loginFailure(err error) outbox.Result {
	if refusal, ok := errors.AsType[*loginError](err); ok {
		return refusal.result
	}
	result := outbox.Result{
		Fault: outbox.FaultLane, Code: outbox.CodeProviderUnavailable, Unsent: true,
		Reason: fmt.Sprintf("%s: cannot get an access token: %s", provider, verdict.Quote(err.Error())),
	}
	if errors.Is(err, context.Canceled) {
		result.Fault = outbox.FaultMoment
	}
	return result
}

func refusedLane(reason, remedy string) outbox.Result {
	result := verdict.Credentials(provider, reason, remedy)
	result.Unsent = true
	return result
}
