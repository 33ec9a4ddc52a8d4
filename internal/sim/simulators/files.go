package simulators

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/internal/sim/simtls"
)

const (
	fileName = "pushrelay.yaml"
	fileMark = "# Written by pushrelay simulate"
)

// checkFileIsOurs protects a real config file that has the same name.
func checkFileIsOurs(dir string) error {
	path := filepath.Join(dir, fileName)
	if content, err := os.ReadFile(path); err == nil && !bytes.HasPrefix(content, []byte(fileMark)) {
		return fmt.Errorf("%s is not the simulators' own, and would be overwritten: choose another folder", path)
	}
	return nil
}

// writeFile names the credentials by relative paths, so that a container may
// mount the folder anywhere.
func writeFile(dir string, settings []Setting) (string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	var text bytes.Buffer
	text.WriteString(fileMark + " at each start. Pushes sent with it reach no device.\n")
	lastBlock := ""
	for _, s := range settings {
		key := s.Key
		if block, rest, nested := strings.Cut(key, "."); nested {
			if block != lastBlock {
				fmt.Fprintf(&text, "%s:\n", block)
			}
			lastBlock, key = block, "  "+rest
		}
		value := s.Value
		if filepath.Dir(value) == dir {
			value = "./" + filepath.Base(value)
		}
		fmt.Fprintf(&text, "%s: %q\n", key, value)
	}
	return simserver.KeepFile(dir, fileName, func([]byte) ([]byte, error) { return text.Bytes(), nil })
}

// keepCertificate uses the last certificate again while it suits the host, so
// that a running relay goes on trusting it.
func keepCertificate(dir, host string) (certificate tls.Certificate, caFile string, err error) {
	const margin = 30 * 24 * time.Hour
	_, err = simserver.KeepFile(dir, "simulator-tls.pem", func(old []byte) (_ []byte, err error) {
		certificate, err = tls.X509KeyPair(old, old)
		if err == nil && certificate.Leaf.VerifyHostname(host) == nil && time.Until(certificate.Leaf.NotAfter) > margin {
			return old, nil
		}
		if certificate, err = simtls.New(host); err != nil {
			return nil, err
		}
		key, err := x509.MarshalPKCS8PrivateKey(certificate.PrivateKey)
		return append(simtls.PEM(certificate), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), err
	})
	if err == nil {
		caFile, err = simserver.KeepFile(dir, "simulator-ca.pem", func([]byte) ([]byte, error) { return simtls.PEM(certificate), nil })
	}
	if err != nil {
		return certificate, "", fmt.Errorf("keep the simulators' certificate: %w", err)
	}
	return certificate, caFile, nil
}
