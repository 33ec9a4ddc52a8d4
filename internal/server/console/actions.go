package console

import (
	"fmt"
	"net/http"
	"net/url"
)

// Each action repeats its condition in SQL: the page that offered it may be old.

func (c *console) requeuePush(w http.ResponseWriter, r *http.Request) error {
	return c.act(w, r, "requeue", &url.URL{Path: root + "pushes/" + r.PathValue("id")}, `
		UPDATE push_outbox SET status = 'pending'
		WHERE id = $1 AND status IN ('delivered', 'failed', 'skipped', 'cancelled')
			AND coalesce((SELECT bool_or(status = 'failed') FROM push_outbox WHERE parent_id = $1), status <> 'delivered')`)
}

func (c *console) cancelPush(w http.ResponseWriter, r *http.Request) error {
	return c.act(w, r, "cancel", &url.URL{Path: root + "pushes/" + r.PathValue("id")}, `
		UPDATE push_outbox SET status = 'cancelled' WHERE id = $1 AND status IN ('pending', 'queued', 'retrying')`)
}

func (c *console) reactivateDevice(w http.ResponseWriter, r *http.Request) error {
	return c.act(w, r, "reactivate", withinConsole(r.PostForm.Get("back")), `
		UPDATE push_devices SET is_active = true WHERE id = $1 AND is_active IS FALSE`)
}

// act runs a statement on the path's id, and goes back to a page with a notice.
func (c *console) act(w http.ResponseWriter, r *http.Request, action string, back *url.URL, sql string) error {
	id := r.PathValue("id")
	if !uuidShape.MatchString(id) {
		return errNoPage
	}
	changed, err := c.change(r, sql, id)
	if err != nil {
		return fmt.Errorf("%s: %w", action, err)
	}
	query := back.Query()
	query.Set("done", "nothing")
	if changed > 0 {
		c.logger.Info("console: "+action, "id", id)
		query.Set("done", action)
	}
	back.RawQuery = query.Encode()
	return redirect(w, r, back.String())
}
