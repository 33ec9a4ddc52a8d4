package apns

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/pushrelay/pushrelay/internal/payload"
)

// Payload builds the JSON for [outbox.Message.Payload]. A zero field is left out.
type Payload struct {
	Alert Alert
	// Badge is left as it is on the device if nil. new(0) clears it.
	Badge *int
	// Sound is a file in the app, or "default". CriticalSound replaces it.
	Sound         string
	CriticalSound *CriticalSound

	// ContentAvailable wakes the app. Without an alert, a badge or a sound, it
	// makes a background push.
	ContentAvailable bool
	// MutableContent runs the app's notification service extension.
	MutableContent bool
	// ContentChanged reloads the app's widgets or controls.
	ContentChanged bool

	ThreadID          string
	Category          string
	TargetContentID   string
	FilterCriteria    string
	InterruptionLevel InterruptionLevel
	// RelevanceScore is from 0 to 1, or any number for a Live Activity.
	RelevanceScore *float64
	// URLArgs fill the URL of a Safari push.
	URLArgs []string

	LiveActivity *LiveActivity

	// ExtraAPS goes inside aps, for keys that have no field here.
	ExtraAPS map[string]any
	// Custom goes beside aps.
	Custom map[string]any
}

// Alert is the text of a notification. A LocKey names a string in the app, and
// its LocArgs fill that string's placeholders.
type Alert struct {
	Title           string   `json:"title,omitempty"`
	Subtitle        string   `json:"subtitle,omitempty"`
	Body            string   `json:"body,omitempty"`
	LaunchImage     string   `json:"launch-image,omitempty"`
	TitleLocKey     string   `json:"title-loc-key,omitempty"`
	TitleLocArgs    []string `json:"title-loc-args,omitempty"`
	SubtitleLocKey  string   `json:"subtitle-loc-key,omitempty"`
	SubtitleLocArgs []string `json:"subtitle-loc-args,omitempty"`
	LocKey          string   `json:"loc-key,omitempty"`
	LocArgs         []string `json:"loc-args,omitempty"`
	ActionLocKey    string   `json:"action-loc-key,omitempty"`
	// Sound is for a Live Activity, whose alert carries its own.
	Sound string `json:"sound,omitempty"`
}

// CriticalSound plays on a muted device too. It needs an entitlement from Apple.
type CriticalSound struct {
	// Name defaults to "default".
	Name string
	// Volume is from 0 to 1. Nil is the device's default.
	Volume *float64
}

// InterruptionLevel says how urgently a notification is shown.
type InterruptionLevel string

// The interruption levels.
const (
	Passive       InterruptionLevel = "passive"
	Active        InterruptionLevel = "active"
	TimeSensitive InterruptionLevel = "time-sensitive"
	Critical      InterruptionLevel = "critical"
)

// Event is what a push does to a Live Activity.
type Event string

// The events.
const (
	EventStart  Event = "start"
	EventUpdate Event = "update"
	EventEnd    Event = "end"
)

// LiveActivity starts, updates or ends one.
type LiveActivity struct {
	Event Event
	// Timestamp orders the updates. It defaults to now.
	Timestamp time.Time
	// ContentState must marshal to an object. Only EventEnd may leave it out.
	ContentState any
	// AttributesType and Attributes are required by EventStart, as is the payload's Alert.
	AttributesType string
	Attributes     any
	StaleDate      time.Time
	DismissalDate  time.Time
	// InputPushChannel subscribes a started activity to a broadcast channel, and
	// InputPushToken asks for a token to update it with.
	InputPushChannel string
	InputPushToken   bool
}

// JSON returns the payload, or an error that names a key that is wrong or
// missing. Its size is checked when it is sent.
func (p Payload) JSON() (json.RawMessage, error) {
	body, err := p.build()
	if err != nil {
		return nil, fmt.Errorf("apns: build a payload: %w", err)
	}
	return json.RawMessage(body), nil
}

// MarshalJSON is [Payload.JSON].
func (p Payload) MarshalJSON() ([]byte, error) { return p.JSON() }

func (p Payload) build() (payload.JSON, error) {
	if _, taken := p.Custom["aps"]; taken {
		return "", errors.New(`a custom key is "aps": use ExtraAPS`)
	}
	top := map[string]any{"aps": p.aps()}
	maps.Copy(top, p.Custom)
	text, err := json.Marshal(top)
	if err != nil {
		return "", err
	}
	body, err := payload.Compact(string(text))
	if err != nil {
		return "", fmt.Errorf("it %w", err)
	}
	pushType := payload.TypeAlert
	if p.LiveActivity != nil {
		pushType = payload.TypeLiveActivity
	}
	return body, payload.CheckAPS(body.Get("aps"), pushType)
}

type dictionary map[string]any

func (d dictionary) put(key string, value any, present bool) {
	if present {
		d[key] = value
	}
}

func (d dictionary) putText(key, value string) { d.put(key, value, value != "") }

func (d dictionary) putTime(key string, value time.Time) { d.put(key, value.Unix(), !value.IsZero()) }

func (p Payload) aps() dictionary {
	aps := dictionary{}
	maps.Copy(aps, p.ExtraAPS)
	alert, _ := json.Marshal(p.Alert) // It has only strings.
	aps.put("alert", json.RawMessage(alert), !bytes.Equal(alert, []byte("{}")))
	aps.put("badge", p.Badge, p.Badge != nil)
	aps.putText("sound", p.Sound)
	if critical := p.CriticalSound; critical != nil {
		sound := dictionary{"critical": 1, "name": "default"}
		sound.putText("name", critical.Name)
		sound.put("volume", critical.Volume, critical.Volume != nil)
		aps["sound"] = sound
	}
	aps.put("content-available", 1, p.ContentAvailable)
	aps.put("mutable-content", 1, p.MutableContent)
	aps.put("content-changed", true, p.ContentChanged)
	aps.putText("thread-id", p.ThreadID)
	aps.putText("category", p.Category)
	aps.putText("target-content-id", p.TargetContentID)
	aps.putText("filter-criteria", p.FilterCriteria)
	aps.putText("interruption-level", string(p.InterruptionLevel))
	aps.put("relevance-score", p.RelevanceScore, p.RelevanceScore != nil)
	aps.put("url-args", p.URLArgs, p.URLArgs != nil)

	if live := p.LiveActivity; live != nil {
		aps.putText("event", string(live.Event))
		aps.putTime("timestamp", time.Now())
		aps.putTime("timestamp", live.Timestamp)
		aps.put("content-state", live.ContentState, live.ContentState != nil)
		aps.putText("attributes-type", live.AttributesType)
		aps.put("attributes", live.Attributes, live.Attributes != nil)
		aps.putTime("stale-date", live.StaleDate)
		aps.putTime("dismissal-date", live.DismissalDate)
		aps.putText("input-push-channel", live.InputPushChannel)
		aps.put("input-push-token", 1, live.InputPushToken)
	}
	return aps
}
