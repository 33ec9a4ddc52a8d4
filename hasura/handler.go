// Package hasura answers Hasura's event trigger on push_outbox. The folder
// metadata beside it holds the trigger, the permissions and the mutations.
//
// An event is only a hint. What is sent always comes from the row in PostgreSQL,
// so an event that is repeated, late, forged or lost changes nothing in it.
package hasura

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

// Execer is what the handler needs of a *pgxpool.Pool.
type Execer interface {
	Exec(ctx context.Context, sql string, args ...any) (pgconn.CommandTag, error)
}

// NewHandler returns the webhook of the event trigger. An INSERT calls wake,
// which is a relay's Wake method. A MANUAL event re-queues its row if that has
// failed. UPDATE and DELETE are ignored. A nil logger is [slog.Default].
//
// The handler checks no token: mount it behind your own check. It never sets
// Retry-After, which makes Hasura retry past its limit.
func NewHandler(db Execer, wake func(), logger *slog.Logger) http.Handler {
	return jsonhttp.Handle(cmp.Or(logger, slog.Default()), handler{db, wake}.serve)
}

type handler struct {
	db   Execer
	wake func()
}

func (h handler) serve(w http.ResponseWriter, r *http.Request) error {
	body, err := jsonhttp.ReadBody(w, r)
	if err != nil {
		return err
	}
	e, err := parseEvent(body)
	if err != nil {
		return jsonhttp.BadRequest("%v", err)
	}
	status := "ignored"
	switch e.op {
	case opInsert:
		h.wake()
		status = "accepted"
	case opManual:
		ctx, cancel := jsonhttp.DatabaseContext(r)
		defer cancel()
		changed, err := h.db.Exec(ctx, `UPDATE push_outbox SET status = 'pending' WHERE id = $1 AND status = 'failed'`, e.rowID)
		if err != nil {
			return err
		}
		h.wake()
		if changed.RowsAffected() > 0 {
			status = "requeued"
		}
	}
	return jsonhttp.Write(w, http.StatusOK, jsonhttp.Status{Status: status})
}
