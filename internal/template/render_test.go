package template

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"github.com/pushrelay/pushrelay/internal/payload"
	"github.com/pushrelay/pushrelay/outbox"
)

type raw = json.RawMessage

var newFiles = []Row{
	{Title: "Hello {name}", Body: "{n, plural, one {# new file} other {# new files}}"},
	{Locale: "ru", Title: "Привет, {name}", Body: "{n, plural, one {# новый файл} few {# новых файла} many {# новых файлов} other {# новых файла}}"},
	{Locale: "de", Title: "Hallo {name"},
}

func render(t *testing.T, row Row, m outbox.Message) outbox.Message {
	t.Helper()
	out, err := Compile("t", []Row{row}).Render(m, "")
	if err != nil {
		t.Fatal(err)
	}
	return out
}

func TestThePluralRulesAreThoseOfTheChosenLocale(t *testing.T) {
	t.Parallel()
	set := Compile("new_files", newFiles)
	for _, c := range []struct{ row, device, want string }{
		{"", "ru_RU", `{"locale":"ru","title":"Привет, {n}","body":"21 новый файл"}`},
		{"", "uk", `{"locale":"","title":"Hello {n}","body":"21 new files"}`},
		{"ru", "de", `{"locale":"ru","title":"Привет, {n}","body":"21 новый файл"}`},
		{"ja", "ru", `{"locale":"","title":"Hello {n}","body":"21 new files"}`},
	} {
		out, err := set.Render(outbox.Message{Template: "new_files", Locale: c.row, Vars: raw(`{"name": "{n}", "n": 21}`)}, c.device)
		if got := string(Summary(out)); err != nil || got != c.want || out.Template != "" || out.Vars != nil {
			t.Errorf("%+v gave %s, %v", c, got, err)
		}
	}
}

func TestErrorsNameTheTemplateAndTheRemedy(t *testing.T) {
	t.Parallel()
	long := `{"a": "` + strings.Repeat("x", 100<<10) + `"}`
	for _, c := range []struct {
		rows               []Row
		locale, vars, want string
	}{
		{nil, "fr", ``, `is unknown: add it`},
		{newFiles[1:], "fr", ``, `no text for the locale "fr": add`},
		{newFiles[1:], "", ``, `has no fallback`},
		{newFiles, "de", `{"name": "A"}`, `(de): in title at character 7 ("{name"), the brace is not closed`},
		{newFiles, "", `{"name": "A"}`, `(fallback): in body, the variable "n" is missing: add it to vars`},
		{newFiles, "", `{"name": null}`, `"name" is null`},
		{newFiles, "", `{"name": {}}`, `"name" is an object`},
		{newFiles, "", `{"name": "A", "n": "many"}`, `"n" is not a number`},
		{newFiles, "", `[1]`, `vars is an array`},
		{[]Row{{}}, "", ``, `it is empty`},
		{[]Row{{Body: "{a}"}}, "", `{"a": " "}`, `would show nothing`},
		{[]Row{{Payload: raw(`5`)}}, "", ``, `payload is a number`},
		{[]Row{{Payload: raw(`{"data": {"a": ["{"]}}`)}}, "", ``, `in payload.data.a at character 1`},
		{[]Row{{Title: "{a}", Body: "{a}{a}"}}, "", long, `more than 256 KiB`},
		{[]Row{{Title: strings.Repeat("x", MaxSource+1)}}, "", ``, `over the limit`},
	} {
		set, m := Compile("welcome", c.rows), outbox.Message{Vars: raw(c.vars)}
		if _, err := set.Render(m, c.locale); err == nil || !strings.Contains(err.Error(), c.want) || !strings.Contains(err.Error(), `template "welcome"`) {
			t.Errorf("got %v, want %s", err, c.want)
		}
	}
}

func TestCheckWantsOneLocaleThatRenders(t *testing.T) {
	t.Parallel()
	set, vars := Compile("t", newFiles[1:]), raw(`{"name": "A", "n": 1}`)
	if err := set.Check(outbox.Message{Vars: vars}); err != nil {
		t.Error(err)
	}
	if set.Check(outbox.Message{}) == nil || set.Check(outbox.Message{Vars: vars, Locale: "de"}) == nil || Compile("t", nil).Check(outbox.Message{}) == nil {
		t.Error("a message that nobody can be sent passed")
	}
}

