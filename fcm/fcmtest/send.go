package fcmtest

import (
	"cmp"
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
)

var statusNames = map[int]string{
	http.StatusBadRequest: "INVALID_ARGUMENT", http.StatusUnauthorized: "UNAUTHENTICATED",
	http.StatusForbidden: "PERMISSION_DENIED", http.StatusNotFound: "NOT_FOUND", http.StatusTooManyRequests: "RESOURCE_EXHAUSTED",
	http.StatusInternalServerError: "INTERNAL", http.StatusServiceUnavailable: "UNAVAILABLE",
}

var magicTokens = map[string]*refusal{
	TokenUnregistered: {status: http.StatusNotFound, errorCode: "UNREGISTERED", message: "Requested entity was not found."},
	TokenBad:          badToken,
	TokenBadAtAPNs:    refusedByAPNs("BadDeviceToken", 0),
	TokenMismatch:     {status: http.StatusForbidden, errorCode: "SENDER_ID_MISMATCH", message: "SenderId mismatch"},
	TokenThrottled:    {status: http.StatusTooManyRequests, errorCode: "QUOTA_EXCEEDED", message: "Device quota exceeded.", retryAfter: time.Second},
	TokenUnavailable:  {status: http.StatusServiceUnavailable, errorCode: "UNAVAILABLE", message: "The service is currently unavailable."},
}

var (
	badToken     = invalid("message.token", "The registration token is not a valid FCM registration token")
	projectQuota = &refusal{
		status: http.StatusTooManyRequests, errorCode: "QUOTA_EXCEEDED",
		message: "Quota exceeded for quota metric 'Send requests' of service 'fcm.googleapis.com' for consumer 'project_number:1'.",
	}
)

type refusal struct {
	status                    int
	errorCode, message, field string
	retryAfter                time.Duration
	apnsReason                string
	apnsStatus                int
}

func refusedByAPNs(reason string, status int) *refusal {
	r := invalid("", "Request contains an invalid argument.")
	r.apnsReason, r.apnsStatus = reason, cmp.Or(status, http.StatusBadRequest)
	return r
}

func invalid(field, message string) *refusal {
	return &refusal{status: http.StatusBadRequest, errorCode: "INVALID_ARGUMENT", field: field, message: message}
}

func (r *refusal) body() []byte {
	type object = map[string]any
	details := []object{}
	if r.errorCode != "" {
		details = append(details, object{"@type": "type.googleapis.com/google.firebase.fcm.v1.FcmError", "errorCode": r.errorCode})
	}
	if r.apnsReason != "" {
		details = append(details, object{"@type": "type.googleapis.com/google.firebase.fcm.v1.ApnsError", "statusCode": r.apnsStatus, "reason": r.apnsReason})
	}
	if r.field != "" {
		details = append(details, object{
			"@type":           "type.googleapis.com/google.rpc.BadRequest",
			"fieldViolations": []object{{"field": r.field, "description": r.message}},
		})
	}
	return must(json.Marshal(object{"error": object{
		"code": r.status, "status": cmp.Or(statusNames[r.status], "UNKNOWN"),
		"message": cmp.Or(r.message, http.StatusText(r.status)), "details": details,
	}}))
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == tokenPath {
		s.login(w, r)
		return
	}
	body, err := simserver.ReadBody(r)
	if err != nil {
		return
	}
	request := Request{Header: r.Header, Connection: simserver.ConnOf(r).Number, Time: time.Now()}
	refused := s.judge(r, body, &request)
	request.setVerdict(refused)
	reply := s.script.Reply(request)
	switch {
	case reply.ProjectQuota:
		refused = projectQuota
	case reply.APNsReason != "":
		refused = refusedByAPNs(reply.APNsReason, reply.APNsStatus)
	case reply.Status == http.StatusOK:
		refused = nil
	case reply.Status != 0 || reply.ErrorCode != "":
		refused = &refusal{status: cmp.Or(reply.Status, http.StatusBadRequest), errorCode: reply.ErrorCode, message: reply.Error}
	}
	request.setVerdict(refused)

	var answer []byte
	if refused != nil {
		answer, reply.RetryAfter = refused.body(), cmp.Or(reply.RetryAfter, refused.retryAfter)
	} else {
		request.Name = "projects/" + request.ProjectID + "/messages/" + strconv.FormatInt(s.names.Add(1), 10)
		answer = []byte(`{"name":` + strconv.Quote(request.Name) + "}\n")
	}
	if s.onRequest != nil {
		s.onRequest(request)
	}
	s.journal.Add(request, request.Accepted())
	reply.answer(request.Status, answer).Send(w, r)
}

func (r *Request) setVerdict(refused *refusal) {
	r.Status, r.ErrorCode, r.Error = http.StatusOK, "", ""
	if refused != nil {
		r.Status, r.ErrorCode, r.Error = refused.status, refused.errorCode, refused.message
	}
}

func (s *Server) judge(r *http.Request, body []byte, request *Request) *refusal {
	rest, hasPrefix := strings.CutPrefix(r.URL.Path, "/v1/projects/")
	project, hasSuffix := strings.CutSuffix(rest, "/messages:send")
	if !hasPrefix || !hasSuffix || r.Method != http.MethodPost {
		return &refusal{status: http.StatusNotFound}
	}
	request.ProjectID = project
	malformed := readMessage(body, request)
	account := s.authenticate(r)
	if account == nil {
		return &refusal{status: http.StatusUnauthorized, message: "Request had invalid authentication credentials."}
	}
	request.Email = account.Email
	switch {
	case account.ProjectID != project:
		return &refusal{status: http.StatusForbidden, message: "Permission 'cloudmessaging.messages.create' denied on this project."}
	case !strings.HasPrefix(r.Header.Get("Content-Type"), "application/json"):
		return invalid("", "The content type must be application/json.")
	}
	return cmp.Or(malformed, magicTokens[request.Token])
}
