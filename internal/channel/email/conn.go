package email

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/wneessen/go-mail/smtp"
)

const (
	connectTimeout = 10 * time.Second
	// courtesyTimeout bounds the commands whose answer changes no verdict.
	courtesyTimeout = time.Second
)

var (
	errNoStartTLS = errors.New("the server does not offer STARTTLS: use smtps://, or add ?starttls=off to the URL to send in the clear")
	errNoLogin    = errors.New("the server offers none of the logins PLAIN, LOGIN and CRAM-MD5 on this connection")
)

// stage is a step of the dialogue, named as in a reason.
type stage string

const (
	stageConnect stage = "connecting"
	stageLogin   stage = "AUTH"
	stageSender  stage = "MAIL FROM"
	stageRcpt    stage = "RCPT TO"
	stageData    stage = "DATA"
	// stageEnd is the only one in which the message may have been taken.
	stageEnd stage = "the end of the message"
)

// stageError is a refusal, or a broken connection.
type stageError struct {
	stage stage
	cause error
}

func (e *stageError) Error() string { return string(e.stage) + ": " + e.cause.Error() }
func (e *stageError) Unwrap() error { return e.cause }

func at(stage stage, err error) error {
	if err == nil {
		return nil
	}
	return &stageError{stage, err}
}

// conn is a connection that has logged in. One send uses it at a time.
type conn struct {
	socket net.Conn
	smtp   *smtp.Client
	// expiry runs while the connection is idle.
	expiry *time.Timer
}

func (s server) connect(ctx context.Context) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	socket, err := new(net.Dialer).DialContext(ctx, "tcp", s.address())
	if err != nil {
		return nil, at(stageConnect, err)
	}
	c := &conn{socket: socket}
	release := c.watch(ctx)
	if err = at(stageConnect, s.greet(c)); err == nil {
		err = at(stageLogin, s.login(c.smtp))
	}
	if !release() {
		err = at(stageConnect, ctx.Err())
	}
	if err != nil {
		_ = socket.Close()
		return nil, err
	}
	return c, nil
}

// watch closes the connection when the context ends, which ends any wait on it.
// The function that it returns stops that, and says whether it came in time.
func (c *conn) watch(ctx context.Context) (release func() bool) {
	return context.AfterFunc(ctx, func() { _ = c.socket.Close() })
}

func (s server) greet(c *conn) (err error) {
	config := &tls.Config{ServerName: s.host, RootCAs: s.roots}
	stream := c.socket
	if s.security == implicitTLS {
		stream = tls.Client(stream, config)
	}
	if c.smtp, err = smtp.NewClient(stream, s.host); err != nil {
		return err
	}
	if err := c.smtp.Hello(s.helo); err != nil {
		return err
	}
	switch offered := c.offers("STARTTLS"); {
	case s.security == implicitTLS, s.security == noTLS:
	case offered:
		return c.smtp.StartTLS(config)
	case s.security == startTLSRequired:
		return errNoStartTLS
	}
	return nil
}

func (s server) login(client *smtp.Client) error {
	if s.user == "" {
		return nil
	}
	// Whether the connection may be in the clear was settled by greet.
	const evenInTheClear = true
	_, offer := client.Extension("AUTH")
	switch mechanisms := strings.Fields(strings.ToUpper(offer)); {
	case slices.Contains(mechanisms, "PLAIN"):
		return client.Auth(smtp.PlainAuth("", s.user, s.password, s.host, evenInTheClear))
	case slices.Contains(mechanisms, "LOGIN"):
		return client.Auth(smtp.LoginAuth(s.user, s.password, s.host, evenInTheClear))
	case slices.Contains(mechanisms, "CRAM-MD5"):
		return client.Auth(smtp.CRAMMD5Auth(s.user, s.password))
	}
	return errNoLogin
}

func (c *conn) offers(extension string) bool {
	offered, _ := c.smtp.Extension(extension)
	return offered
}

// maxSize is zero if the server names no limit.
func (c *conn) maxSize() int {
	_, text := c.smtp.Extension("SIZE")
	size, _ := strconv.Atoi(text)
	return max(size, 0)
}

// command stands in for the library's Mail, which asks for SMTPUTF8 whether or
// not it is needed, and so can bounce at a later hop.
func (c *conn) command(expect int, line string) error {
	if err := c.smtp.Text.PrintfLine("%s", line); err != nil {
		return err
	}
	_, _, err := c.smtp.Text.ReadResponse(expect)
	return err
}

func (c *conn) begin(from string, utf8 bool) error {
	line := "MAIL FROM:<" + from + ">"
	if utf8 {
		line += " SMTPUTF8"
	}
	return at(stageSender, c.command(2, line))
}

func (c *conn) finish(to string, content []byte) (reply string, err error) {
	if err := c.command(2, "RCPT TO:<"+to+">"); err != nil {
		return "", at(stageRcpt, err)
	}
	if err := c.command(354, "DATA"); err != nil {
		return "", at(stageData, err)
	}
	body := c.smtp.Text.DotWriter()
	if _, err := body.Write(content); err != nil {
		return "", at(stageData, err)
	}
	if err := body.Close(); err != nil {
		return "", at(stageEnd, err)
	}
	_, reply, err = c.smtp.Text.ReadResponse(2)
	return reply, at(stageEnd, err)
}

// reset readies the connection for another message after a refusal.
func (c *conn) reset() error {
	_ = c.socket.SetDeadline(time.Now().Add(courtesyTimeout))
	return errors.Join(c.command(2, "RSET"), c.socket.SetDeadline(time.Time{}))
}

func (c *conn) quit() {
	_ = c.socket.SetDeadline(time.Now().Add(courtesyTimeout))
	_ = c.command(2, "QUIT")
	_ = c.socket.Close()
}
