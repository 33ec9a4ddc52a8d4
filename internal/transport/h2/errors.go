package h2

import (
	"errors"
	"fmt"

	"golang.org/x/net/http2"
)

// Any other error from [Client.Post] means that the outcome is unknown: the
// server may have processed the request.
var (
	// ErrUnsent means that the server never processed the request.
	ErrUnsent = errors.New("request not sent")
	// ErrUnreachable means that no connection could be made. It matches
	// [ErrUnsent] too.
	ErrUnreachable = fmt.Errorf("%w: cannot connect", ErrUnsent)
	// ErrBusy means that the request waited too long behind others to be sent with
	// most of its time left. It matches [ErrUnsent] too.
	ErrBusy = fmt.Errorf("%w: every stream to the server is in use", ErrUnsent)
	// ErrInvalidRequest means a path or header that HTTP does not allow.
	ErrInvalidRequest = errors.New("invalid request")
)

var (
	errClosed     = errors.New("the client is closed")
	errNoHTTP2    = errors.New("the server does not offer HTTP/2: check the endpoint and any proxy that intercepts TLS")
	errNoPingAck  = errors.New("the server did not answer a ping")
	errRefused    = errors.New("the server refused the stream")
	errNeedsHTTP1 = errors.New("the request must go over HTTP/1.1")
)

// GoAwayError is the GOAWAY frame that ended a request.
type GoAwayError struct {
	Code http2.ErrCode
	// Debug is the server's own text; APNs puts its reason there as JSON.
	// Requests share it, so it must not be changed.
	Debug []byte
}

// Error leaves Debug out, since a server may quote the request in it.
func (e *GoAwayError) Error() string {
	return fmt.Sprintf("the server closed the connection with GOAWAY %v", e.Code)
}

func unsent(cause error) error {
	return fmt.Errorf("%w: %w", ErrUnsent, cause)
}

func unreachable(address string, cause error) error {
	return fmt.Errorf("%w to %s: %w", ErrUnreachable, address, cause)
}

func unanswered(cause error) error {
	return fmt.Errorf("no complete answer: %w", cause)
}

func protocolError(what string) error {
	return fmt.Errorf("the server broke the HTTP/2 protocol: %s", what)
}
