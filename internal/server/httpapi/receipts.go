package httpapi

import (
	"net/http"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

var receiptFields = fields{"receipt": text, "event": oneOf("received", "opened")}

// recordReceipt takes an unknown receipt without an error: its push may have been deleted,
// and the device should not try again.
func (a *api) recordReceipt(w http.ResponseWriter, r *http.Request) error {
	o, err := decodeObject(w, r, receiptFields)
	switch {
	case err != nil:
		return err
	case o["receipt"] == "":
		return jsonhttp.BadRequest("receipt is required: give the push_receipt of the push's data")
	case o["event"] == "":
		return jsonhttp.BadRequest("event is required: give received or opened")
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	known, err := query.RecordReceipt(ctx, a.Pool, o["receipt"], o["event"])
	if err != nil {
		return err
	}
	return jsonhttp.Write(w, http.StatusOK, struct {
		Known bool `json:"known"`
	}{known})
}
