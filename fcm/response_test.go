package fcm_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/fcm"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
	"github.com/pushrelay/pushrelay/outbox"
)

func TestEveryErrorCode(t *testing.T) {
	client, server := setup(t)
	type reply = fcmtest.Reply
	for _, c := range []struct {
		reply reply
		fault outbox.Fault
		code  outbox.Code
		wait  time.Duration
	}{
		{reply{Status: 400, ErrorCode: "INVALID_ARGUMENT", Error: "Invalid TTL"}, outbox.FaultMessage, outbox.CodeInvalidPayload, 0},
		{reply{Status: 400, ErrorCode: "INVALID_ARGUMENT", Error: "Android message is too big"}, outbox.FaultMessage, outbox.CodePayloadTooLarge, 0},
		{reply{Status: 400, Error: "The registration token " + fcmtest.Token + " is not valid"}, outbox.FaultDevice, outbox.CodeInvalidToken, 0},
		{reply{Status: 404, ErrorCode: "UNREGISTERED"}, outbox.FaultDevice, outbox.CodeUnregistered, 0},
		{reply{Status: 404}, outbox.FaultLane, outbox.CodeCredentials, 0},
		{reply{Status: 403, ErrorCode: "SENDER_ID_MISMATCH"}, outbox.FaultMessage, outbox.CodeRejected, 0},
		{reply{Status: 403}, outbox.FaultLane, outbox.CodeCredentials, 0},
		{reply{Status: 401, ErrorCode: "THIRD_PARTY_AUTH_ERROR"}, outbox.FaultMessage, outbox.CodeCredentials, 0},
		{reply{Status: 429, ErrorCode: "QUOTA_EXCEEDED"}, outbox.FaultMoment, outbox.CodeRateLimited, time.Minute},
		{reply{ProjectQuota: true, RetryAfter: 3 * time.Second}, outbox.FaultLane, outbox.CodeRateLimited, 3 * time.Second},
		{reply{Status: 500, ErrorCode: "INTERNAL"}, outbox.FaultMoment, outbox.CodeProviderUnavailable, 0},
		{reply{Status: 503, ErrorCode: "UNSPECIFIED_ERROR", RetryAfter: time.Second}, outbox.FaultMoment, outbox.CodeProviderUnavailable, time.Second},
		{reply{Status: 410, ErrorCode: "NEW"}, outbox.FaultMessage, outbox.CodeRejected, 0},
	} {
		server.Queue(c.reply)
		if got := send(t, client, hello, c.fault); got.Code != c.code || got.RetryAfter != c.wait || got.Unsent || strings.Contains(got.Reason, fcmtest.Token) {
			t.Errorf("%+v: got %+v", c.reply, got)
		}
	}
	if n := server.Logins(); n != 1 {
		t.Errorf("%d logins", n)
	}
}

func TestDetailsAreFoundByType(t *testing.T) {
	const fcmError = `{"@type":"type.googleapis.com/google.firebase.fcm.v1.FcmError","errorCode":`
	const quota = fcmError + `"QUOTA_EXCEEDED"},{"@type":"type.googleapis.com/google.rpc.QuotaFailure","violations":`
	cfg := fcmtest.New(t).ClientConfig()
	for _, c := range []struct {
		status  int
		details string
		want    outbox.Fault
	}{
		{404, `{"@type":"other","reason":{}},` + fcmError + `"UNREGISTERED"}`, outbox.FaultDevice},
		{404, `{"@type":"other","errorCode":"UNREGISTERED"}`, outbox.FaultLane},
		{400, `{"@type":"type.googleapis.com/google.rpc.BadRequest","fieldViolations":[{"field":"message.token"}]}`, outbox.FaultDevice},
		{401, `{"@type":"type.googleapis.com/google.firebase.fcm.v1.ApnsError","reason":"InvalidProviderToken"}`, outbox.FaultMessage},
		{429, quota + `[{"subject":"project:1"}]}`, outbox.FaultLane},
		{429, quota + `[{"subject":"project:1","description":"Device rate exceeded"}]}`, outbox.FaultMoment},
	} {
		server := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			w.WriteHeader(c.status)
			_, _ = io.WriteString(w, `{"error":{"message":"No.","details":[`+c.details+`]}}`)
		}))
		t.Cleanup(server.Close)
		cfg.Endpoint, cfg.RootCAs = server.URL, cfg.RootCAs.Clone()
		cfg.RootCAs.AddCert(server.Certificate())
		send(t, open(t, cfg), hello, c.want)
	}
}

