package expo

import (
	"compress/gzip"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"
	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	simulatedToken = "ExponentPushToken[simulated-0123456789ab]"
	ownProject     = "@pushrelay/app"
	otherProject   = "@pushrelay/other"
	foreignProject = "@stranger/app"
	// ticketMark starts a ticket's id, and the next digit is the index of its
	// receipt. So receipts take no memory, and outlive a restart.
	ticketMark = "e4b0000"
)

// The receipts, with how a token starts that gets one.
var simulatedReceipts = []struct{ device, receipt string }{
	{"", `{"status":"ok"}`},
	{"too-big", pushError("MessageTooBig", "The message is too big")},
	{"late-gone", pushError("DeviceNotRegistered", "The recipient device is not registered")},
	{"late-credentials", pushError("InvalidCredentials", "The project's push credentials are not valid")},
	{"no-receipt", ""},
}

// simulatedTypes stands apart from the sender's own rules, so that it can judge them.
var simulatedTypes = map[string]string{
	"title": "String", "subtitle": "String", "body": "String", "categoryId": "String", "collapseId": "String", "channelId": "String",
	"icon": "String", "tag": "String", "threadId": "String", "data": "JSON", "richContent": "JSON", "sound": "String JSON",
	"ttl": "Number", "expiration": "Number", "badge": "Number", "relevanceScore": "Number",
	"mutableContent": "True False", "contentAvailable": "True False", "_contentAvailable": "True False",
	"priority": "String", "interruptionLevel": "String",
}

// pushService simulates an account with two projects, both with push security.
type pushService struct {
	accessToken string
	arrived     func(channel.Arrival)

	mu sync.Mutex
	// recent has, by project, the time of each push of the last second.
	recent map[string][]time.Time
}

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	service := &pushService{arrived: env.Arrived, recent: map[string][]time.Time{}}
	_, err := simserver.KeepFile(env.Dir, "expo-token.txt", func(old []byte) ([]byte, error) {
		if service.accessToken = strings.TrimSpace(string(old)); service.accessToken == "" {
			service.accessToken = rand.Text()
		}
		return []byte(service.accessToken + "\n"), nil
	})
	if err != nil {
		return nil, fmt.Errorf("keep the Expo simulator's token: %w", err)
	}
	server, err := simserver.Start(simserver.Config{
		Addr: env.Addr, Certificate: env.Certificate,
		Handler: func(w http.ResponseWriter, r *http.Request) { service.answer(r).Send(w, r) },
	})
	if err != nil {
		return nil, err
	}
	return &channel.Simulation{
		Settings: map[string]string{tokenSetting: service.accessToken, endpointSetting: server.URL, delaySetting: "2s"},
		Platform: string(outbox.PlatformIOS), Token: simulatedToken, Close: server.Close,
	}, nil
}

func (s *pushService) answer(r *http.Request) simserver.Answer {
	body, err := readJSON(r)
	switch authorization := r.Header.Get("Authorization"); {
	case authorization != "" && authorization != "Bearer "+s.accessToken:
		return simserver.Answer{Status: http.StatusUnauthorized, Body: []byte(`{"error":"invalid_token","error_description":"The bearer token is invalid"}`)}
	case r.Method != http.MethodPost:
	case err != nil, !gjson.Valid(body), !strings.HasPrefix(r.Header.Get("Content-Type"), "application/json"):
		return requestError(http.StatusBadRequest, "VALIDATION_ERROR", "The body must be JSON", "")
	case r.URL.Path == "/--/api/v2/push/send":
		return s.send(gjson.Parse(body), authorization != "")
	case r.URL.Path == "/--/api/v2/push/getReceipts":
		return receipts(gjson.Get(body, "ids"))
	}
	return simserver.Answer{Status: http.StatusNotFound, HTML: true}
}

func readJSON(r *http.Request) (_ string, err error) {
	const limit = 4 << 20
	var body io.Reader = r.Body
	if r.Header.Get("Content-Encoding") == "gzip" {
		if body, err = gzip.NewReader(body); err != nil {
			return "", err
		}
	}
	text, err := io.ReadAll(io.LimitReader(body, limit))
	return string(text), err
}

