package console

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	sampleTitle = "Test push"
	sampleBody  = "Sent from the pushrelay console."

	// dataException is PostgreSQL's class of errors about a value.
	dataException = "22"
)

var (
	platforms = []outbox.Platform{
		outbox.PlatformIOS, outbox.PlatformAndroid, outbox.PlatformWeb,
		outbox.PlatformEmail, outbox.PlatformTelegram, outbox.PlatformWebhook,
	}
	errNoDevice = &problem{http.StatusNotFound, "There is no such device", "It may have been deleted. Search for its user instead."}
)

type sendPage struct {
	App, User, Title, Body, Data string
	Template, Vars, Locale       string
	Platform                     outbox.Platform
	Sandbox                      bool
	// Token is only ever what the visitor has just typed, so that a mistake does not lose it.
	Token string
	// Device is a registered device's id. It keeps the token out of the page.
	Device, DeviceLabel string
	Platforms           []outbox.Platform
	Mistake             string
}

func readSendForm(r *http.Request) sendPage {
	trimmed := func(name string) string { return strings.TrimSpace(r.Form.Get(name)) }
	return sendPage{
		App: trimmed("app"), User: trimmed("user"), Token: unwrap(r.PostForm.Get("token")), Device: r.Form.Get("device"),
		Title: r.Form.Get("title"), Body: strings.ReplaceAll(r.Form.Get("body"), "\r\n", "\n"), Data: trimmed("data"),
		Template: trimmed("template"), Vars: trimmed("vars"), Locale: trimmed("locale"),
		Platform: outbox.Platform(r.Form.Get("platform")), Sandbox: r.Form.Get("sandbox") != "", Platforms: platforms,
	}
}

func (c *console) showSendForm(w http.ResponseWriter, r *http.Request) error {
	page := readSendForm(r)
	if page.Template == "" {
		page.Title, page.Body = sampleTitle, sampleBody
	}
	if _, err := c.address(r, &page); err != nil {
		return err
	}
	return c.render(w, r, http.StatusOK, sendView, "Send a test push", page)
}

func (c *console) sendTest(w http.ResponseWriter, r *http.Request) error {
	page := readSendForm(r)
	message, err := c.address(r, &page)
	if err != nil {
		return err
	}
	page.fillIn(&message)
	if page.Mistake = mistakeIn(message); page.Mistake != "" {
		return c.render(w, r, http.StatusBadRequest, sendView, "Send a test push", page)
	}
	inserted, err := query.Insert(r.Context(), c.pool, []query.Values{query.ValuesOf(message)})
	// With a valid form, only the JSON can still be refused, as for a number like 1e999999.
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok && strings.HasPrefix(refusal.Code, dataException) {
		page.Mistake = "PostgreSQL cannot store this JSON: " + refusal.Message + "."
		return c.render(w, r, http.StatusBadRequest, sendView, "Send a test push", page)
	}
	if err != nil {
		return err
	}
	id := inserted[0].ID
	c.logger.Info("console: send a test push", "id", id)
	return redirect(w, r, link("pushes/"+id, "done", "send"))
}

// fillIn adds the form's content.
func (p sendPage) fillIn(m *outbox.Message) {
	m.Title, m.Body, m.Data = p.Title, p.Body, json.RawMessage(p.Data)
	if p.Template != "" && p.Title == sampleTitle && p.Body == sampleBody {
		m.Title, m.Body = "", "" // They would win over the template, which nobody means.
	}
	m.Template, m.Vars, m.Locale = p.Template, json.RawMessage(p.Vars), p.Locale
	if p.Sandbox {
		m.Environment = outbox.Sandbox
	}
}

// address returns a message to whom the form names, and labels the form's device.
func (c *console) address(r *http.Request, page *sendPage) (outbox.Message, error) {
	if page.Device == "" {
		return outbox.Message{AppID: page.App, UserID: page.User, DeviceToken: page.Token, Platform: page.Platform}, nil
	}
	var message outbox.Message
	if !uuidShape.MatchString(page.Device) {
		return message, errNoDevice
	}
	var name string
	err := c.read(r, func(ctx context.Context, tx query.Tx) (err error) {
		message, name, err = query.DeviceAddress(ctx, tx, page.Device)
		return err
	})
	if errors.Is(err, query.ErrNotFound) {
		return message, errNoDevice
	}
	page.DeviceLabel = cmp.Or(name, string(message.Platform)) + " (" + display.Address(message.DeviceToken) + ")"
	return message, err
}

// mistakeIn checks what the INSERT would refuse. A bad token is left to the
// relay, whose verdict on it is the point of a test.
func mistakeIn(m outbox.Message) string {
	switch {
	case m.UserID == "" && m.DeviceToken == "":
		return "Give a user or a token."
	case strings.TrimSpace(m.Title+m.Body+m.Template) == "" && len(m.Data) == 0:
		return "Give a title or a body, a template, or data."
	case m.Template == "" && (len(m.Vars) > 0 || m.Locale != ""):
		return "Variables and a locale are for a template: give its name too."
	case m.Platform != "" && !slices.Contains(platforms, m.Platform):
		return "Pick a platform from the list."
	case len(m.AppID) > 512:
		return "The app is longer than 512 bytes: give its id alone."
	case len(m.UserID) > 2048:
		return "The user is longer than 2,048 bytes: give the id alone."
	}
	return cmp.Or(mistakeInObject("data", m.Data), mistakeInObject("variables", m.Vars))
}

func mistakeInObject(name string, text json.RawMessage) string {
	if len(text) == 0 {
		return ""
	}
	const example = `Write an object, with straight double quotes, such as {"order": 1001}.`
	var object map[string]json.RawMessage
	err := json.Unmarshal(text, &object)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Sprintf("The %s cannot be read as JSON: %v. %s", name, syntax, example)
	}
	if err != nil || object == nil {
		return fmt.Sprintf("The %s must be a JSON object. %s", name, example)
	}
	return ""
}
