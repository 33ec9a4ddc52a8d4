package templatefile

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"

	"github.com/pushrelay/pushrelay/internal/template"
)

func describe(rows []template.Row) string {
	var lines []string
	for _, row := range rows {
		lines = append(lines, fmt.Sprintf("%s|%s|%s|%s|%s", row.Name, row.Locale, row.Title, row.Body, row.Payload))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func read(t *testing.T, path, text string) *Catalog {
	t.Helper()
	var c Catalog
	if err := c.Read(strings.NewReader(text), path, ""); err != nil {
		t.Errorf("%.60q: %v", text, err)
	}
	return &c
}

func TestAFileAsPeopleSaveItGivesTheSameRows(t *testing.T) {
	t.Parallel()
	const (
		asJSON = "{\n  \"order.sent\": {\"title\": \"Expédié\", \"body\": \"N° {id} // #1,}\"}\n}"
		asYAML = "order.sent:\n  title: Expédié\n  body: 'N° {id} // #1,}'\n"
	)
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(asJSON)
	ansi, _ := charmap.Windows1252.NewEncoder().String(asYAML)
	for _, text := range []string{
		asJSON, asYAML, utf16, ansi,
		"\ufeff" + strings.ReplaceAll(asJSON, "\n", "\r\n"),
		strings.ReplaceAll(asYAML, "\n", "\r"),
		strings.ReplaceAll(asJSON, "  ", "\u00a0\t"),
		"// French\n/* by \"Zoé\" */" + strings.Replace(asJSON, "\"}\n", "\",}, // sent\n", 1),
		`{"order": {"sent": {"Title": "Exp\u00e9di\u00e9", "Body": "N° {id} \/\/ #1,}", "description": "For buyers"}}, "later": ""}`,
		`{"order.sent.body": "N° {id} // #1,}", "order.sent.title": {"defaultMessage": "Expédié", "description": "Short"}}`,
		`{"@@locale": "fr", "order.sent_title": "Expédié", "@order.sent_title": {"description": "Short"}, "order.sent_body": "N° {id} // #1,}"}`,
		"---\nfr:\n  order:\n    sent:\n      <<: {title: Expédié} # shared\n      body: |\n        N° {id} // #1,}\n",
		"en:\n  order.sent: {title: Expédié, body: 'N° {id} // #1,}'}",
	} {
		if got := describe(read(t, "fr.yml", text).Rows); got != "order.sent|fr|Expédié|N° {id} // #1,}|" {
			t.Errorf("%q gave %s", text, got)
		}
	}
}

func TestYAMLsOtherTypesStayAsWritten(t *testing.T) {
	t.Parallel()
	got := describe(read(t, "all.yaml", "no:\n  404: 1.50\n  yes:\n    title: no\n    payload: {a: 007, b: 12345678901234567890, c: [True, ~, 12:30]}\nsv:\n  hi: Hej").Rows)
	if want := "404|no||1.50|\nhi|sv||Hej|\n" + `yes|no|no||{"a":"007","b":12345678901234567890,"c":[true,null,"12:30"]}`; got != want {
		t.Errorf("got %s", got)
	}
	polish, _ := charmap.Windows1250.NewEncoder().String("hi: Cześć")
	if c := read(t, "pl.yaml", polish); c.Rows[0].Body != "Cześć" || !strings.Contains(c.Warnings[0], "Windows 1250") {
		t.Errorf("got %+v", c)
	}
}

func TestTheLocaleOfAPath(t *testing.T) {
	t.Parallel()
	for path, want := range map[string]string{
		"a/pt_BR.json": "pt_BR", "push.zh-Hant-TW.yml": "zh-Hant-TW", "fr (1).json": "fr", "app_pt_BR.arb": "pt_BR", "messages-fil.json": "fil",
		"fr/sign_in.json": "fr", "it/de.json": "de", "Default.json": "fallback", "es-419.json": "es-419", "app.json": "", "src/new.json": "",
	} {
		if got := localeInPath(filepath.FromSlash(path)); got != want {
			t.Errorf("%s gave %q, want %q", path, got, want)
		}
	}
}

func TestWhatWouldBeMisreadIsRefusedByLine(t *testing.T) {
	t.Parallel()
	for _, c := range [][3]string{
		{"push.json", `{"a": "b"}`, "its locale is not known"},
		{"fr.json", " \n", "it is empty"},
		{"fr.json", `["a"]`, "does not map names"},
		{"fr.json", "{\n\"a\": \"b\"\n\"c\": \"d\"}", "line 3 is not JSON"},
		{"fr.json", `{"title": "a"}`, "belongs to no template"},
		{"fr.json", "{\"a\": \"b\",\n\"a\": \"c\"}", `line 2: "a" has its body on line 1 already`},
		{"fr.json", `{"a": {"titel": "b", "body": "c"}}`, `has the key "titel"`},
		{"fr.json", `{"a": {"title": "b", "description": "c"}}`, `has the key "description"`},
		{"fr.json", `{"a.title": "b", "a.bdy": "c"}`, `has the key "bdy"`},
		{"fr.json", `{"a": {"one": "b", "other": "c"}}`, "plural forms as keys"},
		{"fr.json", `{"a": ["b"]}`, "a list or a mapping"},
		{"fr.json", `{"a": "\u0000"}`, "NUL"},
		{"fr.json", strings.Repeat(`{"a":`, 40) + "1" + strings.Repeat("}", 40), "nested over"},
		{"fr.json", strings.Repeat(" ", maxFileBytes+1), "over 16 MiB"},
		{"fr.yaml", "a:\n  title: Order #{id} is late", `line 2: the title of "a" has a #`},
		{"fr.yaml", "a:\n  title: {name}", "starts with a brace"},
		{"fr.yaml", "a: {name}", "starts with a brace"},
		{"fr.yaml", "a:\n  payload:\n    url: {link}", "starts with a brace"},
		{"fr.yaml", "a:\n  title: {name} is here", "quotes"},
		{"fr.yaml", "a: é\nb: \xc3", "line 2 is not UTF-8"},
		{"ja.yaml", "a: \x82\xa0", "line 1 is not UTF-8"},
	} {
		err := new(Catalog).Read(strings.NewReader(c[1]), c[0], "")
		if err == nil || !strings.HasPrefix(err.Error(), c[0]) || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%.60q gave %v, want %s", c[1], err, c[2])
		}
	}
	c := read(t, "pt-BR.json", `{"a": "b"}`)
	if err := c.Read(strings.NewReader("a: c"), "pt_br.yaml", ""); err == nil || !strings.Contains(err.Error(), "pt-BR.json:1 too") {
		t.Errorf("a second file gave %v", err)
	}
}

func TestExportedFilesReadBackAsTheSameRows(t *testing.T) {
	t.Parallel()
	rows := []template.Row{
		{Name: "a", Title: "{name}: #1", Body: " two\r\nlines \u0085\u00a0\n"},
		{Name: "fr", Locale: "fr", Payload: []byte(`{"<<":{"n":1.50,"big":12345678901234567890,"no":null,"null":[{},[],"7",false]}}`)},
		{Name: "a.title", Locale: "pt-BR", Body: "null"},
		{Name: "@a", Locale: "pt-br", Title: "<b>\"\\"},
		{Name: "title", Locale: "../pirate", Title: "Arr"},
		{Name: "true", Locale: "de-formal", Title: "🙂"},
	}
	for _, format := range []Format{JSON, YAML} {
		files, err := Files(rows, format)
		dir := filepath.Join(t.TempDir(), "it")
		if err != nil || os.MkdirAll(filepath.Join(dir, ".git"), 0o700) != nil {
			t.Fatal(err)
		}
		for _, file := range append(files, File{Name: "._fr.json"}, File{Name: "README.md"}, File{Name: ".git/de.json"}) {
			if err := os.WriteFile(filepath.Join(dir, file.Name), file.Content, 0o600); err != nil {
				t.Fatal(err)
			}
		}
		var c Catalog
		if err := c.ReadPath(dir, ""); err != nil || describe(c.Rows) != describe(rows) {
			t.Errorf("%s: %v\n%q", format, err, describe(c.Rows))
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte(`/**/{"a": {"title": "b", "payload": {"c": [1,],},}, "d.body": {"message": "e"}} //`))
	f.Add([]byte("fr:\n  a: &x {title: b}\n  c:\n    <<: *x\n    payload: {d: [0x1, ~]}"))
	f.Fuzz(func(t *testing.T, text []byte) {
		var first, second Catalog
		if first.Read(bytes.NewReader(text), "fr.yaml", "") != nil {
			return
		}
		files, err := Files(first.Rows, JSON)
		for _, file := range files {
			if err == nil {
				err = second.Read(bytes.NewReader(file.Content), file.Name, "")
			}
		}
		if err != nil || len(second.Rows) != len(first.Rows) {
			t.Errorf("%s came back as %s, %v", describe(first.Rows), describe(second.Rows), err)
		}
	})
}
