package dburl

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"regexp"
	"sync"
	"sync/atomic"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
)

const (
	schemaKey  = "pushrelay.schema"
	headerSize = 5 // A message's type, then its length.
)

// These refuse to share a transaction, so they must spell their schema out.
var runsAlone = regexp.MustCompile(`(?i)^\s*(VACUUM|REINDEX|(CREATE|DROP)( UNIQUE)? INDEX CONCURRENTLY)\b`)

// useSchema puts a schema before the usual search path, which an app's own
// triggers on our tables still need.
func useSchema(config *pgconn.Config, schema string) {
	var path atomic.Pointer[string]
	config.BuildFrontend = func(r io.Reader, w io.Writer) *pgproto3.Frontend {
		s := &pathSetter{path: &path, server: w, replies: bufio.NewReader(r)}
		return pgproto3.NewFrontend(s, s)
	}
	config.AfterConnect = func(ctx context.Context, conn *pgconn.PgConn) error {
		conn.CustomData()[schemaKey] = schema
		if path.Load() != nil {
			return nil
		}
		// Not the present value, which another client of a pooler may have left.
		results, err := conn.Exec(ctx, `SELECT reset_val FROM pg_catalog.pg_settings WHERE name = 'search_path'`).ReadAll()
		if err != nil {
			return fmt.Errorf("read the search path: %w", err)
		}
		whole := pgx.Identifier{schema}.Sanitize()
		for _, name := range pathElement.FindAllString(string(results[0].Rows[0][0]), -1) {
			if name[0] != '"' {
				name = `"` + name + `"`
			}
			if name != `""` {
				whole += ", " + name
			}
		}
		path.Store(&whole)
		return nil
	}
}

var pathElement = regexp.MustCompile(`("[^"]*")+|[^\s,"]+`)

// pathSetter sits between pgx and the server. It starts each transaction with a
// statement that sets the search path for that transaction, in the same round
// trip, and hides the statement's reply. Nothing else passes a pooler in
// transaction mode, which refuses the path as a login option, and would hand a
// session's setting to its other clients.
type pathSetter struct {
	path    *atomic.Pointer[string]
	server  io.Writer
	replies *bufio.Reader
	unread  int // of the message that is being passed on

	// COPY writes and reads at once.
	mu sync.Mutex
	// status is the last ReadyForQuery's, and zero during the login.
	status byte
	// A request is a Query, or the messages up to a Sync. ReadyForQuery ends its replies.
	inRequest bool
	// hiding says of each open request whether replies of ours are still to come.
	hiding []bool
}

// Write takes whole messages, as pgx sends them.
func (s *pathSetter) Write(messages []byte) (int, error) {
	out, err := s.rewrite(messages)
	if err != nil {
		return 0, err
	}
	n, err := s.server.Write(out)
	return min(n, len(messages)), err
}

func (s *pathSetter) rewrite(messages []byte) (out []byte, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.status == 0 {
		return messages, nil
	}
	for len(messages) > 0 {
		if len(messages) < headerSize || len(messages) < messageSize(messages) {
			return nil, errors.New("dburl: the driver wrote part of a message")
		}
		message := messages[:messageSize(messages)]
		messages = messages[len(message):]
		if out, err = s.appendMessage(out, message); err != nil {
			return nil, err
		}
	}
	return out, nil
}

func (s *pathSetter) appendMessage(out, message []byte) (_ []byte, err error) {
	kind, body, path := message[0], message[headerSize:], s.path.Load()
	switch kind {
	case 'd', 'c', 'f', 'H', 'X': // COPY's data, Flush and Terminate start no request.
		return append(out, message...), nil
	}
	starts := !s.inRequest
	s.inRequest = kind != 'Q' && kind != 'S'
	if !starts {
		return append(out, message...), nil
	}
	// Behind an open request, the status may be out of date.
	sets := path != nil && (s.status == 'I' || len(s.hiding) > 0) && (kind != 'Q' || !runsAlone.Match(body))
	s.hiding = append(s.hiding, sets)
	if !sets {
		return append(out, message...), nil
	}
	if kind == 'Q' {
		// SET takes no snapshot, so a BEGIN after it can still choose its isolation.
		return (&pgproto3.Query{String: "SET LOCAL search_path = " + *path + ";" + string(body[:len(body)-1])}).Encode(out)
	}
	// Here SET LOCAL would write a warning to the server's log.
	for _, ours := range []pgproto3.FrontendMessage{
		&pgproto3.Parse{Query: `SELECT pg_catalog.set_config('search_path', $1, true)`},
		&pgproto3.Bind{Parameters: [][]byte{[]byte(*path)}},
		&pgproto3.Execute{},
	} {
		if out, err = ours.Encode(out); err != nil {
			return nil, err
		}
	}
	return append(out, message...), nil
}

// Read consumes nothing that it cannot finish, since pgx reads on after a time-out.
func (s *pathSetter) Read(p []byte) (int, error) {
	for s.unread == 0 {
		message, err := s.replies.Peek(headerSize)
		if err != nil {
			return 0, err
		}
		size := messageSize(message)
		// Our own replies, and ReadyForQuery, are small.
		if message, err = s.replies.Peek(min(size, s.replies.Size())); err != nil {
			return 0, err
		}
		if !s.hides(message) {
			s.unread = size
		} else if _, err := s.replies.Discard(size); err != nil {
			return 0, err
		}
	}
	n, err := s.replies.Read(p[:min(len(p), s.unread)])
	s.unread -= n
	return n, err
}

func (s *pathSetter) hides(message []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	ours := len(s.hiding) > 0 && s.hiding[0]
	switch message[0] {
	case 'Z': // ReadyForQuery
		s.status = message[len(message)-1]
		s.hiding = s.hiding[min(1, len(s.hiding)):]
	case '1', '2', 'D': // ParseComplete, BindComplete, DataRow
		return ours
	case 'C': // CommandComplete
		if ours {
			s.hiding[0] = false
		}
		return ours
	}
	return false
}

func messageSize(header []byte) int { return 1 + int(binary.BigEndian.Uint32(header[1:])) }
