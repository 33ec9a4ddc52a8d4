package httpapi

import (
	"strings"
	"testing"
)

func TestTemplates(t *testing.T) {
	e := setup(t)
	const path = " /push/templates/hi"
	equal(t, "no templates", e.call(t, "GET /push/templates", "", 200), `{"templates":[],"next_cursor":null}`+"\n")
	e.refuses(t, "GET"+path, "", 404, "no such template")
	e.refuses(t, "PUT"+path, `{"title": "Hi {name"}`, 400, "in title at character 4")
	e.refuses(t, "PUT"+path, `{}`, 400, "it is empty")
	e.refuses(t, "PUT"+path+strings.Repeat("i", 300), `{"title": "Hi"}`, 400, "longer than 255")

	contains(t, e.call(t, "PUT"+path, `{"locale": "pt-BR", "title": "Olá"}`, 200), `{"locale":"","message":"there is none`)
	e.call(t, "PUT"+path+"?locale=pt_br", `{"body": "Oi {name}", "payload": {"data": {"n": 12345678901234567890}}}`, 200)
	e.call(t, "PUT"+path, `{"body": "Hi {name}"}`, 200)
	e.call(t, "PUT"+path, `{"app_id": "shop", "title": "Other"}`, 200)
	contains(t, e.call(t, "GET"+path, "", 200), `"texts":[{"locale":"","title":"","body":"Hi {name}","payload":null},`+
		`{"locale":"pt-BR","title":"","body":"Oi {name}","payload":{"data":{"n":12345678901234567890}}}]`)

	e.MustExec(t, `INSERT INTO push_templates (name, title) SELECT 'a' || n, 'A' FROM generate_series(1, 1000) n`)
	first := parse[templateList](t, e.call(t, "GET /push/templates", "", 200))
	rest := parse[templateList](t, e.call(t, "GET /push/templates?cursor="+*first.NextCursor, "", 200))
	if len(first.Templates) != 1000 || len(rest.Templates) != 1 || len(rest.Templates[0].Locales) != 2 || rest.NextCursor != nil {
		t.Errorf("got %d templates, then %+v", len(first.Templates), rest)
	}

	contains(t, e.call(t, "DELETE"+path+"?locale=", "", 200), `[""]`)
	e.call(t, "DELETE"+path+"?locale=de", "", 404)
	contains(t, e.call(t, "DELETE"+path, "", 200), `["pt-BR"]`)
	e.call(t, "GET"+path, "", 404)
	e.call(t, "GET"+path+"?app_id=shop", "", 200)
}
