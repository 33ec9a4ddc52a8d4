package httpapi

import (
	"encoding/json"
	"net/http"
	"strings"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
	"github.com/pushrelay/pushrelay/internal/template"
)

var templateFields = fields{"app_id": text, "locale": text, "title": text, "body": text, "payload": anyJSON}

var errNoTemplate = jsonhttp.Errorf(http.StatusNotFound, "the app has no such template or locale: GET /push/templates lists them")

type templateList struct {
	Templates  []query.TemplateName `json:"templates"`
	NextCursor *string              `json:"next_cursor"`
}

type wholeTemplate struct {
	AppID    string            `json:"app_id"`
	Name     string            `json:"name"`
	Texts    []templateText    `json:"texts"`
	Findings []templateFinding `json:"findings"`
}

type templateText struct {
	Locale  string          `json:"locale"`
	Title   string          `json:"title"`
	Body    string          `json:"body"`
	Payload json.RawMessage `json:"payload"`
}

type templateFinding struct {
	Locale  string `json:"locale"`
	Message string `json:"message"`
	Warning bool   `json:"warning"`
}

func (a *api) templates(w http.ResponseWriter, r *http.Request) error {
	parameters, err := readParameters(r, "", "app_id", "cursor")
	if err != nil {
		return err
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	app := appIn(parameters)
	var page templateList
	if page.Templates, err = query.TemplateNames(ctx, a.Pool, app, query.TemplateName{AppID: app, Name: parameters["cursor"]}, maxPage+1); err != nil {
		return err
	}
	if len(page.Templates) > maxPage {
		page.Templates, page.NextCursor = page.Templates[:maxPage], &page.Templates[maxPage-1].Name
	}
	return jsonhttp.Write(w, http.StatusOK, page)
}

func (a *api) template(w http.ResponseWriter, r *http.Request) error {
	parameters, err := readParameters(r, "name", "app_id")
	if err != nil {
		return err
	}
	return a.writeTemplate(w, r, appIn(parameters), parameters["name"])
}

func (a *api) writeTemplate(w http.ResponseWriter, r *http.Request, app, name string) error {
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	rows, err := query.TemplateRows(ctx, a.Pool, app, name)
	if err != nil {
		return err
	}
	if len(rows) == 0 {
		return errNoTemplate
	}
	whole := wholeTemplate{AppID: app, Name: name, Findings: []templateFinding{}}
	for _, row := range rows {
		whole.Texts = append(whole.Texts, templateText{row.Locale, row.Title, row.Body, row.Payload})
	}
	for _, finding := range template.Compile(name, rows).Lint() {
		whole.Findings = append(whole.Findings, templateFinding{finding.Locale, finding.Text, finding.Warning})
	}
	return jsonhttp.Write(w, http.StatusOK, whole)
}

func (a *api) saveTemplate(w http.ResponseWriter, r *http.Request) error {
	parameters, err := readParameters(r, "name", "app_id", "locale")
	if err != nil {
		return err
	}
	o, err := decodeObject(w, r, templateFields)
	if err != nil {
		return err
	}
	if err := joinParameters(parameters, o, "app_id", "locale"); err != nil {
		return err
	}
	name := parameters["name"]
	rows := []template.Row{{Name: name, Locale: strings.TrimSpace(parameters["locale"]), Title: o["title"], Body: o["body"], Payload: []byte(o["payload"])}}
	for _, finding := range template.Compile(name, rows).Lint() {
		if finding.Unusable {
			return jsonhttp.BadRequest("the template would fail every push: %s", finding.Text)
		}
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	if _, err := query.SaveTemplates(ctx, a.Pool, appIn(parameters), rows, nil); err != nil {
		return explainRule(err)
	}
	return a.writeTemplate(w, r, appIn(parameters), name)
}

func (a *api) deleteTemplate(w http.ResponseWriter, r *http.Request) error {
	parameters, err := readParameters(r, "name", "app_id", "locale")
	if err != nil {
		return err
	}
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	rows, err := query.TemplateRows(ctx, a.Pool, appIn(parameters), parameters["name"])
	if err != nil {
		return err
	}
	var answer struct {
		Locales []string `json:"deleted_locales"`
	}
	for _, row := range rows {
		if locale, given := parameters["locale"]; !given || template.LocaleKey(locale) == template.LocaleKey(row.Locale) {
			answer.Locales = append(answer.Locales, row.Locale)
		}
	}
	if answer.Locales == nil {
		return errNoTemplate
	}
	if err := query.DeleteTemplate(ctx, a.Pool, appIn(parameters), parameters["name"], answer.Locales); err != nil {
		return err
	}
	return jsonhttp.Write(w, http.StatusOK, answer)
}
