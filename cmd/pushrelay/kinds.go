package main

import (
	"github.com/pushrelay/pushrelay/internal/channel"
	"github.com/pushrelay/pushrelay/internal/channel/apns"
	"github.com/pushrelay/pushrelay/internal/channel/email"
	"github.com/pushrelay/pushrelay/internal/channel/expo"
	"github.com/pushrelay/pushrelay/internal/channel/fcm"
	"github.com/pushrelay/pushrelay/internal/channel/huawei"
	"github.com/pushrelay/pushrelay/internal/channel/telegram"
	"github.com/pushrelay/pushrelay/internal/channel/webhook"
	"github.com/pushrelay/pushrelay/internal/channel/webpush"
)

// kinds lists the channels. A line here gives one its settings, its simulator
// and its check in doctor. Add to the end: simulate numbers its ports in this order.
var kinds = []channel.Kind{
	apns.Kind,
	fcm.Kind,
	webpush.Kind,
	webhook.Kind,
	telegram.Kind,
	email.Kind,
	expo.Kind,
	huawei.Kind,
}
