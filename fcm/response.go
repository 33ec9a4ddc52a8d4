package fcm

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/h2"
	"github.com/pushrelay/pushrelay/outbox"
)

// quotaWait is what Google asks for after a 429 without a Retry-After.
const quotaWait = time.Minute

// rejection is a Google API error.
type rejection struct {
	Message string `json:"message"`
	Status  string `json:"status"`
	Details []struct {
		Type string `json:"@type"`
		// ErrorCode is an FcmError's, and Reason an ErrorInfo's or an ApnsError's.
		ErrorCode       string `json:"errorCode"`
		Reason          string `json:"reason"`
		StatusCode      int    `json:"statusCode"`
		RetryDelay      string `json:"retryDelay"`
		FieldViolations []struct {
			Field string `json:"field"`
		} `json:"fieldViolations"`
		Violations []struct {
			Subject     string `json:"subject"`
			Description string `json:"description"`
		} `json:"violations"`
	} `json:"details"`
}

// findings is what the details of a rejection add up to.
type findings struct {
	errorCode, apnsReason string
	apnsStatus            int
	// quota is all that is said about which quota ran out, in lower case.
	quota      string
	badToken   bool
	retryDelay time.Duration
}

func (r rejection) findings() findings {
	message := strings.ToLower(r.Message)
	f := findings{
		quota:    message,
		badToken: strings.Contains(message, "registration token") && (strings.Contains(message, "not a valid") || strings.Contains(message, "not valid")),
	}
	for _, detail := range r.Details {
		switch detail.Type[strings.LastIndexByte(detail.Type, '.')+1:] {
		case "FcmError":
			f.errorCode = detail.ErrorCode
		case "ApnsError":
			f.apnsReason, f.apnsStatus = detail.Reason, detail.StatusCode
		case "RetryInfo":
			f.retryDelay = verdict.RetryAfter(strings.TrimSuffix(detail.RetryDelay, "s"))
		case "BadRequest":
			for _, violation := range detail.FieldViolations {
				f.badToken = f.badToken || violation.Field == "message.token" || violation.Field == "message.fid"
			}
		case "QuotaFailure":
			for _, violation := range detail.Violations {
				f.quota += strings.ToLower(" " + violation.Subject + " " + violation.Description)
			}
		}
	}
	if f.errorCode == "UNSPECIFIED_ERROR" {
		f.errorCode = ""
	}
	return f
}

// projectQuota needs the project to be named. If FCM leaves it open, the relay
// still holds the lane once several devices in a row are refused.
func (f findings) projectQuota() bool {
	mentions := func(word string) bool { return strings.Contains(f.quota, word) }
	return mentions("quota metric") || mentions("project") && !mentions("device") && !mentions("topic")
}

// judge also reports whether FCM refused the access token itself.
func judge(response h2.Response, deviceToken, authorization string) (result outbox.Result, tokenRefused bool) {
	if response.Status == http.StatusOK && gjson.ValidBytes(response.Body) {
		return outbox.Result{ProviderMessageID: messageName(response.Body)}, false
	}
	retryAfter := verdict.RetryAfter(response.Header("retry-after"))
	var answer struct {
		Error rejection `json:"error"`
	}
	_ = json.Unmarshal(response.Body, &answer) // A detail of an unknown shape spoils nothing else.
	r := answer.Error
	f := r.findings()
	tokenRefused = response.Status == http.StatusUnauthorized && f.errorCode == "" && f.apnsReason == ""
	if r.Status == "" && r.Message == "" && f.errorCode == "" {
		result = verdict.Foreign(provider, response.Status)
		result.RetryAfter = retryAfter
		return result, tokenRefused
	}

	fault, code, remedy := classify(response.Status, f, strings.ToLower(r.Message), deviceToken != "")
	name := verdict.Quote(cmp.Or(f.errorCode, r.Status, http.StatusText(response.Status)), deviceToken, authorization)
	said := strings.TrimRight(verdict.Quote(r.Message, deviceToken, authorization), ".")
	if f.apnsReason != "" {
		said += ", with " + verdict.Quote(f.apnsReason, deviceToken) + " from APNs"
	}
	if said != "" && remedy != "" {
		said += ": "
	}
	if fault == outbox.FaultLane && code == outbox.CodeCredentials {
		result = verdict.Credentials(provider, name, said+remedy)
	} else {
		result = outbox.Result{Fault: fault, Code: code, Reason: strings.TrimSuffix(fmt.Sprintf("fcm: %s (%d): %s%s", name, response.Status, said, remedy), ": ")}
	}
	// As from APNs itself, a build for the wrong environment gets this answer too.
	result.Doubtful = fault == outbox.FaultDevice && code == outbox.CodeInvalidToken && f.apnsReason == "BadDeviceToken"
	if result.RetryAfter = max(retryAfter, f.retryDelay); code == outbox.CodeRateLimited && result.RetryAfter == 0 && response.Header("retry-after") == "" {
		result.RetryAfter = quotaWait
	}
	return result, tokenRefused
}

// messageName drops a name that a text column could not hold.
func messageName(body []byte) string {
	if name := gjson.GetBytes(body, "name").Str; len(name) <= 512 && nameAlphabet.spells(name) {
		return name
	}
	return ""
}

