package console

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"net/url"
	"path"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/pushrelay/pushrelay/internal/display"
)

//go:embed templates static
var files embed.FS

// view is parsed at its first use, so that other commands do not pay for it.
type view func() (*template.Template, error)

var (
	overviewView  = newView("overview")
	pushesView    = newView("pushes")
	pushView      = newView("push")
	campaignsView = newView("campaigns")
	campaignView  = newView("campaign")
	devicesView   = newView("devices")
	matchesView   = newView("matches")
	templatesView = newView("templates")
	templateView  = newView("template")
	requeueView   = newView("requeue")
	sendView      = newView("send")
	inboxView     = newView("inbox")
	signInView    = newView("sign-in")
	problemView   = newView("problem")
)

func newView(name string) view {
	return sync.OnceValues(func() (*template.Template, error) {
		return template.New("layout.html").Funcs(template.FuncMap{
			"link": link, "number": display.Number, "span": span, "relative": relative, "absolute": absolute,
			"remedy": remedy, "plural": plural, "total": total,
		}).ParseFS(files, "templates/layout.html", "templates/parts.html", "templates/choices.html", "templates/"+name+".html")
	})
}

// frame is what the layout needs around a page.
type frame struct {
	Title, Section, Notice         string
	Admitted, CanSignOut, HasInbox bool
	Page                           any // As html/template takes it.
}

func (c *console) render(w http.ResponseWriter, r *http.Request, status int, v view, title string, page any) error {
	parsed, err := v()
	if err != nil {
		return err
	}
	section, _, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, root), "/")
	var body bytes.Buffer
	if err := parsed.Execute(&body, frame{
		Title: title, Section: section, Notice: notice(r.Form), Page: page,
		Admitted: c.admits(r), CanSignOut: c.sessions != nil, HasInbox: c.inbox != nil,
	}); err != nil {
		return err
	}
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.WriteHeader(status)
	_, _ = body.WriteTo(w) // The visitor has gone.
	return nil
}

// notice words what an action did. A link picks the sentence, and cannot write one.
func notice(form url.Values) string {
	switch form.Get("done") {
	case "requeue":
		return "Re-queued."
	case "requeue-group":
		count, _ := strconv.Atoi(form.Get("count"))
		return "Re-queued " + plural(max(count, 0), "push", "pushes") + "."
	case "pause-campaign":
		return "Paused. Pushes that were already on their way may still arrive."
	case "resume-campaign":
		return "The campaign goes on."
	case "cancel-campaign":
		return "Cancelled. Pushes that were already on their way may still arrive."
	case "limit-campaign":
		return "The rate limit is changed."
	case "cancel":
		return "Cancelled. A push that was already on its way may still arrive."
	case "reactivate":
		return "The device is active again. Re-queue any push that it missed."
	case "choices":
		return "The choices are saved. Each push is judged by them when its turn comes."
	case "send":
		return "The test push is in the outbox."
	case "nothing":
		return "Nothing changed: the action no longer applied."
	}
	return ""
}

// link builds a console URL from a page and pairs of name and value. It leaves
// empty values out.
func link(page string, pairs ...string) string {
	parameters := url.Values{}
	for i := 0; i+1 < len(pairs); i += 2 {
		if pairs[i+1] != "" {
			parameters.Add(pairs[i], pairs[i+1])
		}
	}
	return (&url.URL{Path: root + page, RawQuery: parameters.Encode()}).String()
}

// staticTypes does not ask the system, which on Windows may call a script text/plain.
var staticTypes = map[string]string{
	".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

func serveStatic(w http.ResponseWriter, r *http.Request) error {
	name := r.PathValue("name")
	content, err := files.ReadFile("static/" + name)
	if err != nil {
		return errNoPage
	}
	w.Header().Set("Content-Type", staticTypes[path.Ext(name)])
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(w, r, name, time.Time{}, bytes.NewReader(content))
	return nil
}
