package payload

import (
	"math/rand/v2"
	"reflect"
	"strings"
	"testing"
)

func TestAPlainPayloadIsReadAsAnyOther(t *testing.T) {
	members := strings.Fields(`"aps":{"alert":"B"} "aps":{"alert":{"title":"T","body":"B"},"badge":1,"sound":"","category":"c","mutable-content":0}
		"aps":{"alert":"B","badge":"1"} "aps":{"alert":{"title":""}} "aps":{"badge":1} "aps":null "notification":{"title":"T"} "notification":null
		"notification":{"body":"B","sound":"s"} "notification":{} "data":{"k":1} "data":{} "data":[] "data":null "k":1 "k":null "title":"own"
		"Badge":2 "sound":"default" "apns-priority":"5" "apns":{"payload":{"k":1}} "android":{"priority":"high"} "expo":{} "to":"/topics/a"
		"registration_ids":[] "headers":{"apns-priority":"5"} "email":{"text":"t"} "webpush":{} "Data":{} "message":"m" "fcm_options":{}`)
	random, plains := rand.New(rand.NewPCG(1, 2)), 0
	for range 20_000 {
		var whole JSON
		for range random.IntN(4) {
			whole = Overlay(whole, JSON("{"+members[random.IntN(len(members))]+"}"))
		}
		r := row{title: []string{"", "T"}[random.IntN(2)]}
		quick, thorough := Content{whole: whole}, Content{whole: whole}
		if !quick.readPlain(r) {
			continue
		}
		plains++
		quick.plain = false
		err := thorough.read(r)
		if _, unchecked := thorough.apple(TypeAlert); err != nil || unchecked != nil || thorough.PushType() != TypeAlert || !reflect.DeepEqual(quick, thorough) {
			t.Fatalf("%s with %+v: got %+v\nwant %+v, %v, %v", whole, r, quick, thorough, err, unchecked)
		}
	}
	if plains < 1000 {
		t.Errorf("only %d payloads were plain", plains)
	}
}
