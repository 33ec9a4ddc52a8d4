package apnstest

import (
	"cmp"
	"encoding/hex"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/google/uuid"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

const sandboxPrefix = "/sandbox"

var topicSuffixes = map[string]string{
	"alert": "", "background": "", "mdm": "", "voip": ".voip", "complication": ".complication",
	"liveactivity": ".push-type.liveactivity", "location": ".location-query", "pushtotalk": ".voip-ptt",
	"fileprovider": ".pushkit.fileprovider", "widgets": ".push-type.widgets", "controls": ".push-type.controls",
	"accessory": ".push-type.accessory",
}

type refusal struct {
	status int
	reason string
}

func bad(reason string) *refusal       { return &refusal{http.StatusBadRequest, reason} }
func forbidden(reason string) *refusal { return &refusal{http.StatusForbidden, reason} }

func (r *refusal) body(timestamp time.Time) []byte {
	answer := struct {
		Reason    string `json:"reason"`
		Timestamp int64  `json:"timestamp,omitempty"`
	}{Reason: r.reason}
	if r.status == http.StatusGone {
		answer.Timestamp = timestamp.UnixMilli()
	}
	return must(json.Marshal(answer))
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if r.ProtoMajor != 2 {
		http.Error(w, "APNs speaks only HTTP/2", http.StatusHTTPVersionNotSupported)
		return
	}
	body, err := simserver.ReadBody(r)
	if err != nil {
		return
	}
	request := Request{
		Environment: outbox.Production, Header: r.Header, Payload: body, Status: http.StatusOK,
		Topic: r.Header.Get("Apns-Topic"), PushType: r.Header.Get("Apns-Push-Type"), ChannelID: r.Header.Get("Apns-Channel-Id"),
		Connection: simserver.ConnOf(r).Number, Time: time.Now(),
	}
	path, sandbox := strings.CutPrefix(r.URL.Path, sandboxPrefix)
	if sandbox {
		request.Environment = outbox.Sandbox
	}
	if rest, ok := strings.CutPrefix(path, "/1/apps/"); ok {
		s.manage(w, r, rest, request)
		return
	}

	idHeader := "Apns-Id"
	if strings.HasPrefix(path, "/4/") {
		idHeader = "Apns-Request-Id"
	}
	request.ID = r.Header.Get(idHeader)
	if refused := s.judge(r, path, &request); refused != nil {
		request.Status, request.Reason = refused.status, refused.reason
	}
	if request.ID == "" {
		request.ID = uuid.NewString()
	}
	w.Header().Set(idHeader, request.ID)
	if sandbox {
		w.Header().Set("Apns-Unique-Id", uuid.NewString())
	}
	s.answer(w, r, request)
}

func (s *Server) answer(w http.ResponseWriter, r *http.Request, request Request) {
	reply := s.script.Reply(request)
	if reply.Status != 0 || reply.Reason != "" {
		request.Status, request.Reason = cmp.Or(reply.Status, http.StatusBadRequest), reply.Reason
	}
	answer := simserver.Answer{
		Status: request.Status, RetryAfter: reply.RetryAfter, HTML: reply.HTML,
		Delay: reply.Delay, Stall: reply.Stall, StallBody: reply.StallBody, Drop: reply.Drop, GoAway: reply.GoAway,
	}
	if !request.Accepted() {
		request.Reason = cmp.Or(request.Reason, strings.ReplaceAll(http.StatusText(request.Status), " ", ""))
		answer.Body = (&refusal{request.Status, request.Reason}).body(cmp.Or(reply.Timestamp, request.Time))
	}
	if s.onRequest != nil {
		s.onRequest(request)
	}
	s.journal.Add(request, request.Accepted())
	answer.Send(w, r)
}

func (s *Server) judge(r *http.Request, path string, request *Request) *refusal {
	token, toDevice := strings.CutPrefix(path, "/3/device/")
	bundleID, broadcast := strings.CutPrefix(path, "/4/broadcasts/apps/")
	switch {
	case toDevice:
		request.Token = token
	case !broadcast:
		return &refusal{http.StatusNotFound, "BadPath"}
	}
	if r.Method != http.MethodPost {
		return &refusal{http.StatusMethodNotAllowed, "MethodNotAllowed"}
	}
	sender, refused := s.authenticate(r, request.Environment)
	if refused != nil {
		return refused
	}
	request.TeamID, request.KeyID = sender.TeamID, sender.ID
	if broadcast {
		return cmp.Or(checkHeaders(request), s.checkBroadcast(sender, bundleID, request), checkPayload(request, 5120))
	}
	limit := 4096
	if request.PushType == "voip" {
		limit = 5120
	}
	return cmp.Or(checkHeaders(request), checkTopic(sender, request), checkPayload(request, limit), checkToken(token))
}

func checkHeaders(request *Request) *refusal {
	for _, values := range request.Header {
		if len(values) > 1 {
			return bad("DuplicateHeaders")
		}
	}
	_, knownType := topicSuffixes[request.PushType]
	priority := cmp.Or(request.Header.Get("Apns-Priority"), "10")
	_, badExpiration := strconv.ParseUint(cmp.Or(request.Header.Get("Apns-Expiration"), "0"), 10, 32)
	switch {
	case request.PushType == "":
		return bad("MissingPushType")
	case !knownType:
		return bad("InvalidPushType")
	case request.ID != "" && (len(request.ID) != 36 || uuid.Validate(request.ID) != nil):
		return bad("BadMessageId")
	case priority != "10" && priority != "5" && priority != "1", priority == "10" && request.PushType == "background":
		return bad("BadPriority")
	case badExpiration != nil:
		return bad("BadExpirationDate")
	case len(request.Header.Get("Apns-Collapse-Id")) > 64:
		return bad("BadCollapseId")
	}
	return nil
}

func checkTopic(sender *Key, request *Request) *refusal {
	bundleID, suffixed := strings.CutSuffix(request.Topic, topicSuffixes[request.PushType])
	switch {
	case request.Topic == "":
		return bad("MissingTopic")
	case !suffixed:
		return bad("BadTopic")
	case !sender.covers(bundleID), request.PushType == "location" && sender.ID == "":
		return bad("TopicDisallowed")
	}
	return nil
}

func checkToken(token string) *refusal {
	switch _, err := hex.DecodeString(token); {
	case token == "":
		return bad("MissingDeviceToken")
	case err != nil, token == TokenBad:
		return bad("BadDeviceToken")
	case token == TokenUnregistered:
		return &refusal{http.StatusGone, "Unregistered"}
	case token == TokenThrottled:
		return &refusal{http.StatusTooManyRequests, "TooManyRequests"}
	case token == TokenUnavailable:
		return &refusal{http.StatusServiceUnavailable, "ServiceUnavailable"}
	}
	return nil
}
