package apns

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/internal/transport/bearer"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

// rule is what a reason means.
type rule struct {
	fault  outbox.Fault
	code   outbox.Code
	remedy string
}

func rejected(remedy string) rule    { return rule{outbox.FaultMessage, outbox.CodeRejected, remedy} }
func credentials(remedy string) rule { return rule{outbox.FaultLane, outbox.CodeCredentials, remedy} }
func unavailable(remedy string) rule {
	return rule{outbox.FaultMoment, outbox.CodeProviderUnavailable, remedy}
}

var (
	badTopic       = credentials("check the bundle id, and that the key or certificate covers it")
	badEnvironment = credentials("the key is for the other environment: switch the environment, or give a key for each")
	noBroadcasts   = rejected("turn on Broadcast under Push Notifications for this app's identifier in the Apple Developer portal")
)

var rules = map[string]rule{
	"BadCollapseId":     rejected("use a collapse_key of at most 64 bytes"),
	"BadExpirationDate": rejected("check expires_at or apns-expiration; a channel that stores no message takes neither"),
	"BadMessageId":      rejected("apns-id must be a UUID"),
	"BadPriority":       rejected("this push type does not allow that apns-priority"),
	"InvalidPushType":   rejected("check apns-push-type, and that it suits the token"),
	"DuplicateHeaders":  rejected("a header was sent twice"),
	"BadPath":           rejected("check the device_token and the endpoint"),
	"MethodNotAllowed":  rejected("check the endpoint"),
	"PayloadEmpty":      {outbox.FaultMessage, outbox.CodeInvalidPayload, "give the push a payload"},
	"PayloadTooLarge":   {outbox.FaultMessage, outbox.CodePayloadTooLarge, "shorten the payload"},

	"MissingDeviceToken": {outbox.FaultMessage, outbox.CodeInvalidToken, "give the push a device_token"},
	"DeviceTokenNotForTopic": {outbox.FaultMessage, outbox.CodeInvalidToken,
		"the token is another app's, or for another push type: check the bundle id and apns-push-type"},
	"BadDeviceToken": {outbox.FaultDevice, outbox.CodeInvalidToken,
		"the token is not valid in this environment: a build from Xcode needs sandbox, and one from TestFlight or the App Store production"},
	"Unregistered": {outbox.FaultDevice, outbox.CodeUnregistered, "the app is no longer on the device"},
	"ExpiredToken": {outbox.FaultDevice, outbox.CodeUnregistered, "the device token has expired"},

	"BadTopic": badTopic, "MissingTopic": badTopic, "TopicDisallowed": badTopic,
	"BadEnvironmentKeyIdInToken": badEnvironment, "BadEnvironmentKeyInToken": badEnvironment,
	"ExpiredProviderToken":      credentials("a fresh token was refused too: check this machine's clock"),
	"InvalidProviderToken":      credentials("check that the team id, the key id and the key belong together, and that the key is not revoked"),
	"MissingProviderToken":      credentials("APNs saw neither a token nor a certificate: check the certificate, and any proxy that intercepts TLS"),
	"BadCertificate":            credentials("the certificate is revoked, expired or not for pushes: create a new one"),
	"BadCertificateEnvironment": credentials("the certificate is for the other environment: switch the environment, or create one for both"),
	"Forbidden":                 credentials("check that the app's identifier has Push Notifications turned on"),

	"TooManyRequests":             {outbox.FaultMoment, outbox.CodeRateLimited, "this device got too many pushes in a short time"},
	"TooManyProviderTokenUpdates": {outbox.FaultMoment, outbox.CodeRateLimited, "the provider token changed too often"},
	"UnrelatedKeyIdInToken":       unavailable("the connection belongs to another key: check any proxy that shares connections"),
	"IdleTimeout":                 unavailable("the connection was idle for too long"),
	"InternalServerError":         unavailable("APNs had a fault of its own"),
	"ServiceUnavailable":          unavailable("APNs is unavailable"),
	"Shutdown":                    unavailable("the APNs server is shutting down"),

	// What is wrong with broadcasts fails the row, so that it holds no other push back.
	"FeatureNotEnabled": noBroadcasts, "BroadcastFeatureNotEnabled": noBroadcasts,
	"ChannelNotRegistered":      {outbox.FaultMessage, outbox.CodeUnregistered, "this environment has no such channel: create one"},
	"BadChannelId":              {outbox.FaultMessage, outbox.CodeInvalidToken, "give the channel's id as APNs returned it"},
	"MissingChannelId":          {outbox.FaultMessage, outbox.CodeInvalidToken, "give the channel's id"},
	"TopicMismatch":             rejected("the channel or the certificate is another app's: check the bundle id"),
	"CannotCreateChannelConfig": rejected("the app has as many channels as APNs allows: delete those no longer used"),
	"BadRequestParams":          rejected("APNs did not understand the request"),
	"BadRequestPayload":         rejected("APNs did not understand the request's body"),
	"MissingPushType":           rejected("set apns-push-type"),
}

