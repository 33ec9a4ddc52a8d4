package email

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"io"
	"log"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

const simulatedUser = "pushrelay"

func simulate(env channel.SimulationEnv) (*channel.Simulation, error) {
	var password string
	_, err := simserver.KeepFile(env.Dir, "smtp-password.txt", func(old []byte) ([]byte, error) {
		password = cmp.Or(strings.TrimSpace(string(old)), rand.Text())
		return []byte(password + "\n"), nil
	})
	if err != nil {
		return nil, fmt.Errorf("keep the email simulator's password: %w", err)
	}
	listener, err := net.Listen("tcp", cmp.Or(env.Addr, "127.0.0.1:0"))
	if err != nil {
		return nil, fmt.Errorf("%w: choose another address", err)
	}
	address := *listener.Addr().(*net.TCPAddr)
	if address.IP.IsUnspecified() {
		address.IP = net.IPv4(127, 0, 0, 1)
	}
	var lastThrottled atomic.Int64
	server := newSMTPServer(env.Certificate, func() smtp.Session {
		return &hostedSession{session: session{password: password, arrived: env.Arrived}, lastThrottled: &lastThrottled}
	})
	return &channel.Simulation{
		Settings: map[string]string{
			urlSetting:  fmt.Sprintf("smtp://%s:%s@%s?starttls=required", simulatedUser, password, &address),
			fromSetting: "pushrelay <dev@example.com>",
		},
		Platform: string(outbox.PlatformEmail), Token: "user@example.com", Close: serve(server, listener),
	}, nil
}

// newSMTPServer offers a login only after STARTTLS.
func newSMTPServer(certificate tls.Certificate, newSession func() smtp.Session) *smtp.Server {
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return newSession(), nil }))
	server.Domain = "localhost"
	server.TLSConfig = &tls.Config{Certificates: []tls.Certificate{certificate}}
	server.EnableSMTPUTF8 = true
	server.MaxRecipients, server.MaxLineLength, server.MaxMessageBytes = 1, 1000, 4<<20
	server.ReadTimeout, server.WriteTimeout = 5*time.Minute, time.Minute
	server.ErrorLog = log.New(io.Discard, "", 0)
	return server
}

func serve(server *smtp.Server, listener net.Listener) (stop func()) {
	served := make(chan struct{})
	go func() {
		defer close(served)
		_ = server.Serve(listener)
	}()
	return func() {
		_ = server.Close()
		_ = listener.Close() // Serve may not have registered it yet.
		<-served
	}
}

// session takes mail for any mailbox but those named "unknown".
type session struct {
	password string
	arrived  func(channel.Arrival)
	loggedIn bool
	to       string
	// messageID is that of the last message.
	messageID string
}

func (s *session) AuthMechanisms() []string { return []string{sasl.Plain} }

func (s *session) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, user, password string) error {
		if s.loggedIn = user == simulatedUser && password == s.password; !s.loggedIn {
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}

func (s *session) Mail(string, *smtp.MailOptions) error {
	if !s.loggedIn {
		return &smtp.SMTPError{Code: 530, EnhancedCode: smtp.EnhancedCode{5, 7, 0}, Message: "Authentication required"}
	}
	return nil
}

func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error {
	if strings.HasPrefix(to, "unknown@") {
		return &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}, Message: "<" + to + ">: no such user"}
	}
	s.to = to
	return nil
}

func (s *session) Data(r io.Reader) error {
	content, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	received, err := readReceived(string(content))
	if err != nil {
		return &smtp.SMTPError{Code: 554, EnhancedCode: smtp.EnhancedCode{5, 6, 0}, Message: oneLine(err.Error())}
	}
	s.messageID = received.header.Get("Message-ID")
	if s.arrived != nil {
		id, _, _ := strings.Cut(strings.TrimPrefix(s.messageID, "<"), "@")
		s.arrived(channel.Arrival{
			Provider: string(provider), ID: id, Address: s.to,
			Title: received.subject, Body: cmp.Or(received.text, received.html), Content: string(content),
		})
	}
	return nil
}

func (s *session) Reset() { s.to = "" }

func (s *session) Logout() error { return nil }

// hostedSession adds the rules of a hosted service, which named mailboxes bring out.
type hostedSession struct {
	session
	from string
	// lastThrottled is the second in which "throttled" last got a message.
	lastThrottled *atomic.Int64
}

func (s *hostedSession) Mail(from string, options *smtp.MailOptions) error {
	s.from = from
	return s.session.Mail(from, options)
}

func (s *hostedSession) Rcpt(to string, options *smtp.RcptOptions) error {
	if strings.HasPrefix(to, "norelay@") {
		return &smtp.SMTPError{Code: 554, EnhancedCode: smtp.EnhancedCode{5, 7, 1}, Message: "<" + to + ">: Relay access denied"}
	}
	return s.session.Rcpt(to, options)
}

func (s *hostedSession) Data(r io.Reader) error {
	switch now := time.Now().Unix(); {
	case strings.HasPrefix(s.from, "unverified@"):
		return &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 7, 60}, Message: "Client does not have permissions to send as this sender"}
	case strings.HasPrefix(s.to, "quota@"):
		return &smtp.SMTPError{Code: 454, EnhancedCode: smtp.NoEnhancedCode, Message: "Throttling failure: Daily message quota exceeded"}
	case strings.HasPrefix(s.to, "throttled@") && s.lastThrottled.Swap(now) == now:
		return &smtp.SMTPError{Code: 454, EnhancedCode: smtp.NoEnhancedCode, Message: "Throttling failure: Maximum sending rate exceeded"}
	}
	if err := s.session.Data(r); err != nil {
		return err
	}
	// The library takes a reply of one's own only as an error. This form is Microsoft 365's.
	return &smtp.SMTPError{Code: 250, EnhancedCode: smtp.EnhancedCode{2, 0, 0}, Message: "OK " + s.messageID + " [Hostname=localhost]"}
}
