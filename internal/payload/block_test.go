package payload_test

import (
	"testing"

	"github.com/pushrelay/pushrelay/internal/payload"
)

func TestOnlyWhatAChannelReadsIsABlock(t *testing.T) {
	const aps = `{"aps":{"alert":"B"}`
	for _, c := range []struct {
		name    string
		value   payload.JSON
		isBlock bool
	}{
		{"webhook", `{"id":7,"text":"a"}`, false},
		{"email", `{"id":7,"from":{"subject":"a"}}`, false},
		{"email", `{}`, false},
		{"telegram", `{"username":"ada"}`, false},
		{"email", `{"id":7,"subject":"a"}`, true},
		{"email", `{"html":null}`, true},
		{"telegram", `{"reply_markup":{},"new_field":1}`, true},
	} {
		member := payload.JSON("").With(c.name, c.value)
		text := aps + "," + member[1:]
		wantAPNs, wantData, wantBlock := text, member, payload.JSON("")
		if c.isBlock {
			wantAPNs, wantData, wantBlock = aps+"}", "", c.value
		}
		content, err := payload.Parse(row(string(text)))
		if err != nil {
			t.Fatal(err)
		}
		body, apnsErr := content.APNs(payload.TypeAlert)
		block, blockErr := content.Block(c.name)
		if apnsErr != nil || blockErr != nil || body != wantAPNs || content.Data() != wantData || block != wantBlock {
			t.Errorf("%s: got %s, the data %s and the block %s: %v, %v", text, body, content.Data(), block, apnsErr, blockErr)
		}
	}
}

func TestAnFCMMessageLosesOnlyBlocks(t *testing.T) {
	for text, want := range map[string]payload.JSON{
		`{"data":{"k":"v"},"webhook":{"id":7},"email":{"html":"H"}}`: `{"webhook":{"id":7}}`,
		`{"message":{"data":{"k":"v"}},"email":{},"telegram":{}}`:    "",
	} {
		content, err := payload.Parse(row(text))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := content.FCM("android"); err != nil || got.Other != want || got.Data != `{"k":"v"}` {
			t.Errorf("%s: got %+v, %v", text, got, err)
		}
	}
}
