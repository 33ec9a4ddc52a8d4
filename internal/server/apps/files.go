package apps

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/config"
	"github.com/pushrelay/pushrelay/internal/textfile"
)

const maxFileSize = 4 << 20

type digest = [sha256.Size]byte

// snapshot holds the digests of files by path. What is no readable file has the
// zero digest; a key given as content is such a path, so paths are never logged.
type snapshot map[string]digest

// watchedFiles is taken before the channels read the files, so that a change in
// between shows up as one more reload and is not missed.
func watchedFiles(cfg config.Config, kinds []channel.Kind) snapshot {
	files := snapshot{cfg.CAFile: {}}
	for _, app := range cfg.Apps {
		for _, kind := range kinds {
			for _, setting := range kind.Settings {
				if setting.MayBePath {
					files[app.Channels[kind.Provider].Values.Text[setting.Key]] = digest{}
				}
			}
		}
	}
	delete(files, "")
	files = files.again()
	if info, err := os.Stat(cfg.File); err != nil && cfg.File != "" || err == nil && info.Mode().IsRegular() {
		files[cfg.File] = cfg.FileSum
	}
	return files
}

// again reads the same paths anew. Content is compared, and not times or
// events, so that it makes no difference how a file was replaced.
func (s snapshot) again() snapshot {
	now := make(snapshot, len(s))
	for path := range s {
		now[path] = digest{}
		if content, err := readRegular(path); err == nil {
			now[path] = sha256.Sum256(content)
		}
	}
	return now
}

// inputsOf digests all that opening a channel depends on.
func (s snapshot) inputsOf(cfg config.Config, kind channel.Kind, settings config.Channel) digest {
	inputs := fmt.Appendf(nil, "%x %v %t", s[cfg.CAFile], cfg.NetworksOf(settings), cfg.FailOversize)
	for _, setting := range kind.Settings {
		text := settings.Values.Text[setting.Key]
		inputs = fmt.Appendf(inputs, " %q", text)
		if setting.MayBePath {
			inputs = fmt.Appendf(inputs, " %x", s[text])
		}
	}
	return sha256.Sum256(inputs)
}

// readRegular leaves pipes alone: reading one would block, or take its content
// from the channel that it is meant for.
func readRegular(path string) ([]byte, error) {
	info, err := os.Stat(path)
	switch {
	case err != nil:
		return nil, err
	case !info.Mode().IsRegular():
		return nil, errors.New("not a regular file")
	case info.Size() > maxFileSize:
		return nil, errors.New("larger than 4 MiB")
	}
	return os.ReadFile(path)
}

// newEnv returns a usable Env even with an error, which concerns the roots alone.
func newEnv(cfg config.Config) (channel.Env, error) {
	env := channel.Env{FailOversize: cfg.FailOversize}
	if cfg.CAFile == "" {
		return env, nil
	}
	roots, err := loadRoots(cfg.CAFile)
	if err != nil {
		return env, fmt.Errorf("%s: %w: give the path of a PEM file with the certificates to trust", cfg.Name("ca_file"), err)
	}
	env.RootCAs = roots
	return env, nil
}

func loadRoots(path string) (*x509.CertPool, error) {
	if strings.Contains(path, "-----BEGIN") {
		return nil, errors.New("it holds PEM text")
	}
	content, err := readRegular(path)
	if err != nil {
		return nil, err
	}
	roots, err := x509.SystemCertPool()
	if err != nil {
		roots = x509.NewCertPool()
	}
	if certificate, err := x509.ParseCertificate(content); err == nil {
		roots.AddCert(certificate) // DER, as Windows and the macOS keychain export it.
		return roots, nil
	}
	// Joined files each bring their byte-order mark, which would hide a certificate.
	if !roots.AppendCertsFromPEM(bytes.ReplaceAll(textfile.Decode(content), []byte("\uFEFF"), nil)) {
		return nil, fmt.Errorf("%s has no certificate", path)
	}
	return roots, nil
}
