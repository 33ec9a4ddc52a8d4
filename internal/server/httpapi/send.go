package httpapi

import (
	"errors"
	"net/http"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

// maxPlatforms is far more than there are.
const maxPlatforms = 100

var outboxFields = fields{
	"id": textThat(asUUID), "app_id": upTo(512), "idempotency_key": upTo(2048),
	"device_token": token, "user_id": orNumber(upTo(2048)), "topic": text, "condition": text, "channel_id": text,
	"platform": text, "provider": text, "environment": text, "platforms": listOf(text, maxPlatforms),
	"template": text, "vars": anyJSON, "locale": text, "track": boolean,
	"title": text, "body": text, "data": anyJSON, "payload": anyJSON, "headers": anyJSON,
	"priority": text, "category": text, "collapse_key": text,
	"send_at": textThat(asTimestamp), "expires_at": textThat(asTimestamp),

	"status": nil, "attempts": nil, "error_code": nil, "last_error": nil, "provider_message_id": nil,
	"parent_id": nil, "push_device_id": nil, "campaign_id": nil, "cropped": nil,
	"next_attempt_at": nil, "delivered_at": nil, "created_at": nil, "updated_at": nil,
}

// remedies explain the table's constraints, which stay the only judge.
var remedies = map[string]string{
	"push_outbox_has_one_address":          "give one address: device_token, user_id (or both of these), topic, condition or channel_id",
	"push_outbox_platform_is_known":        "platform must be ios, android, web, email, telegram or webhook, and so must each of platforms",
	"push_outbox_provider_is_known":        "provider must be apns, fcm, webpush, email, telegram, webhook, expo or huawei",
	"push_outbox_provider_serves_platform": "provider does not serve this platform: leave it out, or use fcm for ios or web, expo for ios or android, or huawei for android",
	"push_outbox_provider_takes_address":   "provider must be fcm for a topic or condition, and apns for a channel_id",
	"push_outbox_environment_is_known":     "environment must be production or sandbox",
	"push_outbox_priority_is_known":        "priority must be high, normal or low",
}

func (a *api) send(w http.ResponseWriter, r *http.Request) error {
	body, err := jsonhttp.ReadBody(w, r)
	if err != nil {
		return err
	}
	array := isArray(body)
	rows, err := decode(body, outboxFields, array)
	if err != nil {
		return err
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	inserted, err := query.Insert(ctx, a.Pool, rows)
	if failed, ok := errors.AsType[*query.RowError](err); ok {
		if err = explain(failed.Cause); array {
			err = inRow(failed.Index, err)
		}
	}
	if err != nil {
		return err
	}
	a.Wake()
	if array {
		return jsonhttp.Write(w, http.StatusAccepted, inserted)
	}
	return jsonhttp.Write(w, http.StatusAccepted, inserted[0])
}

func explain(err error) error {
	if errors.Is(err, query.ErrIDTaken) {
		return jsonhttp.Errorf(http.StatusConflict, "%v", err)
	}
	if cause, ok := errors.AsType[*pgconn.PgError](err); ok && remedies[cause.ConstraintName] != "" {
		return jsonhttp.BadRequest("%s", remedies[cause.ConstraintName])
	}
	return jsonhttp.Refusal(err)
}

func (a *api) row(w http.ResponseWriter, r *http.Request) error {
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	row, err := query.Get(ctx, a.Pool, r.PathValue("id"))
	switch {
	case errors.Is(err, query.ErrBadID):
		return jsonhttp.BadRequest("%v", err)
	case errors.Is(err, query.ErrNotFound):
		return jsonhttp.Errorf(http.StatusNotFound, "%v", err)
	case err != nil:
		return err
	}
	return jsonhttp.Write(w, http.StatusOK, row)
}
