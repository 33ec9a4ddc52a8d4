package fcmtest

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/sim/simaps"
)

var (
	fidShape      = regexp.MustCompile(`^[A-Za-z0-9_-]{22}$`)
	topicShape    = regexp.MustCompile(`^[A-Za-z0-9_.~%-]{1,900}$`)
	conditionTerm = regexp.MustCompile(`(?i)['"][A-Za-z0-9_.~%-]+['"]\s+in\s+topics`)
	conditionRest = regexp.MustCompile(`^[\s!(]*T[\s)]*((&&|\|\|)[\s!(]*T[\s)]*){0,4}$`)
	webTopicShape = regexp.MustCompile(`^[A-Za-z0-9_-]{1,32}$`)
)

// readMessage fills in as much of the request as it can, even a malformed one.
func readMessage(body []byte, request *Request) *refusal {
	if !utf8.Valid(body) || !json.Valid(body) {
		return invalid("", "Invalid JSON payload received.")
	}
	whole := gjson.ParseBytes(body)
	var message gjson.Result
	whole.ForEach(func(key, value gjson.Result) bool {
		switch key.Str {
		case "message":
			message = value
		case "validate_only", "validateOnly":
			request.ValidateOnly = value.Bool()
		}
		return true
	})
	request.Message = json.RawMessage(message.Raw)
	var parts messageParts
	message.ForEach(func(key, value gjson.Result) bool {
		parts.take(key.Str, value, request)
		return true
	})

	if path, problem := sendRequest(whole); problem != "" {
		path = strings.TrimPrefix(path, ".")
		return invalid(path, "Invalid value at '"+path+"': "+problem)
	}
	if parts.targets != 1 {
		return invalid("message", "A message needs exactly one of token, fid, topic and condition.")
	}
	limit := 4096
	if request.Topic != "" || request.Condition != "" {
		limit = 2048
	}
	return cmp.Or(checkTarget(request), parts.checkSize(limit), parts.checkAndroid(), parts.checkAPS(), checkAPNs(parts.apns), checkWebPush(parts.webpush))
}

type messageParts struct {
	targets                           int
	notification, data                gjson.Result
	android, androidV2, apns, webpush gjson.Result
}

func (p *messageParts) take(key string, value gjson.Result, request *Request) {
	target := func(field *string) {
		if *field = value.Str; value.Str != "" {
			p.targets++
		}
	}
	switch key {
	case "token":
		target(&request.Token)
	case "fid":
		target(&request.FID)
	case "topic":
		target(&request.Topic)
	case "condition":
		target(&request.Condition)
	case "notification":
		request.Title, request.Body = value.Get("title").Str, value.Get("body").Str
		p.notification = value
	case "data":
		request.Data = map[string]string{}
		value.ForEach(func(key, value gjson.Result) bool {
			request.Data[key.Str] = value.Str
			return true
		})
		p.data = value
	case "android":
		p.android = value
	case "androidV2", "android_v2":
		p.androidV2 = value
	case "apns":
		p.apns = value
	case "webpush":
		p.webpush = value
	}
}

// contentSize counts keys and values, as FCM does, but for the keys that own replaces.
func contentSize(object, own gjson.Result) (size int) {
	replaced := own.Map()
	object.ForEach(func(key, value gjson.Result) bool {
		if !replaced[key.Str].Exists() {
			size += len(key.Str) + len(value.String())
		}
		return true
	})
	return size
}

// checkSize measures what each kind of device gets.
func (p *messageParts) checkSize(limit int) *refusal {
	var none gjson.Result
	with := func(block gjson.Result) int {
		notification, data := block.Get("notification"), block.Get("data")
		if !data.Exists() {
			data = p.data
		}
		return contentSize(p.notification, notification) + contentSize(notification, none) + contentSize(data, none)
	}
	own := p.apns.Get("payload")
	alert := own.Get("aps.alert")
	if alert.Type == gjson.String {
		alert = gjson.Parse(`{"body":""}`)
	}
	apple := len(own.Raw) + contentSize(p.data, own) + contentSize(p.notification, alert)
	if max(with(p.android), with(p.webpush), apple) > limit {
		return invalid("", "Message is too big")
	}
	return nil
}

func (p *messageParts) checkAPS() *refusal {
	aps := p.apns.Get("payload.aps")
	if p.notification.IsObject() && aps.Get("event").Exists() && !aps.Get("alert").Exists() {
		aps = gjson.Parse(`{"alert":` + p.notification.Raw + "," + aps.Raw[1:])
	}
	if !simaps.Works(aps, p.apns.Get("headers.apns-push-type").Str) {
		return invalid("message.apns.payload", "An Apple device would ignore a key of aps, or lacks one")
	}
	return nil
}

func checkTarget(request *Request) *refusal {
	isForeign := func(r rune) bool {
		return (r|0x20 < 'a' || r|0x20 > 'z') && (r < '0' || r > '9') && !strings.ContainsRune("_:.-", r)
	}
	switch condition := request.Condition; {
	case strings.ContainsFunc(request.Token, isForeign):
		return badToken
	case request.FID != "" && !fidShape.MatchString(request.FID):
		return invalid("message.fid", "The installation id is malformed")
	case request.Topic != "" && !topicShape.MatchString(request.Topic):
		return invalid("message.topic", "The topic name is malformed")
	case condition != "" && (!conditionRest.MatchString(conditionTerm.ReplaceAllString(condition, "T")) ||
		strings.Count(condition, "(") != strings.Count(condition, ")")):
		return invalid("message.condition", "The condition is malformed, or has more than five topics")
	}
	return nil
}

func (p *messageParts) checkAndroid() *refusal {
	has := func(name string) bool { return p.androidV2.Get(name).Exists() }
	if p.androidV2.IsObject() && (p.android.IsObject() || has("priority") ||
		(has("remote_notification") || has("remoteNotification")) == (has("background_sync") || has("backgroundSync"))) {
		return invalid("message.android_v2", "It replaces android, has no priority, and needs one of remote_notification and background_sync")
	}
	return nil
}

func checkAPNs(block gjson.Result) *refusal {
	return checkHeaders("apns", block, func(name, value string) bool {
		switch name {
		case "apns-priority":
			return value == "5" || value == "1" || value == "10" && block.Get("headers.apns-push-type").Str != "background"
		case "apns-expiration":
			return isCount(value)
		case "apns-collapse-id":
			return len(value) <= 64
		}
		return true
	})
}

func checkWebPush(block gjson.Result) *refusal {
	return checkHeaders("webpush", block, func(name, value string) bool {
		switch name {
		case "ttl":
			return isCount(value)
		case "urgency":
			return value == "very-low" || value == "low" || value == "normal" || value == "high"
		case "topic":
			return webTopicShape.MatchString(value)
		}
		return true
	})
}

func checkHeaders(name string, block gjson.Result, valid func(name, value string) bool) (refused *refusal) {
	block.Get("headers").ForEach(func(key, value gjson.Result) bool {
		if !valid(strings.ToLower(key.Str), value.Str) {
			refused = invalid("message."+name+".headers", "Invalid value for the header "+key.Str)
		}
		return refused == nil
	})
	return refused
}

func isCount(text string) bool {
	_, err := strconv.ParseUint(text, 10, 32)
	return err == nil
}
