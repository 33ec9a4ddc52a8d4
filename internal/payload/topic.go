package payload

import (
	"crypto/sha256"
	"encoding/base64"
	"regexp"
)

// maxWebTopic is the length of the longest Topic header of Web Push.
const maxWebTopic = 32

var webTopicAlphabet = regexp.MustCompile(`^[A-Za-z0-9_-]*$`)

// isWebTopic reports whether RFC 8030 allows text as a Topic header.
func isWebTopic(text string) bool {
	return len(text) <= maxWebTopic && webTopicAlphabet.MatchString(text)
}

// WebTopic returns the Topic header for a collapse key, hashed if a push service
// would refuse it. Apple's decodes it as base64, which is never 4n+1 long.
func WebTopic(key string) string {
	if key == "" || len(key)%4 != 1 && isWebTopic(key) {
		return key
	}
	sum := sha256.Sum256([]byte(key))
	return base64.RawURLEncoding.EncodeToString(sum[:])[:maxWebTopic]
}
