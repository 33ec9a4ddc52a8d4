package store

import (
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"log/slog"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

const troubleRepeat = time.Minute

// SQLSTATE codes.
const (
	untranslatable     = "22P05"
	readOnly           = "25006"
	idleTooLong        = "25P03"
	unknownStatement   = "26000"
	duplicateStatement = "42P05"
	lockTimeout        = "55P03"
	timedOut           = "57014"
)

// isRefusal says that a working server refused a statement or a login.
func isRefusal(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && !isPassing(refusal)
}

// isAboutARow says that the same statement may pass for other rows.
func isAboutARow(err error) bool { return isRefusal(err) && !IsTimeout(err) }

// IsTimeout says that the server gave a statement up.
func IsTimeout(err error) bool { return hasCode(err, timedOut) }

func hasCode(err error, codes ...string) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && slices.Contains(codes, refusal.Code)
}

func isPassing(refusal *pgconn.PgError) bool {
	switch refusal.Code[:min(2, len(refusal.Code))] {
	case "08", "53", "57", "58": // connection, resources, shutdown, I/O
		return refusal.Code != timedOut
	}
	return hasCode(refusal, readOnly, idleTooLong, unknownStatement, duplicateStatement)
}

// IsOutage says that waiting may fix err.
func IsOutage(err error) bool {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return isPassing(refusal)
	}
	var connect *pgconn.ConnectError
	var network net.Error
	return errors.As(err, &connect) || errors.As(err, &network) || errors.Is(err, driver.ErrBadConn) ||
		errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) || errors.Is(err, pgconn.ErrConnClosed)
}

// Note logs what err says of the database's health, and returns it.
func (s *Store) Note(err error) error {
	switch {
	case errors.Is(err, context.Canceled):
	case err == nil || hasCode(err, lockTimeout):
		s.trouble.passed()
	case hasCode(err, unknownStatement, duplicateStatement):
		// A pooler has been put in the way after all.
		s.direct.Store(false)
		s.pool.Reset()
	case isRefusal(err):
		s.trouble.refused(err)
	default:
		// The other connections lead to the same dead or demoted server.
		s.pool.Reset()
		s.trouble.unavailable(err)
	}
	return err
}

// troubleLog gives an outage a line when it begins, one a minute, and one when
// it ends, however many statements fail.
type troubleLog struct {
	log *slog.Logger

	mu                      sync.Mutex
	downSince               time.Time
	outageSaid, refusalSaid time.Time
}

func (t *troubleLog) unavailable(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.downSince.IsZero() {
		t.downSince = time.Now()
	}
	if time.Since(t.outageSaid) >= troubleRepeat {
		t.outageSaid = time.Now()
		t.log.Warn("the database is unavailable; the relay keeps trying", "error", err.Error())
	}
}

func (t *troubleLog) refused(err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if time.Since(t.refusalSaid) >= troubleRepeat {
		t.refusalSaid = time.Now()
		t.log.Error("the database refused a statement; check the role's rights and any triggers on the push_ tables",
			"error", err.Error())
	}
}

func (t *troubleLog) passed() {
	t.mu.Lock()
	defer t.mu.Unlock()
	// Reads pass on a standby while writes fail, so an outage that seems to end
	// at once is not said again within the minute.
	if !t.downSince.IsZero() && !t.outageSaid.Before(t.downSince) {
		t.log.Info("the database is available", "after", time.Since(t.downSince).Round(time.Millisecond).String())
	}
	t.downSince = time.Time{}
}