func (s *pushService) send(body gjson.Result, authorized bool) simserver.Answer {
	tokensOf, count, project := map[string][]string{}, 0, ""
	for i, message := range body.Array() {
		if field := wrongField(message); field != "" {
			return requestError(http.StatusBadRequest, "VALIDATION_ERROR", fmt.Sprintf("[%d].%s has a wrong type or value", i, field), "")
		}
		for _, to := range message.Get("to").Array() {
			project, count = projectOf(deviceOf(to.Str)), count+1
			tokensOf[project] = append(tokensOf[project], to.Str)
		}
	}
	switch {
	case count == 0:
		return requestError(http.StatusBadRequest, "VALIDATION_ERROR", "There must be at least one message", "")
	case count > 100:
		return requestError(http.StatusBadRequest, "PUSH_TOO_MANY_NOTIFICATIONS", "At most 100 notifications can be sent at once", "")
	case len(tokensOf) > 1:
		details, _ := json.Marshal(tokensOf) // Strings cannot fail.
		return requestError(http.StatusBadRequest, "PUSH_TOO_MANY_EXPERIENCE_IDS", "All messages must be for one project", `,"details":`+string(details))
	case !authorized, project == foreignProject:
		return requestError(http.StatusForbidden, "UNAUTHORIZED", "Insufficient permissions to send push notifications to "+project, "")
	case !s.admit(project, count):
		return requestError(http.StatusTooManyRequests, "TOO_MANY_REQUESTS", "At most 600 notifications a second can be sent", "")
	}
	var tickets []string
	for _, message := range body.Array() {
		for _, to := range message.Get("to").Array() {
			tickets = append(tickets, s.ticket(to.Str, message))
		}
	}
	if body.IsObject() && !body.Get("to").IsArray() {
		return success(tickets[0])
	}
	return success("[" + strings.Join(tickets, ",") + "]")
}

func wrongField(message gjson.Result) string {
	if to := message.Get("to").Array(); len(to) == 0 || slices.ContainsFunc(to, func(to gjson.Result) bool { return to.Type != gjson.String }) {
		return "to"
	}
	for name, value := range message.Map() {
		types, known := simulatedTypes[name]
		if known && value.Type != gjson.Null && (!strings.Contains(types, value.Type.String()) || value.IsArray()) ||
			name == "priority" && !slices.Contains([]string{"", "default", "normal", "high"}, value.Str) ||
			name == "sound" && value.Get("critical").Type == gjson.Number {
			return name
		}
	}
	return ""
}

func projectOf(device string) string {
	switch {
	case strings.HasPrefix(device, "other"):
		return otherProject
	case strings.HasPrefix(device, "foreign"):
		return foreignProject
	}
	return ownProject
}

func (s *pushService) admit(project string, count int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	s.recent[project] = slices.DeleteFunc(s.recent[project], func(at time.Time) bool { return now.Sub(at) >= time.Second })
	if len(s.recent[project])+count > 600 {
		return false
	}
	s.recent[project] = append(s.recent[project], slices.Repeat([]time.Time{now}, count)...)
	return true
}

func (s *pushService) ticket(to string, message gjson.Result) string {
	device := deviceOf(to)
	if device == "" || strings.HasPrefix(device, "gone") {
		return pushError("DeviceNotRegistered", fmt.Sprintf("%q is not a registered push notification recipient", to))
	}
	if len(message.Raw)-len(message.Get("to").Raw) > 4096+len(`"to":,`) {
		device = "too-big"
	}
	receipt := 0
	for i, r := range simulatedReceipts {
		if strings.HasPrefix(device, r.device) {
			receipt = i
		}
	}
	id := fmt.Sprintf("%s%d%s", ticketMark, receipt, uuid.NewString()[len(ticketMark)+1:])
	if receipt == 0 && s.arrived != nil {
		s.arrived(channel.Arrival{
			Provider: string(provider), Address: to, Title: message.Get("title").Str, Body: message.Get("body").Str, Content: message.Raw,
		})
	}
	return `{"status":"ok","id":"` + id + `"}`
}

func receipts(ids gjson.Result) simserver.Answer {
	if !ids.IsArray() {
		return requestError(http.StatusBadRequest, "VALIDATION_ERROR", "ids must be an array", "")
	} else if len(ids.Array()) > 1000 {
		return requestError(http.StatusBadRequest, "PUSH_TOO_MANY_RECEIPTS", "At most 1000 receipts can be fetched at once", "")
	}
	var found []string
	for _, id := range ids.Array() {
		for i, r := range simulatedReceipts {
			if r.receipt != "" && strings.HasPrefix(id.Str, fmt.Sprint(ticketMark, i)) {
				found = append(found, id.Raw+":"+r.receipt)
			}
		}
	}
	return success("{" + strings.Join(found, ",") + "}")
}

func success(data string) simserver.Answer {
	return simserver.Answer{Status: http.StatusOK, Body: []byte(`{"data":` + data + `}`)}
}

func pushError(code, message string) string {
	return fmt.Sprintf(`{"status":"error","message":%s,"details":{"error":%q}}`, gjson.AppendJSONString(nil, message), code)
}

func requestError(status int, code, message, more string) simserver.Answer {
	return simserver.Answer{Status: status, Body: fmt.Appendf(nil, `{"errors":[{"code":%q,"message":%q,"isTransient":false%s}]}`, code, message, more)}
}
