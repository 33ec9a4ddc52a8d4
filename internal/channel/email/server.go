package email

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"strings"

	"github.com/pushrelay/pushrelay/internal/transport/netguard"
)

// security says how a connection gets TLS.
type security int

const (
	startTLSRequired security = iota
	startTLSIfOffered
	implicitTLS
	noTLS
)

var (
	securities = map[string]security{"required": startTLSRequired, "optional": startTLSIfOffered, "off": noTLS}
	heloName   = regexp.MustCompile(`^([A-Za-z0-9.-]{1,253}|\[[0-9A-Fa-fIPv:.]+\])$`)
)

// server is the url setting, read.
type server struct {
	host, port     string
	user, password string
	security       security
	helo           string
	connections    int
	roots          *x509.CertPool
}

func (s server) address() string { return net.JoinHostPort(s.host, s.port) }

// parseServer takes the login apart itself, because generated passwords have
// symbols that people do not percent-encode. Its errors quote nothing.
func parseServer(text string) (server, error) {
	scheme, rest, _ := strings.Cut(text, "://")
	if scheme = strings.ToLower(scheme); scheme != "smtp" && scheme != "smtps" {
		return server{}, errors.New("it does not start with smtp:// or smtps://")
	}
	s := server{connections: defaultConnections}
	if at := strings.LastIndexByte(rest, '@'); at >= 0 {
		user, password, _ := strings.Cut(rest[:at], ":")
		s.user, s.password, rest = unescape(user), unescape(password), rest[at+1:]
		if s.user == "" || s.password == "" {
			return server{}, errors.New("its login lacks the user or the password")
		}
	}
	parsed, err := url.Parse("smtp://" + rest)
	if err != nil || parsed.Hostname() == "" || strings.Trim(parsed.Path, "/") != "" || parsed.Fragment != "" {
		return server{}, errors.New("its host and port cannot be read")
	}
	s.host, s.port = strings.ToLower(parsed.Hostname()), cmp.Or(parsed.Port(), "587")
	switch {
	case scheme == "smtps", s.port == "465":
		s.security, s.port = implicitTLS, cmp.Or(parsed.Port(), "465")
	case netguard.IsLoopback(s.host):
		s.security = startTLSIfOffered
	}
	if port, err := strconv.ParseUint(s.port, 10, 16); err != nil || port == 0 {
		return server{}, errors.New("its port is outside 1 to 65535")
	}
	if s.helo, _ = os.Hostname(); !heloName.MatchString(s.helo) {
		s.helo = "localhost"
	}
	return s, s.applyOptions(parsed.RawQuery)
}

func (s *server) applyOptions(query string) error {
	options, err := url.ParseQuery(query)
	if err != nil {
		return errors.New("its options cannot be read")
	}
	for name := range options {
		value := options.Get(name)
		chosen, known := securities[strings.ToLower(value)]
		switch {
		case name == "helo" && heloName.MatchString(value):
			s.helo = value
		case name == "connections":
			if s.connections, err = strconv.Atoi(value); err != nil || s.connections < 1 || s.connections > maxConnections {
				return fmt.Errorf("its connections option is not a number from 1 to %d", maxConnections)
			}
		case name != "starttls" || !known:
			return errors.New("it has an option other than starttls=required, starttls=optional, starttls=off, connections=<number> and helo=<host name>")
		case s.security == implicitTLS:
			return errors.New("it has starttls, but smtps and port 465 use TLS from the start")
		default:
			s.security = chosen
		}
	}
	return nil
}

// unescape leaves text alone whose % signs are not all escapes.
func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}
