package email

import (
	"crypto/tls"
	"io"
	"net"
	"sync/atomic"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/testkit/channeltest"
	"github.com/pushrelay/pushrelay/outbox"
)

const (
	testPassword = "s3cret/pass+w@rd"
	recipient    = "ada.lovelace@example.com"
)

var hello = outbox.Message{ID: channeltest.ID, DeviceToken: recipient, Title: "Hello"}

// scripted is the simulator's server with a say at each stage.
type scripted struct {
	// answer may refuse, stall or drop the connection. Nil accepts all.
	answer func(stage, *smtp.Conn) error
	// adjust changes the server before it starts.
	adjust      func(*smtp.Server)
	implicitTLS bool
	onlyLogin   bool

	address                string
	connections, delivered atomic.Int32
	stop                   func()
}

type countingListener struct {
	net.Listener
	accepted *atomic.Int32
}

func (l countingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil {
		l.accepted.Add(1)
	}
	return conn, err
}

func (s *scripted) start(t *testing.T) *scripted {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s.address, listener = listener.Addr().String(), countingListener{listener, &s.connections}
	server := newSMTPServer(channeltest.Certificate(), nil)
	server.Backend = smtp.BackendFunc(func(c *smtp.Conn) (smtp.Session, error) {
		session := &scriptedSession{session{password: testPassword}, s, c}
		return session, session.ask(stageConnect)
	})
	if s.implicitTLS {
		listener = tls.NewListener(listener, server.TLSConfig)
	}
	if s.adjust != nil {
		s.adjust(server)
	}
	s.stop = serve(server, listener)
	t.Cleanup(s.stop)
	return s
}

func (s *scripted) url(scheme, options string) string {
	return scheme + "://" + simulatedUser + ":" + testPassword + "@" + s.address + options
}

func (s *scripted) open(t *testing.T) *channel.Channel { return openURL(t, s.url("smtp", "")) }

func openURL(t *testing.T, url string) *channel.Channel {
	t.Helper()
	return channeltest.Open(t, Kind, map[string]string{urlSetting: url, fromSetting: "shop@example.org"}, channeltest.Env())
}

type scriptedSession struct {
	session
	script *scripted
	conn   *smtp.Conn
}

func (s *scriptedSession) ask(stage stage) error {
	if s.script.answer == nil {
		return nil
	}
	return s.script.answer(stage, s.conn)
}

func (s *scriptedSession) AuthMechanisms() []string {
	if s.script.onlyLogin {
		return []string{sasl.Login}
	}
	return s.session.AuthMechanisms()
}

func (s *scriptedSession) Auth(mechanism string) (sasl.Server, error) {
	if err := s.ask(stageLogin); err != nil {
		return nil, err
	}
	if mechanism == sasl.Login {
		return &loginServer{session: &s.session}, nil
	}
	return s.session.Auth(mechanism)
}

func (s *scriptedSession) Mail(from string, options *smtp.MailOptions) error {
	if err := s.ask(stageSender); err != nil {
		return err
	}
	return s.session.Mail(from, options)
}

func (s *scriptedSession) Rcpt(string, *smtp.RcptOptions) error { return s.ask(stageRcpt) }

func (s *scriptedSession) Data(r io.Reader) error {
	if err := s.session.Data(r); err != nil {
		return err
	}
	s.script.delivered.Add(1)
	return s.ask(stageEnd)
}

// loginServer is the LOGIN mechanism, the only one that Microsoft 365 offers for passwords.
type loginServer struct {
	session *session
	answers []string
}

func (l *loginServer) Next(response []byte) (challenge []byte, done bool, err error) {
	if l.answers = append(l.answers, string(response)); len(l.answers) < 3 {
		return []byte([]string{"Username:", "Password:"}[len(l.answers)-1]), false, nil
	}
	l.session.loggedIn = l.answers[1] == simulatedUser && l.answers[2] == testPassword
	return nil, true, nil
}
