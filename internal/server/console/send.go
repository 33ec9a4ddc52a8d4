package console

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

var (
	platforms = []outbox.Platform{
		outbox.PlatformIOS, outbox.PlatformAndroid, outbox.PlatformWeb,
		outbox.PlatformEmail, outbox.PlatformTelegram, outbox.PlatformWebhook,
	}
	errNoDevice = &problem{http.StatusNotFound, "There is no such device", "It may have been deleted. Search for its user instead."}
)

type sendPage struct {
	App, User, Title, Body string
	Platform               outbox.Platform
	// Device is a registered device's id. It keeps the token out of the page.
	Device, DeviceLabel string
	Platforms           []outbox.Platform
	Mistake             string
}

func readSendForm(r *http.Request) sendPage {
	return sendPage{
		App: strings.TrimSpace(r.Form.Get("app")), User: strings.TrimSpace(r.Form.Get("user")), Device: r.Form.Get("device"),
		Title: r.Form.Get("title"), Body: strings.ReplaceAll(r.Form.Get("body"), "\r\n", "\n"),
		Platform: outbox.Platform(r.Form.Get("platform")), Platforms: platforms,
	}
}

func (c *console) showSendForm(w http.ResponseWriter, r *http.Request) error {
	page := readSendForm(r)
	page.Title, page.Body = "Test push", "Sent from the pushrelay console."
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
	message.Title, message.Body = page.Title, page.Body
	if page.Mistake = mistakeIn(message); page.Mistake != "" {
		return c.render(w, r, http.StatusBadRequest, sendView, "Send a test push", page)
	}
	var id string
	if err := query.Write(r.Context(), c.pool, func(ctx context.Context, tx query.Tx) (err error) {
		id, err = outbox.Enqueue(ctx, tx, message)
		return err
	}); err != nil {
		return err
	}
	c.logger.Info("console: send a test push", "id", id)
	return redirect(w, r, link("pushes/"+id, "done", "send"))
}

// address returns a message to whom the form names, and labels the form's device.
func (c *console) address(r *http.Request, page *sendPage) (outbox.Message, error) {
	if page.Device == "" {
		return outbox.Message{AppID: page.App, UserID: page.User, DeviceToken: unwrap(r.PostForm.Get("token")), Platform: page.Platform}, nil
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
	case strings.TrimSpace(m.Title+m.Body) == "":
		return "Give a title or a body."
	case m.Platform != "" && !slices.Contains(platforms, m.Platform):
		return "Pick a platform from the list."
	case len(m.AppID) > 512:
		return "The app is longer than 512 bytes: give its id alone."
	case len(m.UserID) > 2048:
		return "The user is longer than 2,048 bytes: give the id alone."
	}
	return ""
}
