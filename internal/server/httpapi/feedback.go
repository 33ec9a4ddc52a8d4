package httpapi

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5"

	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

const (
	maxPage = 1000
	// feedbackOverlap is how far next_since lies before a run's first page. A
	// device is stamped when it is deactivated, but seen only after the commit.
	feedbackOverlap = 5 * time.Minute
)

// The upper bound leaves out what neither JSON nor a cursor can hold.
const selectFeedback = `
	SELECT id::text, app_id, user_id, device_token, platform, provider, deactivated_reason, deactivated_at
	FROM push_deactivated_devices
	WHERE (deactivated_at, id) > ($1, $2) AND deactivated_at >= $3 AND deactivated_at < '9999-12-31'
		AND ($4 = '' OR app_id = $4)
	ORDER BY deactivated_at, push_deactivated_devices.id LIMIT $5`

type deactivation struct {
	ID                string    `json:"id"`
	AppID             string    `json:"app_id"`
	UserID            *string   `json:"user_id"`
	DeviceToken       string    `json:"device_token"`
	Platform          string    `json:"platform"`
	Provider          string    `json:"provider"`
	DeactivatedReason *string   `json:"deactivated_reason"`
	DeactivatedAt     time.Time `json:"deactivated_at"`
}

type feedbackPage struct {
	Devices    []deactivation `json:"devices"`
	NextCursor *string        `json:"next_cursor"`
	NextSince  time.Time      `json:"next_since"`
}

type feedbackQuery struct {
	since  time.Time
	appID  string
	limit  int
	cursor *cursor // nil on the first page
}

// cursor is the last device of a page, and the next_since of its run.
type cursor struct {
	at        time.Time
	id        string
	nextSince time.Time
}

func (a *api) feedback(w http.ResponseWriter, r *http.Request) error {
	query, err := parseFeedbackQuery(r.URL.RawQuery)
	if err != nil {
		return err
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	after := query.cursor
	if after == nil {
		after = &cursor{at: query.since.Add(-time.Second), id: uuid.Nil.String()}
		// The database's clock, which stamped the devices.
		if err := a.Pool.QueryRow(ctx, "SELECT now()").Scan(&after.nextSince); err != nil {
			return err
		}
		after.nextSince = after.nextSince.Add(-feedbackOverlap)
	}
	rows, err := a.Pool.Query(ctx, selectFeedback, after.at, after.id, query.since, query.appID, query.limit+1)
	if err != nil {
		return err
	}
	page := feedbackPage{NextSince: after.nextSince.UTC()}
	if page.Devices, err = pgx.CollectRows(rows, pgx.RowToStructByPos[deactivation]); err != nil {
		return err
	}
	for i, device := range page.Devices {
		page.Devices[i].DeactivatedAt = device.DeactivatedAt.UTC()
	}
	if len(page.Devices) > query.limit {
		page.Devices = page.Devices[:query.limit]
		last := page.Devices[query.limit-1]
		page.NextCursor = new(cursor{last.DeactivatedAt, last.ID, after.nextSince}.String())
	}
	return jsonhttp.Write(w, http.StatusOK, page)
}

// unescapedPlus finds the zone of a time whose "+" was read as a space.
var unescapedPlus = regexp.MustCompile(`(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$`)

func parseFeedbackQuery(raw string) (feedbackQuery, error) {
	query := feedbackQuery{limit: maxPage}
	parameters, err := url.ParseQuery(raw)
	if err != nil {
		return query, jsonhttp.BadRequest("the query string is malformed: percent-encode its values")
	}
	for name, values := range parameters {
		switch value := values[0]; {
		case name != "since" && name != "cursor" && name != "limit" && name != "app_id":
			return query, jsonhttp.BadRequest("%s is an unknown parameter: use since, cursor, limit or app_id", quoteName(name))
		case len(values) > 1:
			err = errors.New("is given twice: give it once")
		case value == "":
		case name == "since":
			query.since, err = parseTime(unescapedPlus.ReplaceAllString(value, "$1+$2"))
		case name == "cursor":
			query.cursor, err = parseCursor(value)
		case name == "limit":
			if query.limit, err = strconv.Atoi(value); err != nil || query.limit < 1 || query.limit > maxPage {
				err = errors.New("must be a number from 1 to 1000")
			}
		case !utf8.ValidString(value) || strings.ContainsRune(value, 0):
			err = errors.New("must be UTF-8 text without a NUL")
		default:
			query.appID = value
		}
		if err != nil {
			return query, jsonhttp.BadRequest("%s %v", name, err)
		}
	}
	return query, nil
}

func (c cursor) String() string {
	return fmt.Sprintf("%d_%d_%s", c.at.UnixMicro(), c.nextSince.UnixMicro(), c.id)
}

func parseCursor(s string) (*cursor, error) {
	var at, nextSince int64
	var id string
	_, scanErr := fmt.Sscanf(strings.ReplaceAll(s, "_", " "), "%d %d %s", &at, &nextSince, &id)
	id, idErr := asUUID(id)
	c := &cursor{time.UnixMicro(at), id, time.UnixMicro(nextSince)}
	if scanErr != nil || idErr != nil || !inRange(c.at) || !inRange(c.nextSince) {
		return nil, errors.New("is not one of this API's: pass next_cursor unchanged")
	}
	return c, nil
}