func ruleFor(reason string, status int) rule {
	if known, ok := rules[reason]; ok {
		return known
	}
	switch {
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		return credentials("check the key or the certificate")
	case status == http.StatusGone:
		return rules["Unregistered"]
	case status == http.StatusRequestEntityTooLarge:
		return rules["PayloadTooLarge"]
	case status == http.StatusTooManyRequests:
		return rule{outbox.FaultMoment, outbox.CodeRateLimited, "APNs asks for fewer pushes"}
	case status < http.StatusBadRequest, status == http.StatusRequestTimeout, status >= http.StatusInternalServerError:
		return rules["ServiceUnavailable"]
	}
	return rejected("APNs refused the push")
}

// rejection is the body of an error answer, and of a GOAWAY.
type rejection struct {
	Reason string `json:"reason"`
	// Timestamp is in milliseconds.
	Timestamp float64 `json:"timestamp"`
}

// readRejection gives no reason for a body that is not APNs's.
func readRejection(body []byte) (r rejection) {
	_ = json.Unmarshal(body, &r)
	return r
}

// judge also returns APNs's own reason, if it gave one.
func (p *push) judge(response h2.Response, token *bearer.Token) (outbox.Result, string) {
	if response.Status == http.StatusOK && (len(response.Body) == 0 || json.Valid(response.Body)) {
		return outbox.Result{ProviderMessageID: p.answeredID(response)}, ""
	}
	r := readRejection(response.Body)
	result := verdict.Foreign(provider, response.Status)
	if r.Reason != "" {
		secrets := []string{p.token}
		if token != nil {
			secrets = append(secrets, token.Header)
		}
		result = p.classify(r, response.Status, verdict.Quote(r.Reason, secrets...))
	}
	result.RetryAfter = verdict.RetryAfter(response.Header("retry-after"))
	return result, r.Reason
}

func (p *push) answeredID(response h2.Response) string {
	if id := cmp.Or(response.Header("apns-id"), response.Header("apns-request-id")); payload.IsUUID(id) {
		return id
	}
	return p.id
}

func (p *push) classify(r rejection, status int, quoted string) outbox.Result {
	meaning := ruleFor(r.Reason, status)
	switch {
	case meaning == badTopic && p.ownTopic:
		meaning = rejected(fmt.Sprintf("the key or certificate does not cover the topic %q: check apns-topic and the push type", p.topic))
	case meaning == badTopic && p.token == "", meaning.fault == outbox.FaultDevice && p.token == "":
		meaning.fault = outbox.FaultMessage
	case meaning.code == outbox.CodeCredentials:
		return verdict.Credentials(provider, quoted, meaning.remedy)
	}
	result := outbox.Result{
		Fault: meaning.fault, Code: meaning.code, Doubtful: r.Reason == "BadDeviceToken",
		Reason: fmt.Sprintf("apns: %s (%d): %s", quoted, status, meaning.remedy),
	}
	if meaning.fault == outbox.FaultDevice && r.Timestamp > 0 {
		result.DeadSince = time.UnixMilli(int64(min(r.Timestamp, float64(time.Now().UnixMilli()))))
	}
	return result
}

// unanswered finds refused credentials among transport errors: APNs turns a bad
// certificate down in the handshake, or in a GOAWAY.
func (c *Client) unanswered(err error) (outbox.Result, error) {
	var reason string
	if goAway, ok := errors.AsType[*h2.GoAwayError](err); ok {
		reason = readRejection(goAway.Debug).Reason
	} else if _, alert, ok := strings.Cut(err.Error(), "remote error: tls: "); ok && c.certificate != nil && strings.Contains(alert, "certificate") {
		reason = "BadCertificate" // crypto/tls has no type for a peer's alert.
	}
	meaning, known := rules[reason]
	switch {
	case meaning.code == outbox.CodeCredentials && errors.Is(err, h2.ErrUnsent):
		result := verdict.Credentials(provider, reason, meaning.remedy)
		result.Unsent = true
		return result, nil
	case known:
		err = fmt.Errorf("%w: %s", err, reason)
	}
	return verdict.Transport(provider, err)
}
