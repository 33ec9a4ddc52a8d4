package console

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/internal/template"
	"github.com/pushrelay/pushrelay/outbox"
)

type templatesPage struct {
	App       string
	Apps      []string
	Templates []query.TemplateName
	// NextLink leads to the next page, if there is one.
	NextLink string
}

func (c *console) listTemplates(w http.ResponseWriter, r *http.Request) error {
	if r.Form.Get("name") != "" {
		return c.previewTemplate(w, r)
	}
	page := templatesPage{App: strings.TrimSpace(r.Form.Get("app"))}
	after := query.TemplateName{AppID: r.Form.Get("after_app"), Name: r.Form.Get("after")}
	if err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		page.Templates, err = query.TemplateNames(ctx, tx, page.App, after, pageSize+1)
		return err
	}); err != nil {
		return err
	}
	if len(page.Templates) > pageSize {
		last := page.Templates[pageSize-1]
		page.Templates, page.NextLink = page.Templates[:pageSize], link("templates", "app", page.App, "after_app", last.AppID, "after", last.Name)
	}
	for _, t := range page.Templates {
		page.Apps = slices.Compact(append(page.Apps, t.AppID))
	}
	return c.render(w, r, http.StatusOK, templatesView, "Templates", page)
}

type templatePage struct {
	App, Name, Locale, Vars string
	Texts                   []templateText
	Findings                []template.Finding
	// Chosen is the locale that served, Preview and Payload what it gave, and Mistake why it gave nothing.
	Chosen, Payload, Mistake string
	Preview                  preview
}

type templateText struct{ Locale, Title, Body, Payload string }

func (c *console) previewTemplate(w http.ResponseWriter, r *http.Request) error {
	page := templatePage{
		App: cmp.Or(r.Form.Get("app"), "default"), Name: r.Form.Get("name"),
		Locale: strings.TrimSpace(r.Form.Get("locale")), Vars: strings.TrimSpace(r.Form.Get("vars")),
	}
	var rows []template.Row
	if err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		rows, err = query.TemplateRows(ctx, tx, page.App, page.Name)
		return err
	}); err != nil {
		return err
	}
	if len(rows) == 0 {
		return &problem{http.StatusNotFound, "There is no such template", "Each app has its own. Look at the list of templates."}
	}
	for _, row := range rows {
		page.Texts = append(page.Texts, templateText{row.Locale, row.Title, row.Body, indent(string(row.Payload))})
	}
	set := template.Compile(page.Name, rows)
	page.Findings = set.Lint()
	page.Vars = cmp.Or(page.Vars, indent(string(set.SampleVars())))
	if !r.Form.Has("locale") {
		page.Locale = set.Locales()[0]
	}
	if m, err := set.Render(outbox.Message{Vars: json.RawMessage(page.Vars)}, page.Locale); err != nil {
		page.Mistake = sentence(err.Error())
	} else {
		title, body := template.Text(m)
		page.Chosen, page.Payload, page.Preview = m.Locale, indent(string(m.Payload)), newPreview(title, body, string(m.Payload))
	}
	return c.render(w, r, http.StatusOK, templateView, "Template "+page.Name, page)
}