func classify(status int, f findings, message string, toDevice bool) (outbox.Fault, outbox.Code, string) {
	deviceFault := outbox.FaultMessage
	if toDevice {
		deviceFault = outbox.FaultDevice
	}
	invalid := f.errorCode == "INVALID_ARGUMENT" || f.errorCode == "" && status == http.StatusBadRequest
	switch {
	case f.errorCode == "UNREGISTERED":
		return deviceFault, outbox.CodeUnregistered, "the app is no longer on the device, or the token has expired"
	case f.errorCode == "SENDER_ID_MISMATCH":
		return outbox.FaultMessage, outbox.CodeRejected, "the token is another Firebase project's: check the app_id and the service account"
	case f.errorCode == "THIRD_PARTY_AUTH_ERROR", f.errorCode == "APNS_AUTH_ERROR",
		f.apnsReason != "" && (status == http.StatusUnauthorized || status == http.StatusForbidden):
		return outbox.FaultMessage, outbox.CodeCredentials, checkFirebaseKeys
	case invalid && (f.apnsReason != "" || f.apnsStatus != 0):
		return classifyApples(f.apnsReason, f.apnsStatus, deviceFault)
	case invalid && f.badToken:
		return deviceFault, outbox.CodeInvalidToken, "use the token that Firebase gives the app"
	case invalid && (strings.Contains(message, "too big") || strings.Contains(message, "too large")), status == http.StatusRequestEntityTooLarge:
		return outbox.FaultMessage, outbox.CodePayloadTooLarge, "shorten the payload"
	case invalid:
		return outbox.FaultMessage, outbox.CodeInvalidPayload, ""
	case f.errorCode == "QUOTA_EXCEEDED", status == http.StatusTooManyRequests:
		if f.projectQuota() {
			return outbox.FaultLane, outbox.CodeRateLimited, "the project's quota is used up: set a rate limit, or ask Google for more"
		}
		return outbox.FaultMoment, outbox.CodeRateLimited, ""
	case f.errorCode == "UNAVAILABLE", f.errorCode == "INTERNAL":
	case status == http.StatusUnauthorized:
		return outbox.FaultLane, outbox.CodeCredentials, "a fresh access token was refused too: check that the service account is not disabled"
	case status == http.StatusForbidden:
		return outbox.FaultLane, outbox.CodeCredentials,
			"check the project id, that the Firebase Cloud Messaging API is enabled, and that the service account may send"
	case status == http.StatusNotFound:
		return outbox.FaultLane, outbox.CodeCredentials, "check the project id and the endpoint"
	case status >= http.StatusBadRequest && status < http.StatusInternalServerError && status != http.StatusRequestTimeout:
		return outbox.FaultMessage, outbox.CodeRejected, ""
	}
	return outbox.FaultMoment, outbox.CodeProviderUnavailable, ""
}

const checkFirebaseKeys = "check the APNs key or Web Push certificate under Project settings > Cloud Messaging in the Firebase console"

// classifyApples judges a refusal by APNs, which FCM reports as an invalid argument.
// None holds the lane, since that would stop the pushes to Android too.
func classifyApples(reason string, status int, deviceFault outbox.Fault) (outbox.Fault, outbox.Code, string) {
	is := func(reasons ...string) bool { return slices.Contains(reasons, reason) }
	switch {
	case is("Unregistered", "ExpiredToken"), status == http.StatusGone:
		return deviceFault, outbox.CodeUnregistered, "the app is no longer on the device"
	case is("BadDeviceToken"):
		return deviceFault, outbox.CodeInvalidToken, "the app gave Firebase an APNs token that is not valid in the environment that it named"
	case is("DeviceTokenNotForTopic", "MissingDeviceToken"):
		return outbox.FaultMessage, outbox.CodeInvalidToken, "check the app's bundle id in the Firebase console, and apns-push-type"
	case is("PayloadTooLarge"), status == http.StatusRequestEntityTooLarge:
		return outbox.FaultMessage, outbox.CodePayloadTooLarge, "shorten the payload"
	case is("PayloadEmpty"):
		return outbox.FaultMessage, outbox.CodeInvalidPayload, "give the push a payload"
	case is("TooManyRequests", "TooManyProviderTokenUpdates"), status == http.StatusTooManyRequests:
		return outbox.FaultMoment, outbox.CodeRateLimited, "APNs asks for fewer pushes"
	case is("IdleTimeout", "InternalServerError", "ServiceUnavailable", "Shutdown"), status >= http.StatusInternalServerError:
		return outbox.FaultMoment, outbox.CodeProviderUnavailable, "APNs is unavailable"
	case is("BadTopic", "MissingTopic", "TopicDisallowed", "Forbidden"), status == http.StatusForbidden,
		strings.HasSuffix(reason, "ProviderToken"), strings.HasPrefix(reason, "BadCertificate"), strings.HasPrefix(reason, "BadEnvironmentKey"):
		return outbox.FaultMessage, outbox.CodeCredentials, checkFirebaseKeys + ", and the app's bundle id"
	}
	return outbox.FaultMessage, outbox.CodeRejected, "check the push's apns- headers"
}
