package jsonhttp

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const databaseTimeout = 10 * time.Second

// DatabaseContext bounds a request's work in the database.
func DatabaseContext(r *http.Request) (context.Context, context.CancelFunc) {
	return context.WithTimeout(r.Context(), databaseTimeout)
}

// Error is an answer whose text is fit for the client.
type Error struct {
	Status  int    `json:"-"`
	Message string `json:"error"`
}

func (e *Error) Error() string { return e.Message }

// Errorf returns an [*Error].
func Errorf(status int, format string, args ...any) error {
	return &Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

// BadRequest returns an [*Error] with status 400.
func BadRequest(format string, args ...any) error {
	return Errorf(http.StatusBadRequest, format, args...)
}

// Handle answers for a handler that fails. Any error but an [*Error] is taken to
// be the database's: the cause goes to the log, and the client gets 503.
func Handle(logger *slog.Logger, handler func(http.ResponseWriter, *http.Request) error) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		err := handler(w, r)
		if err == nil {
			return
		}
		answer, ok := errors.AsType[*Error](Refusal(err))
		if !ok {
			answer = &Error{Status: http.StatusServiceUnavailable, Message: unavailable(err)}
			if r.Context().Err() == nil {
				// The pattern, since the path is the client's text. The error's text
				// leaves out PostgreSQL's DETAIL, which holds the row.
				logger.Error("http: database error", "route", r.Pattern, "error", err.Error())
			}
		}
		_ = Write(w, answer.Status, answer)
	})
}

// Refusal turns PostgreSQL's refusal of a value into an [*Error], and returns any
// other error as it is. It drops the server's text, which can quote a token.
func Refusal(err error) error {
	cause, ok := errors.AsType[*pgconn.PgError](err)
	if !ok || len(cause.Code) < 2 {
		return err
	}
	switch cause.Code[:2] {
	case "22", "23", "54", "P0": // bad data, a constraint, a limit, a trigger's RAISE
		if cause.ConstraintName != "" {
			return BadRequest("the database refused the values by its constraint %s", cause.ConstraintName)
		}
		return BadRequest("the database refused the values with SQLSTATE %s: its log has the reason", cause.Code)
	}
	return err
}

func unavailable(err error) string {
	if cause, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch cause.Code {
		case "42P01", "42703", "42883":
			return "the database lacks a table, column or function: run pushrelay migrate"
		case "42501":
			return "the relay's database role lacks a privilege: the relay's log names it"
		}
	}
	return "the database is unavailable: try again"
}
