package httpapi

import (
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

const (
	// maxCampaignBytes holds about 1,700,000 UUIDs.
	maxCampaignBytes = 64 << 20
	// campaignInsertTimeout is longer than usual, since a busy database needs seconds for so many.
	campaignInsertTimeout = 30 * time.Second
)

// sharedCampaignFields are those that both POST and PATCH take or refuse.
var sharedCampaignFields = fields{
	"name": upTo(2048), "platforms": listOf(text, maxPlatforms),
	"title": text, "body": text, "data": anyJSON, "payload": anyJSON, "headers": anyJSON, "template": text, "vars": anyJSON,
	"priority": text, "category": text, "collapse_key": text, "track": boolean, "rate_limit": positiveInteger,
	"send_at": textThat(asTimestamp), "expires_at": textThat(asTimestamp), "local_time": textThat(query.ParseLocalTime),

	"error_code": nil, "last_error": nil, "progress": nil,
	"started_at": nil, "finished_at": nil, "created_at": nil, "updated_at": nil,
}

var (
	campaignFields = sharedCampaignFields.with(fields{
		"id": textThat(asUUID), "app_id": upTo(512), "idempotency_key": upTo(2048),
		"everyone": boolean, "user_ids": listOf(orNumber(text), query.MaxCampaignUsers), "status": oneOf("pending", "paused"),
	})
	campaignChangeFields = sharedCampaignFields.with(fields{"status": oneOf("pending", "paused", "cancelled")})
)

func (f fields) with(more fields) fields {
	maps.Copy(more, f)
	return more
}

func (a *api) createCampaign(w http.ResponseWriter, r *http.Request) error {
	if r.ContentLength < 0 || r.ContentLength > jsonhttp.MaxBodyBytes && r.ContentLength <= maxCampaignBytes {
		select {
		case a.largeBody <- struct{}{}:
			defer func() { <-a.largeBody }()
		case <-r.Context().Done():
			return r.Context().Err()
		}
	}
	body, err := jsonhttp.ReadBodyUpTo(w, r, maxCampaignBytes)
	if err != nil {
		return err
	}
	objects, err := decode(body, campaignFields, false)
	if err != nil {
		return err
	}
	campaign := objects[0]
	// An empty list is an audience, as when a query found nobody. No list at all is a slip.
	if campaign["everyone"] != "true" && campaign["user_ids"] == "" {
		return jsonhttp.BadRequest(`give the audience: user_ids, or "everyone": true`)
	}
	ctx, cancel := context.WithTimeout(r.Context(), campaignInsertTimeout)
	defer cancel()
	inserted, err := query.InsertCampaign(ctx, a.Pool, campaign)
	if err != nil {
		return explainCampaign(err)
	}
	a.Wake()
	return jsonhttp.Write(w, http.StatusAccepted, inserted)
}

func (a *api) campaign(w http.ResponseWriter, r *http.Request) error {
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	campaign, err := query.GetCampaign(ctx, a.Pool, r.PathValue("id"))
	if err != nil {
		return explainCampaign(err)
	}
	return jsonhttp.Write(w, http.StatusOK, campaign)
}

func (a *api) changeCampaign(w http.ResponseWriter, r *http.Request) error {
	body, err := jsonhttp.ReadBody(w, r)
	if err != nil {
		return err
	}
	decoder := newDecoder(body, campaignChangeFields)
	objects, err := decoder.decode(false)
	if err != nil {
		return err
	}
	// The table reads a NULL status as pending, which would resume or re-queue.
	cleared := slices.DeleteFunc(decoder.nulls, func(name string) bool { return name == "status" })
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	if err := query.UpdateCampaign(ctx, a.Pool, r.PathValue("id"), objects[0], cleared); err != nil {
		return explainCampaign(err)
	}
	a.Wake()
	return a.campaign(w, r)
}

func explainCampaign(err error) error {
	refusal, refused := errors.AsType[*pgconn.PgError](err)
	_, ended := errors.AsType[*query.EndedError](err)
	switch {
	case errors.Is(err, query.ErrBadID):
		return jsonhttp.BadRequest("%v", err)
	case errors.Is(err, query.ErrNoCampaign):
		return jsonhttp.Errorf(http.StatusNotFound, "%v", err)
	case ended, errors.Is(err, query.ErrIDTaken):
		return jsonhttp.Errorf(http.StatusConflict, "%v", err)
	case refused && refusal.ConstraintName == "push_campaigns_audience_is_fixed":
		return jsonhttp.Errorf(http.StatusConflict, "%s", refusal.Message)
	case refused && strings.HasPrefix(refusal.ConstraintName, "push_campaigns_"):
		// The table's own refusals name the field and the remedy, and quote no value.
		return jsonhttp.BadRequest("%s", refusal.Message)
	}
	return err
}