func TestTheRowsOwnContentWinsAndIsNoTemplate(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		row                  Row
		m                    outbox.Message
		title, body, payload string
	}{
		"columns": {Row{Title: "{gone}", Body: "Hi {a}"}, outbox.Message{Title: "{a}"}, "{a}", "Hi A", ""},
		"text in the payload": {Row{Title: "T", Body: "{gone}"}, outbox.Message{Payload: raw(`{"aps":{"alert":"{a}"}}`)},
			"T", "", `{"aps":{"alert":"{a}"}}`},
		"at every depth": {
			Row{Payload: raw(`{"data": {"{a}": "/{a}", "b": "{gone}", "c": [12345678901234567890, "{a}", {}]}}`)},
			outbox.Message{Payload: raw(`{"data": {"b": "{a}", "d": null}}`)},
			"", "", `{"data":{"{a}":"/A","b":"{a}","c":[12345678901234567890,"A",{}],"d":null}}`},
		"across dialects": {
			Row{Payload: raw(`{"notification": {"title": "{a}", "body": "B"}}`)},
			outbox.Message{Payload: raw(`{"aps": {"badge": 2, "alert": "own"}, "id": "7"}`)},
			"", "", `{"notification":{"title":"A","body":"own"},"apns":{"payload":{"aps":{"badge":2}}},"data":{"id":"7"}}`},
		"without other channels' blocks": {
			Row{Title: "T", Payload: raw(`{"email": {"html": "{gone}"}, "telegram": {"text": "{gone}"}}`)},
			outbox.Message{Provider: outbox.ProviderAPNs}, "T", "", ""},
		"text at the top of the payload": {Row{Title: "{gone}", Body: "B"}, outbox.Message{Payload: raw(`{"title":"own"}`)}, "own", "B", `{"title":"own"}`},
		"a webhook's object":             {Row{Payload: raw(`{"HTML": "<{a}"}`)}, outbox.Message{Provider: outbox.ProviderWebhook}, "", "", `{"HTML":"<A"}`},
		"a webhook's array":              {Row{Payload: raw(`[{"text": "{a}"}]`)}, outbox.Message{Provider: outbox.ProviderWebhook}, "", "", `[{"text":"A"}]`},
	} {
		c.m.Vars = raw(`{"a": "A"}`)
		if out := render(t, c.row, c.m); out.Title != c.title || out.Body != c.body || string(out.Payload) != c.payload {
			t.Errorf("%s: got %q, %q, %s", name, out.Title, out.Body, out.Payload)
		}
	}
}

func TestValuesStayTextInAnEmail(t *testing.T) {
	t.Parallel()
	out := render(t, Row{Title: "{a}", Payload: raw(`{"email": {"text": "{a}", "html": "<style>p {color: red}</style><p title=\"{a}\">"}}`)},
		outbox.Message{Provider: outbox.ProviderEmail, Vars: raw(`{"a": "<\"&>"}`)})
	want := `{"email":{"text":"<\"&>","html":"<style>p {color: red}</style><p title=\"&lt;&#34;&amp;&gt;\">"}}`
	if out.Title != `<"&>` || string(out.Payload) != want {
		t.Errorf("got %q, %s", out.Title, out.Payload)
	}
	for _, spelt := range []string{`{"email": {"HTML": "<p>{a}"}}`, `{"Html": "<p>{a}"}`, `{"message": {"email": {"html": "<p>{a}"}}}`} {
		out = render(t, Row{Title: "T", Payload: raw(spelt)}, outbox.Message{Provider: outbox.ProviderEmail, Vars: raw(`{"a": "<"}`)})
		if string(out.Payload) != `{"email":{"html":"<p>&lt;"}}` {
			t.Errorf("%s gave %s", spelt, out.Payload)
		}
	}
	out = render(t, Row{Payload: raw(`{"email": {"html": "<a href=/u/{a}>{a}</a>"}}`)}, outbox.Message{Vars: raw(`{"a": "x id=y"}`)})
	if want := `{"email":{"html":"<a href=/u/x&#32;id=y>x id=y</a>"}}`; string(out.Payload) != want {
		t.Errorf("without quotes, got %s", out.Payload)
	}
}

