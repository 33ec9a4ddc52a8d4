package httpapi

import (
	"encoding/json"
	"net/http"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

// The two times are taken and not used, so that a client can put back what it got.
var userFields = fields{
	"app_id": text, "user_id": orNumber(text), "locale": text, "time_zone": text,
	"quiet_start": textThat(asTimeOfDay), "quiet_end": textThat(asTimeOfDay), "category_preferences": preferences,
	"created_at": text, "updated_at": text,
}

var userChoices = []string{"locale", "time_zone", "quiet_start", "quiet_end", "category_preferences"}

func (a *api) user(w http.ResponseWriter, r *http.Request) error {
	parameters, err := readParameters(r, "user_id", "app_id")
	if err != nil {
		return err
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	users, err := query.Users(ctx, a.Pool, parameters["user_id"], appIn(parameters))
	if err != nil {
		return err
	}
	if len(users) == 0 {
		return jsonhttp.Errorf(http.StatusNotFound, "the user has made no choices in this app: PUT stores some")
	}
	return jsonhttp.Write(w, http.StatusOK, users[0])
}

// saveUser keeps what the body leaves out, so that a new locale does not undo an opt-out.
func (a *api) saveUser(w http.ResponseWriter, r *http.Request) error {
	parameters, err := readParameters(r, "user_id", "app_id")
	if err != nil {
		return err
	}
	body, err := jsonhttp.ReadBody(w, r)
	if err != nil {
		return err
	}
	objects, err := decode(body, userFields, false)
	if err != nil {
		return err
	}
	if err := joinParameters(parameters, objects[0], "app_id", "user_id"); err != nil {
		return err
	}
	var named map[string]json.RawMessage
	_ = json.Unmarshal(body, &named) // It has been parsed. Unlike the decoder, this shows the nulls.
	change := query.UserChange{AppID: appIn(parameters), UserID: parameters["user_id"], Columns: query.Values{}}
	for _, name := range userChoices {
		if named[name] != nil {
			change.Columns[name] = objects[0][name]
		}
	}

	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	user, err := query.SaveUser(ctx, a.Pool, change)
	if err != nil {
		return explainRule(err)
	}
	return jsonhttp.Write(w, http.StatusOK, user)
}

func explainRule(err error) error {
	if rule := query.BrokenRule(err); rule != "" {
		return jsonhttp.BadRequest("%s", rule)
	}
	return err
}
