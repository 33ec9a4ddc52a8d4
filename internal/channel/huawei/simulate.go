package huawei

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	simulatedID    = "100000001"
	simulatedToken = "IQAAAACy0SimulatedHuaweiToken_0123456789-abcdefghijklmnopqrstuvwxyz"
	tokenPath      = "/oauth2/v3/token"
)

var wholeSeconds = regexp.MustCompile(`^([0-9]+)s?$`)

// pushKit simulates the login and the push API of one app, which may not send with high urgency.
type pushKit struct {
	secret string
	// session starts each access token, and the time of its expiry follows. A restart ends them all.
	session  string
	arrived  func(channel.Arrival)
	requests atomic.Int64
}

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	kit := &pushKit{session: "Bearer " + rand.Text() + "+/", arrived: env.Arrived}
	_, err := simserver.KeepFile(env.Dir, "huawei-secret.txt", func(old []byte) ([]byte, error) {
		// The symbols catch a client that does not encode its form.
		kit.secret = cmp.Or(strings.TrimSpace(string(old)), rand.Text()+"+/=")
		return []byte(kit.secret + "\n"), nil
	})
	if err != nil {
		return nil, fmt.Errorf("keep the Huawei simulator's secret: %w", err)
	}
	server, err := simserver.Start(simserver.Config{Addr: env.Addr, Certificate: env.Certificate, Handler: kit.serve})
	if err != nil {
		return nil, err
	}
	return &channel.Simulation{
		Settings: map[string]string{idSetting: simulatedID, secretSetting: kit.secret, endpointSetting: server.URL, tokenURLSetting: server.URL + tokenPath},
		Platform: string(outbox.PlatformAndroid), Token: simulatedToken, Close: server.Close,
	}, nil
}

func (k *pushKit) serve(w http.ResponseWriter, r *http.Request) {
	answer := simserver.Answer{Status: http.StatusNotFound, HTML: true}
	switch {
	case r.Method != http.MethodPost:
	case r.URL.Path == tokenPath:
		answer = k.login(r)
	case strings.HasPrefix(r.URL.Path, "/v1/") && strings.HasSuffix(r.URL.Path, "/messages:send"):
		status, code, text := k.send(r)
		answer = simserver.Answer{Status: status, Body: fmt.Appendf(nil, `{"code":%q,"msg":%q,"requestId":"%d"}`, code, text, k.requests.Add(1))}
	}
	answer.Send(w, r)
}

func (k *pushKit) login(r *http.Request) simserver.Answer {
	refuse := func(code, subCode int, text string) simserver.Answer {
		return simserver.Answer{Status: http.StatusBadRequest, Body: fmt.Appendf(nil, `{"error":%d,"sub_error":%d,"error_description":%q}`, code, subCode, text)}
	}
	switch {
	case r.PostFormValue("grant_type") != "client_credentials":
		return refuse(1101, 20182, "invalid grant_type")
	case r.PostFormValue("client_id") != simulatedID:
		return refuse(1101, 20003, "parameter invalid")
	case r.PostFormValue("client_secret") != k.secret:
		return refuse(1101, 12304, "invalid client_secret")
	}
	// Huawei's JSON escapes a token's slashes.
	token := strings.ReplaceAll(strings.TrimPrefix(k.session, "Bearer "), "/", `\/`)
	return simserver.Answer{Status: http.StatusOK, Body: fmt.Appendf(nil,
		`{"access_token":"%s%d","expires_in":3600,"token_type":"Bearer"}`, token, time.Now().Add(time.Hour).Unix())}
}

func (k *pushKit) send(r *http.Request) (status int, code, text string) {
	body, err := simserver.ReadBody(r)
	message := gjson.GetBytes(body, "message")
	tokens := message.Get("token").Array()
	expiry, ours := strings.CutPrefix(r.Header.Get("Authorization"), k.session)
	switch expires, _ := strconv.ParseInt(expiry, 10, 64); {
	case !ours:
		return http.StatusUnauthorized, codeBadAuthorization, "OAuth authentication error"
	case expires < time.Now().Unix():
		return http.StatusUnauthorized, codeLoginExpired, "OAuth token expired"
	case r.URL.Path != "/v1/"+simulatedID+"/messages:send":
		return http.StatusOK, codeNotPermitted, "The app may not send"
	case err != nil, !gjson.ValidBytes(body), !message.Get("token").IsArray():
		return http.StatusBadRequest, codeBadStructure, "The body must be a message with an array of tokens"
	case len(tokens) != 1:
		return http.StatusBadRequest, codeBadTokenCount, "This simulator takes one token at a time"
	case len(body)-len(tokens[0].Raw) > 4096:
		return http.StatusBadRequest, codeTooLarge, "The message is too large"
	}
	title := cmp.Or(message.Get("android.notification.title").Str, message.Get("notification.title").Str)
	text = cmp.Or(message.Get("android.notification.body").Str, message.Get("notification.body").Str)
	if code, fault := faultOf(message, title != "" && text != ""); code != "" {
		return http.StatusBadRequest, code, fault
	}
	switch token := tokens[0].Str; {
	case strings.HasPrefix(token, "throttled"):
		return http.StatusServiceUnavailable, codeInternalError, "Flow control"
	case strings.HasPrefix(token, "gone"), len(token) < 20:
		return http.StatusOK, codeAllTokensInvalid, "All the tokens are invalid"
	case k.arrived != nil && !gjson.GetBytes(body, "validate_only").Bool():
		k.arrived(channel.Arrival{Provider: string(provider), Address: token, Title: title, Body: text, Content: string(body)})
	}
	return http.StatusOK, codeAccepted, "Success"
}

func faultOf(message gjson.Result, hasText bool) (code, text string) {
	android := message.Get("android")
	shows := message.Get("notification").Exists() || android.Get("notification").Exists()
	data, ttl, collapseKey, action := message.Get("data"), android.Get("ttl"), android.Get("collapse_key"), android.Get("notification.click_action")
	seconds, _ := strconv.Atoi(strings.TrimSuffix(ttl.Str, "s"))
	actionWorks := map[string]bool{
		"1": action.Get("intent").Str+action.Get("action").Str != "", "2": strings.HasPrefix(action.Get("url").Str, "https://"), "3": true,
	}[action.Get("type").Raw]
	switch {
	case data.Exists() && data.Type != gjson.String, !shows && data.Str+android.Get("data").Str == "":
		return codeBadStructure, "data must be a string, and a message needs it or a notification"
	case shows && (!hasText || !actionWorks):
		return codeBadStructure, "A notification needs a title, a body and a click_action"
	case ttl.Exists() && (!wholeSeconds.MatchString(ttl.Str) || seconds > 1296000):
		return codeBadTTL, "Illegal expire time"
	case collapseKey.Exists() && (collapseKey.Type != gjson.Number || collapseKey.Int() < -1 || collapseKey.Int() > 100):
		return codeBadCollapseKey, "Illegal collapse_key"
	case android.Get("urgency").Str == "HIGH":
		return codeNoHighUrgency, "No permission to send high-priority messages"
	}
	return "", ""
}