func TestValuesStayTextInTelegramsMarkup(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ mode, source, value, want string }{
		{"HTML", "<b>{a}</b>", "<i>&", "<b>&lt;i&gt;&amp;</b>"},
		{"MarkdownV2", "*{a}*", `a_b.\`, `*a\_b\.\\*`},
		{"markdownv2", "{a, plural, other {#}}", "-1.5", `\-1\.5`},
		{"Markdown", "{a} *{a}* _{a}_", "2*_2", `2\*\_2 *2*\**_2* _2*_\__2_`},
		{"Markdown", "[{a}](http://x/{a}) {a}", "])", "[］)](http://x/]%29) ])"},
		{"Markdown", "{a}*b*", `\`, "\\\u2060*b*"},
		{"Markdown", "\\*{a} ```\n{a}```", "`", "\\*\\` ```\n`\u2060```"},
	} {
		vars, mode := raw(`{"a":`+payload.Quote(c.value)+`}`), `"parse_mode":"`+c.mode+`"`
		text := `"text":` + string(payload.Quote(c.source))
		for where, pair := range map[string]struct {
			row Row
			own string
		}{
			"the template's block": {Row{Payload: raw(`{"telegram":{` + mode + `,` + text + `}}`)}, ""},
			"the row's mode":       {Row{Payload: raw(`{"telegram":{"parse_mode":"other",` + text + `}}`)}, `{"telegram":{` + mode + `}}`},
			"a block alone":        {Row{Payload: raw(`{` + mode + `,` + text + `}`)}, ""},
			"another spelling":     {Row{Payload: raw(`{"telegram":{"parseMode":"` + c.mode + `","T` + text[2:] + `}}`)}, ""},
			"the row's mode alone": {Row{Body: c.source}, `{"ParseMode":"` + c.mode + `"}`},
			"the body":             {Row{Body: c.source}, `{"telegram":{` + mode + `}}`},
			"the alert":            {Row{Payload: raw(`{"aps":{"alert":` + string(payload.Quote(c.source)) + `},"telegram":{` + mode + `}}`)}, ""},
		} {
			out := render(t, pair.row, outbox.Message{Provider: outbox.ProviderTelegram, Vars: vars, Payload: raw(pair.own)})
			if got := payload.JSON(out.Payload).Get("telegram", "text").Text(); got != c.want {
				t.Errorf("%s in %s, by %s: got %q, want %q", c.source, c.mode, where, got, c.want)
			}
		}
	}
}

func TestLint(t *testing.T) {
	t.Parallel()
	if findings := Compile("t", newFiles[:2]).Lint(); findings != nil {
		t.Errorf("a sound template has %v", findings)
	}
	var got []string
	for _, f := range Compile("t", []Row{
		{Locale: "de", Title: "{n"}, {Locale: "en", Title: "{n}"}, {Locale: "fr", Title: "d'{n} et l'{m}"}, {Locale: "frnch", Title: "{n}"},
		{Locale: "it", Title: "%{n}"}, {Locale: "ja", Body: "{n}"},
		{Locale: "pl", Title: "{n, plural, =1 {a} few {b} other {c}}"}, {Locale: "pt-BR", Title: "{n}"}, {Locale: "pt_br", Title: "{n}"},
	}).Lint() {
		got = append(got, map[bool]string{true: "warn "}[f.Warning]+f.Locale+": "+f.Text[:28])
	}
	want := []string{
		": there is none, so a device w", "de: in title at character 1 (\"{n", "fr: it uses {m}, which en does n", "fr: it lacks {n}, which en uses:",
		"warn fr: in title, the apostrophes in", "warn frnch: it is no known language, so ",
		"warn it: in title, the % of %{n} is s", "warn ja: it lacks the title or the bo", `warn pl: in title, "n" has no branch `,
		"warn pt-BR: it serves this region only, ", "pt_br: it is the same locale as pt-",
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got\n%s", strings.Join(got, "\n"))
	}
}

func BenchmarkRender(b *testing.B) {
	set, m := Compile("t", newFiles), outbox.Message{Provider: outbox.ProviderAPNs, Vars: raw(`{"n": 5, "name": "Ada"}`)}
	b.ReportAllocs()
	for b.Loop() {
		if _, err := set.Render(m, "ru_RU"); err != nil {
			b.Fatal(err)
		}
	}
}
