package apns

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/payload"
)

var (
	oidUserID = asn1.ObjectIdentifier{0, 9, 2342, 19200300, 100, 1, 1}
	oidTopics = asn1.ObjectIdentifier{1, 2, 840, 113635, 100, 6, 3, 6}
)

// identity is what a client certificate says about itself.
type identity struct {
	// userID is the topic of MDM pushes. In other certificates it is the bundle
	// id, with a suffix in those for VoIP.
	userID  string
	teamID  string
	topics  []string
	expires time.Time
}

func readIdentity(certificate *tls.Certificate) (identity, error) {
	if len(certificate.Certificate) == 0 || certificate.PrivateKey == nil {
		return identity{}, errors.New("it lacks the certificate or its private key")
	}
	leaf, err := x509.ParseCertificate(certificate.Certificate[0])
	if err != nil {
		return identity{}, err
	}
	id := identity{expires: leaf.NotAfter, teamID: strings.Join(leaf.Subject.OrganizationalUnit, " ")}
	for _, name := range leaf.Subject.Names {
		if name.Type.Equal(oidUserID) {
			id.userID, _ = name.Value.(string)
		}
	}
	for _, extension := range leaf.Extensions {
		if extension.Id.Equal(oidTopics) {
			id.topics = readTopics(extension.Value)
		}
	}
	return id, nil
}

// readTopics reads a sequence in which each topic is followed by a list of its uses.
func readTopics(der []byte) (topics []string) {
	var items []asn1.RawValue
	if _, err := asn1.Unmarshal(der, &items); err != nil {
		return nil
	}
	for _, item := range items {
		if !item.IsCompound {
			topics = append(topics, string(item.Bytes))
		}
	}
	return topics
}

// bundleID returns the configured bundle id if the certificate covers it, and
// otherwise the certificate's own.
func (id identity) bundleID(configured string) (string, error) {
	own := id.userID
	if len(id.topics) > 0 {
		own = slices.MinFunc(id.topics, func(a, b string) int { return cmp.Compare(len(a), len(b)) })
	}
	covers := func(topic string) bool { return topic == configured || strings.HasPrefix(topic, configured+".") }
	switch {
	case configured == "" && !payload.AppleTopic.MatchString(own):
		return "", errors.New("it is missing, and the certificate names no topic: check that it is a push certificate, or give the bundle id")
	case configured == "":
		return own, nil
	case len(id.topics) > 0 && !slices.ContainsFunc(id.topics, covers):
		return "", fmt.Errorf("the certificate is for another app, %.100q: leave the bundle id out, or give that app's certificate", own)
	}
	return configured, nil
}
