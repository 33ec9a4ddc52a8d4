package httpapi

import (
	"encoding/json"
	"errors"
	"net/http"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pushrelay/pushrelay/devices"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

var registerFields = fields{
	"device_token": token, "platform": text, "app_id": text, "user_id": orNumber(text), "device_id": text,
	"provider": text, "environment": text, "token_kind": text, "device_name": text, "app_version": text,
	"locale": text, "time_zone": text, "quiet_start": textThat(asTimeOfDay), "quiet_end": textThat(asTimeOfDay),
	"category_preferences": preferences,

	"id": nil, "is_active": nil, "deactivated_reason": nil, "deactivated_at": nil, "last_used_at": nil,
	"token_refreshed_at": nil, "created_at": nil, "updated_at": nil,
}

var unregisterFields = fields{"device_token": token, "app_id": text}

func (a *api) register(w http.ResponseWriter, r *http.Request) error {
	o, err := decodeDevice(w, r, registerFields)
	if err != nil {
		return err
	}
	registration := devices.Registration{
		DeviceToken: o["device_token"], Platform: o["platform"], AppID: o["app_id"], DeviceID: o["device_id"],
		Provider: o["provider"], Environment: o["environment"], TokenKind: o["token_kind"],
		DeviceName: o["device_name"], AppVersion: o["app_version"], Locale: o["locale"], TimeZone: o["time_zone"],
		QuietStart: o["quiet_start"], QuietEnd: o["quiet_end"],
	}
	if user, given := o["user_id"]; given {
		registration.UserID = &user
	}
	if categories, given := o["category_preferences"]; given {
		_ = json.Unmarshal([]byte(categories), &registration.CategoryPreferences) // Its rule has parsed it.
	}

	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	device, err := devices.Register(ctx, a.Pool, registration)
	// The registry's own refusals name the field and the remedy, and quote no token.
	if cause, ok := errors.AsType[*pgconn.PgError](err); ok && cause.Code == "23514" && cause.TableName == "push_devices" {
		return jsonhttp.BadRequest("%s", cause.Message)
	}
	if err != nil {
		return err
	}
	answer := struct {
		devices.Device
		Warning string `json:"warning,omitempty"`
	}{Device: device}
	if device.TimeZone == nil && strings.TrimSpace(registration.TimeZone) != "" {
		answer.Warning = "time_zone is unknown or ambiguous, so the device has none: use an IANA name, such as Europe/Paris"
	}
	return jsonhttp.Write(w, http.StatusOK, answer)
}

func (a *api) unregister(w http.ResponseWriter, r *http.Request) error {
	o, err := decodeDevice(w, r, unregisterFields)
	if err != nil {
		return err
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	found, err := devices.Unregister(ctx, a.Pool, o["app_id"], o["device_token"])
	if err != nil {
		return err
	}
	return jsonhttp.Write(w, http.StatusOK, struct {
		Devices []devices.Device `json:"devices"`
	}{append([]devices.Device{}, found...)})
}

func decodeDevice(w http.ResponseWriter, r *http.Request, allowed fields) (object, error) {
	o, err := decodeObject(w, r, allowed)
	if err == nil && o["device_token"] == "" {
		return nil, jsonhttp.BadRequest("device_token is required")
	}
	return o, err
}
