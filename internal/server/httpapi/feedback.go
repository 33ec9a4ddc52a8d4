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

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

const (
	maxPage = 1000
	// feedbackOverlap is how far next_since lies before a run's first page. A
	// device is stamped when it is deactivated, but seen only after the commit.
	feedbackOverlap = 5 * time.Minute
)

type feedbackPage struct {
	Devices    []query.Deactivation `json:"devices"`
	NextCursor *string              `json:"next_cursor"`
	NextSince  time.Time            `json:"next_since"`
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
	asked, err := parseFeedbackQuery(r.URL.RawQuery)
	if err != nil {
		return err
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	after := asked.cursor
	if after == nil {
		after = &cursor{at: asked.since.Add(-time.Second), id: uuid.Nil.String()}
		now, err := query.Now(ctx, a.Pool)
		if err != nil {
			return err
		}
		after.nextSince = now.Add(-feedbackOverlap)
	}
	page := feedbackPage{NextSince: after.nextSince.UTC()}
	if page.Devices, err = query.Deactivations(ctx, a.Pool, query.DeactivationPage{
		Since: asked.since, App: asked.appID, AfterTime: after.at, AfterID: after.id, Limit: asked.limit + 1,
	}); err != nil {
		return err
	}
	if len(page.Devices) > asked.limit {
		page.Devices = page.Devices[:asked.limit]
		last := page.Devices[asked.limit-1]
		page.NextCursor = new(cursor{last.DeactivatedAt, last.ID, after.nextSince}.String())
	}
	return jsonhttp.Write(w, http.StatusOK, page)
}

// unescapedPlus finds the zone of a time whose "+" was read as a space.
var unescapedPlus = regexp.MustCompile(`(:\d\d(?:\.\d+)?) (\d\d(?::?\d\d)?)$`)

func parseFeedbackQuery(raw string) (feedbackQuery, error) {
	asked := feedbackQuery{limit: maxPage}
	parameters, err := url.ParseQuery(raw)
	if err != nil {
		return asked, jsonhttp.BadRequest("the query string is malformed: percent-encode its values")
	}
	for name, values := range parameters {
		switch value := values[0]; {
		case name != "since" && name != "cursor" && name != "limit" && name != "app_id":
			return asked, jsonhttp.BadRequest("%s is an unknown parameter: use since, cursor, limit or app_id", quoteName(name))
		case len(values) > 1:
			err = errors.New("is given twice: give it once")
		case value == "":
		case name == "since":
			asked.since, err = parseTime(unescapedPlus.ReplaceAllString(value, "$1+$2"))
		case name == "cursor":
			asked.cursor, err = parseCursor(value)
		case name == "limit":
			if asked.limit, err = strconv.Atoi(value); err != nil || asked.limit < 1 || asked.limit > maxPage {
				err = errors.New("must be a number from 1 to 1000")
			}
		case !utf8.ValidString(value) || strings.ContainsRune(value, 0):
			err = errors.New("must be UTF-8 text without a NUL")
		default:
			asked.appID = value
		}
		if err != nil {
			return asked, jsonhttp.BadRequest("%s %v", name, err)
		}
	}
	return asked, nil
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