func TestLoginFailures(t *testing.T) {
	client, server := setup(t)
	for want, reply := range map[string]fcmtest.Reply{
		"fcm: credential error, invalid_grant: Invalid JWT.": {Status: 400, ErrorCode: "invalid_grant", Error: "Invalid JWT."},
		"status 502": {Status: 502, HTML: true}, "status 200": {HTML: true}, "cannot get an access token": {Drop: true},
	} {
		server.QueueLogin(reply)
		if got := send(t, client, hello, outbox.FaultLane); !got.Unsent || !strings.Contains(got.Reason, want) {
			t.Errorf("got %+v, want %q", got, want)
		}
	}

	release := make(chan struct{})
	server.QueueLogin(fcmtest.Reply{Stall: release})
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	if got, err := client.Send(ctx, hello); err != nil || got.Fault != outbox.FaultLane || !got.Unsent {
		t.Errorf("a stalled login: got %+v, %v", got, err)
	}
	close(release)
	send(t, client, hello, outbox.FaultNone)

	cfg := server.ClientConfig()
	cfg.RootCAs = nil
	if got := send(t, open(t, cfg), hello, outbox.FaultLane); !strings.Contains(got.Reason, "certificate") {
		t.Errorf("an untrusted token service: got %+v", got)
	}
}

func TestNewNamesTheField(t *testing.T) {
	account := fcmtest.New(t).Account()
	plain := account
	plain.TokenURI = "http://example.com/token"
	for field, cfg := range map[string]fcm.Config{
		"ServiceAccount": {ServiceAccount: plain.JSON()},
		"ProjectID":      {ServiceAccount: account.JSON(), ProjectID: "a/../b"},
		"Endpoint":       {ServiceAccount: account.JSON(), Endpoint: "localhost"},
	} {
		_, err := fcm.New(cfg)
		if wrong, ok := errors.AsType[*fcm.ConfigError](err); !ok || wrong.Field != field {
			t.Errorf("got %v, want an error about %s", err, field)
		}
	}
}

func TestApplesReasonClassesAnInvalidArgument(t *testing.T) {
	client, server := setup(t)
	for _, c := range []struct {
		status  int
		reasons string
		fault   outbox.Fault
		code    outbox.Code
	}{
		{400, "BadDeviceToken", outbox.FaultDevice, outbox.CodeInvalidToken},
		{410, "Unregistered ExpiredToken New", outbox.FaultDevice, outbox.CodeUnregistered},
		{400, "DeviceTokenNotForTopic", outbox.FaultMessage, outbox.CodeInvalidToken},
		{400, "TopicDisallowed BadTopic InvalidProviderToken BadCertificateEnvironment", outbox.FaultMessage, outbox.CodeCredentials},
		{413, "PayloadTooLarge", outbox.FaultMessage, outbox.CodePayloadTooLarge},
		{429, "TooManyRequests", outbox.FaultMoment, outbox.CodeRateLimited},
		{503, "Shutdown New", outbox.FaultMoment, outbox.CodeProviderUnavailable},
		{400, "BadCollapseId New", outbox.FaultMessage, outbox.CodeRejected},
	} {
		for reason := range strings.FieldsSeq(c.reasons) {
			server.Queue(fcmtest.Reply{APNsReason: reason, APNsStatus: c.status})
			if got := send(t, client, hello, c.fault); got.Code != c.code || !strings.Contains(got.Reason, reason) || got.Doubtful != (reason == "BadDeviceToken") {
				t.Errorf("%d %s: got %+v", c.status, reason, got)
			}
		}
	}
	send(t, client, outbox.Message{DeviceToken: fcmtest.TokenBadAtAPNs, Body: "B"}, outbox.FaultDevice)
	server.Queue(fcmtest.Reply{APNsReason: "Unregistered"})
	send(t, client, outbox.Message{Topic: "news", Body: "B"}, outbox.FaultMessage)
}
