package apns_test

import (
	"context"
	"fmt"
	"log"
	"strings"
	"testing"
	"time"

	"github.com/pushrelay/pushrelay/apns"
	"github.com/pushrelay/pushrelay/apns/apnstest"
	"github.com/pushrelay/pushrelay/outbox"
)

func Example() {
	server, err := apnstest.Start(apnstest.Config{})
	if err != nil {
		log.Fatal(err)
	}
	client, err := apns.New(server.ClientConfig())
	if err != nil {
		log.Fatal(err)
	}
	payload, err := apns.Payload{Alert: apns.Alert{Title: "Fish & chips"}, Badge: new(0)}.JSON()
	if err != nil {
		log.Fatal(err)
	}
	defer server.Close()
	defer client.Close()

	result, err := client.Send(context.Background(), outbox.Message{DeviceToken: apnstest.Token, Payload: payload})
	fmt.Println(result.Fault == outbox.FaultNone, err, string(server.Requests()[0].Payload))
	// Output: true <nil> {"aps":{"alert":{"title":"Fish & chips"},"badge":0}}
}

func TestPayloadBuilder(t *testing.T) {
	at := time.Unix(1700000000, 0)
	for want, p := range map[string]apns.Payload{
		`{"aps":{"content-available":1},"id":9007199254740993}`: {ContentAvailable: true, Custom: map[string]any{"id": 9007199254740993}},
		`{"aps":{"alert":{"loc-key":"K","loc-args":["a"]},"category":"c","filter-criteria":"f","interruption-level":"critical",` +
			`"mutable-content":1,"new":true,"relevance-score":0,"sound":{"critical":1,"name":"default","volume":0.5},` +
			`"target-content-id":"w","thread-id":"t","url-args":[]}}`: {
			Alert: apns.Alert{LocKey: "K", LocArgs: []string{"a"}}, Category: "c", FilterCriteria: "f", InterruptionLevel: apns.Critical,
			MutableContent: true, ExtraAPS: map[string]any{"new": true}, RelevanceScore: new(0.0),
			CriticalSound: &apns.CriticalSound{Volume: new(0.5)}, TargetContentID: "w", ThreadID: "t", URLArgs: []string{},
		},
		`{"aps":{"alert":{"title":"Kick-off"},"attributes":{},"attributes-type":"Match","content-state":{"goals":0},"event":"start","input-push-token":1,` +
			`"stale-date":1700000060,"timestamp":1700000000}}`: {Alert: apns.Alert{Title: "Kick-off"}, LiveActivity: &apns.LiveActivity{
			Event: apns.EventStart, Timestamp: at, StaleDate: at.Add(time.Minute), ContentState: map[string]int{"goals": 0},
			AttributesType: "Match", Attributes: struct{}{}, InputPushToken: true,
		}},
	} {
		if got, err := p.JSON(); err != nil || string(got) != want {
			t.Errorf("got %s, %v\nwant %s", got, err, want)
		}
	}
	for want, p := range map[string]apns.Payload{
		"aps.badge":         {Badge: new(-1)},
		"aps.content-state": {LiveActivity: &apns.LiveActivity{Event: apns.EventUpdate}},
		"ExtraAPS":          {Custom: map[string]any{"aps": 1}},
	} {
		if _, err := p.JSON(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error about %s", err, want)
		}
	}
}
