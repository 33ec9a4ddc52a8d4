package apnstest

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"slices"
	"strings"

	"github.com/google/uuid"

	"github.com/pushrelay/pushrelay/internal/sim/simserver"
	"github.com/pushrelay/pushrelay/outbox"
)

const maxChannels = 10000

type channelName struct {
	environment  outbox.Environment
	bundleID, id string
}

type channel struct {
	PushType      string `json:"push-type"`
	StoragePolicy *int   `json:"message-storage-policy"`
}

func (s *Server) checkBroadcast(sender *Key, bundleID string, request *Request) *refusal {
	s.mu.RLock()
	defer s.mu.RUnlock()
	found, refused := s.channel(channelName{request.Environment, bundleID, request.ChannelID})
	expiration := request.Header.Get("Apns-Expiration")
	switch {
	case !sender.covers(bundleID):
		return forbidden("TopicMismatch")
	case refused != nil:
		return refused
	case request.PushType != "liveactivity":
		return bad("InvalidPushType")
	case request.Header.Get("Apns-Priority") == "":
		return bad("BadPriority")
	case expiration == "", expiration != "0" && *found.StoragePolicy == 0:
		return bad("BadExpirationDate")
	}
	return nil
}

// channel needs mu held.
func (s *Server) channel(name channelName) (channel, *refusal) {
	found, exists := s.channels[name]
	switch _, err := base64.StdEncoding.DecodeString(name.id); {
	case name.id == "":
		return channel{}, bad("MissingChannelId")
	case err != nil:
		return channel{}, bad("BadChannelId")
	case !exists:
		return channel{}, bad("ChannelNotRegistered")
	}
	return found, nil
}

// manage serves the requests about channels, which are neither recorded nor scripted.
func (s *Server) manage(w http.ResponseWriter, r *http.Request, path string, request Request) {
	bundleID, resource, _ := strings.Cut(path, "/")
	var answer simserver.Answer
	sender, refused := s.authenticate(r, request.Environment)
	switch {
	case refused != nil:
	case !sender.covers(bundleID):
		refused = forbidden("TopicMismatch")
	default:
		name := channelName{request.Environment, bundleID, request.ChannelID}
		answer, refused = s.applyToChannels(r.Method+" "+resource, name, request.Payload, w.Header())
	}
	if refused != nil {
		answer = simserver.Answer{Status: refused.status, Body: refused.body(request.Time)}
	}
	answer.Send(w, r)
}

func (s *Server) applyToChannels(call string, name channelName, body []byte, header http.Header) (simserver.Answer, *refusal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch call {
	case "POST channels":
		var created channel
		if json.Unmarshal(body, &created) != nil || created.PushType != "LiveActivity" ||
			created.StoragePolicy == nil || *created.StoragePolicy != 0 && *created.StoragePolicy != 1 {
			return simserver.Answer{}, bad("BadRequestPayload")
		}
		if len(s.channels) >= maxChannels {
			return simserver.Answer{}, bad("CannotCreateChannelConfig")
		}
		id := uuid.New()
		name.id = base64.StdEncoding.EncodeToString(id[:])
		s.channels[name] = created
		header.Set("Apns-Channel-Id", name.id)
		return simserver.Answer{Status: http.StatusCreated}, nil
	case "GET channels":
		found, refused := s.channel(name)
		return simserver.Answer{Status: http.StatusOK, Body: must(json.Marshal(found))}, refused
	case "DELETE channels":
		_, refused := s.channel(name)
		delete(s.channels, name)
		return simserver.Answer{Status: http.StatusNoContent}, refused
	case "GET all-channels":
		ids := []string{}
		for other := range s.channels {
			if other.environment == name.environment && other.bundleID == name.bundleID {
				ids = append(ids, other.id)
			}
		}
		slices.Sort(ids)
		return simserver.Answer{Status: http.StatusOK, Body: must(json.Marshal(map[string][]string{"channels": ids}))}, nil
	}
	return simserver.Answer{}, &refusal{http.StatusNotFound, "BadPath"}
}
