package apnstest

import (
	"encoding/json"
	"net/http"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/pushrelay/pushrelay/internal/sim/simaps"
)

func checkPayload(request *Request, limit int) *refusal {
	switch {
	case len(request.Payload) == 0:
		return bad("PayloadEmpty")
	case len(request.Payload) > limit:
		return &refusal{http.StatusRequestEntityTooLarge, "PayloadTooLarge"}
	case !utf8.Valid(request.Payload) || !json.Valid(request.Payload):
		return bad("BadRequestPayload")
	}
	whole := gjson.ParseBytes(request.Payload)
	if !whole.IsObject() || !simaps.Works(whole.Get("aps"), request.PushType) {
		return bad("BadRequestPayload")
	}
	return nil
}
