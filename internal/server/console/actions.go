package console

import (
	"context"
	"net/http"
	"net/url"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/query"
)

// action changes the thing with this id, and reports whether it did. Each checks
// its condition again, since the page that offered it may be old.
type action func(ctx context.Context, pool *pgxpool.Pool, id string) (bool, error)

func (c *console) requeuePush(w http.ResponseWriter, r *http.Request) error {
	return c.act(w, r, "requeue", query.Requeue, &url.URL{Path: root + "pushes/" + r.PathValue("id")})
}

func (c *console) cancelPush(w http.ResponseWriter, r *http.Request) error {
	return c.act(w, r, "cancel", query.Cancel, &url.URL{Path: root + "pushes/" + r.PathValue("id")})
}

func (c *console) reactivateDevice(w http.ResponseWriter, r *http.Request) error {
	return c.act(w, r, "reactivate", query.Reactivate, withinConsole(r.PostForm.Get("back")))
}

// act applies an action to the path's id, and goes back to a page with a notice.
func (c *console) act(w http.ResponseWriter, r *http.Request, name string, apply action, back *url.URL) error {
	id := r.PathValue("id")
	if !uuidShape.MatchString(id) {
		return errNoPage
	}
	changed, err := apply(r.Context(), c.pool, id)
	if err != nil {
		return err
	}
	parameters := back.Query()
	parameters.Set("done", "nothing")
	if changed {
		c.logger.Info("console: "+name, "id", id)
		parameters.Set("done", name)
	}
	back.RawQuery = parameters.Encode()
	return redirect(w, r, back.String())
}
