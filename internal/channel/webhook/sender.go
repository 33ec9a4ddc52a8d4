package webhook

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/channel/verdict"
	"github.com/pushrelay/pushrelay/internal/transport/httppost"
	"github.com/pushrelay/pushrelay/outbox"
)

type sender struct {
	keys [][]byte
	http *httppost.Client
}

func (s *sender) Send(ctx context.Context, m outbox.Message) (outbox.Result, error) {
	target, err := httppost.ParseURL(m.DeviceToken)
	if err != nil {
		return verdict.Refuse(provider, verdict.Errorf(outbox.CodeInvalidToken, "device_token %w", err)), nil
	}
	if strings.HasSuffix("."+strings.TrimSuffix(target.Hostname(), "."), ".invalid") {
		return outbox.Result{
			Fault: outbox.FaultDevice, Code: outbox.CodeInvalidToken, Unsent: true,
			Reason: string(provider) + ": the URL's host ends in .invalid, which never exists: register the receiver's real URL",
		}, nil
	}
	body, err := bodyOf(m)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	header, err := headersOf(m, target.User)
	if err != nil {
		return verdict.Refuse(provider, err), nil
	}
	s.sign(header, m.ID, time.Now(), body)

	answer, err := s.http.Post(ctx, target, header, body)
	if err != nil {
		return httppost.Failed(provider, err)
	}
	result := answer.Verdict(provider)
	switch answer.Status {
	case http.StatusGone:
		result.Fault, result.Code = outbox.FaultDevice, outbox.CodeUnregistered
		result.Reason += ": the receiver wants no more"
	case http.StatusUnauthorized, http.StatusForbidden:
		result.Reason += ": check that the receiver has the signing secret, and the row the headers that it asks for"
	case http.StatusNotFound, http.StatusMethodNotAllowed:
		result.Reason += ": check the URL"
	}
	return result, nil
}

func (s *sender) Reconnect(m outbox.Message) {
	if target, err := httppost.ParseURL(m.DeviceToken); err == nil {
		s.http.Reconnect(target)
	}
}

func (s *sender) sign(header http.Header, id string, now time.Time, body []byte) {
	timestamp := strconv.FormatInt(now.Unix(), 10)
	signatures := make([]string, len(s.keys))
	for i, key := range s.keys {
		mac := hmac.New(sha256.New, key)
		mac.Write([]byte(id + "." + timestamp + "."))
		mac.Write(body)
		signatures[i] = "v1," + base64.StdEncoding.EncodeToString(mac.Sum(nil))
	}
	header.Set("Webhook-Id", id)
	header.Set("Webhook-Timestamp", timestamp)
	header.Set("Webhook-Signature", strings.Join(signatures, " "))
}
