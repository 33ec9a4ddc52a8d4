package fcm

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/golang-jwt/jwt/v5"
	"golang.org/x/net/http/httpguts"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/secret"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	defaultTokenURI = "https://oauth2.googleapis.com/token"
	scope           = "https://www.googleapis.com/auth/firebase.messaging"
	maxLoginAnswer  = 64 << 10
)

// login trades a signed assertion for an access token. The jwt package of
// x/oauth2 does the same, but without a context on its request.
type login struct {
	account secret.ServiceAccount
	client  *http.Client
}

func newLogin(account secret.ServiceAccount, config *tls.Config) (*login, error) {
	account.TokenURI = cmp.Or(account.TokenURI, defaultTokenURI)
	uri, err := url.Parse(account.TokenURI)
	if err != nil || uri.Hostname() == "" || uri.Scheme != "https" && (uri.Scheme != "http" || !isLoopback(uri.Hostname())) {
		return nil, errors.New("its token_uri is not an https URL: download the key file again")
	}
	return &login{account: account, client: &http.Client{
		// A login an hour is not worth an idle connection.
		Transport:     &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config.Clone(), ForceAttemptHTTP2: true, DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func isLoopback(host string) bool { return host == "localhost" || net.ParseIP(host).IsLoopback() }

func (l *login) fetch(ctx context.Context) (bearer.Grant, error) {
	// Backdated, since Google refuses an assertion from a clock that is ahead.
	issued := time.Now().Add(-10 * time.Second)
	token := jwt.NewWithClaims(jwt.SigningMethodRS256, jwt.MapClaims{
		"iss": l.account.Email, "scope": scope, "aud": l.account.TokenURI,
		"iat": issued.Unix(), "exp": issued.Add(time.Hour).Unix(),
	})
	if l.account.KeyID != "" {
		token.Header["kid"] = l.account.KeyID
	}
	assertion, err := token.SignedString(l.account.Key)
	if err != nil {
		return bearer.Grant{}, err
	}
	form := url.Values{"grant_type": {"urn:ietf:params:oauth:grant-type:jwt-bearer"}, "assertion": {assertion}}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, l.account.TokenURI, strings.NewReader(form.Encode()))
	if err != nil {
		return bearer.Grant{}, err
	}
	request.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	response, err := l.client.Do(request)
	if err != nil {
		return bearer.Grant{}, err
	}
	defer response.Body.Close()
	return readGrant(response, assertion)
}

// loginError is an answer without an access token.
type loginError struct {
	status int
	// code and description are empty unless the answer was OAuth's.
	code, description string
	retryAfter        time.Duration
}

func (e *loginError) Error() string {
	return strings.TrimSpace(fmt.Sprintf("the token_uri answered with status %d and no token %s", e.status, e.code))
}

func readGrant(response *http.Response, assertion string) (bearer.Grant, error) {
	body, err := io.ReadAll(io.LimitReader(response.Body, maxLoginAnswer))
	if err != nil {
		return bearer.Grant{}, err
	}
	var answer struct {
		AccessToken string      `json:"access_token"`
		ExpiresIn   json.Number `json:"expires_in"`
		Error       string      `json:"error"`
		Description string      `json:"error_description"`
	}
	_ = json.Unmarshal(body, &answer) // What is not JSON has no token.
	accessToken := strings.TrimSpace(answer.AccessToken)
	if response.StatusCode != http.StatusOK || accessToken == "" || !httpguts.ValidHeaderFieldValue(accessToken) {
		return bearer.Grant{}, &loginError{
			status: response.StatusCode, retryAfter: verdict.RetryAfter(response.Header.Get("Retry-After")),
			code: verdict.Quote(answer.Error, assertion), description: verdict.Quote(answer.Description, assertion),
		}
	}
	life := time.Hour
	if seconds, _ := answer.ExpiresIn.Int64(); 0 < seconds && seconds < 3600 {
		life = time.Duration(seconds) * time.Second
	}
	return bearer.Grant{Header: "Bearer " + accessToken, RenewAfter: life * 3 / 4, Lifetime: life * 19 / 20}, nil
}

// loginFailure holds the lane, since no message can go without a token.
func loginFailure(err error) outbox.Result {
	result := outbox.Result{
		Fault: outbox.FaultLane, Code: outbox.CodeProviderUnavailable,
		Reason: "fcm: cannot get an access token: " + verdict.Quote(err.Error()),
	}
	if refusal, ok := errors.AsType[*loginError](err); ok {
		if refusal.code != "" && refusal.status < http.StatusInternalServerError && refusal.status != http.StatusTooManyRequests {
			result = verdict.Credentials(provider, refusal.code, strings.TrimSpace(refusal.description+
				" Check this machine's clock, and that the service account and its key still exist"))
		}
		result.RetryAfter = refusal.retryAfter
	} else if errors.Is(err, context.Canceled) {
		result.Fault = outbox.FaultMoment
	}
	result.Unsent = true
	return result
}
