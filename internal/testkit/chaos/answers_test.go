//go:build unix

package chaos

import (
	"net/http"
	"time"

	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/fcm/fcmtest"
)

// latency keeps pushes in flight for a moment.
const latency = 30 * time.Millisecond

func healthyAPNs(r apnstest.Request) apnstest.Reply {
	if isDead(r.Token) {
		return apnstest.Reply{Delay: latency, Status: http.StatusGone, Reason: "Unregistered"}
	}
	return apnstest.Reply{Delay: latency}
}

func healthyFCM(r fcmtest.Request) fcmtest.Reply {
	if isDead(r.Token) {
		return fcmtest.Reply{Delay: latency, Status: http.StatusNotFound, ErrorCode: "UNREGISTERED"}
	}
	return fcmtest.Reply{Delay: latency}
}

// healthy has both providers refuse only dead tokens.
func (w *world) healthy() {
	w.apns.Script(healthyAPNs)
	w.fcm.Script(healthyFCM)
}

func (w *world) answerAll(apns apnstest.Reply, fcm fcmtest.Reply) {
	w.apns.Script(func(apnstest.Request) apnstest.Reply { return apns })
	w.fcm.Script(func(fcmtest.Request) fcmtest.Reply { return fcm })
}

// stall has both providers hold their answers until release is called.
func (w *world) stall() (release func()) {
	stalled := make(chan struct{})
	w.apns.Script(func(r apnstest.Request) apnstest.Reply {
		reply := healthyAPNs(r)
		reply.Delay, reply.Stall = 0, stalled
		return reply
	})
	w.fcm.Script(func(r fcmtest.Request) fcmtest.Reply {
		reply := healthyFCM(r)
		reply.Delay, reply.Stall = 0, stalled
		return reply
	})
	return func() { close(stalled) }
}
