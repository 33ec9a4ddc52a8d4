package store

import (
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
)

// contentColumns lists the content as readContent takes it, or NULLs where that has
// more than limit bytes. A campaign has the first nine.
func contentColumns(count int, limit string) string {
	names := []string{"title", "body", "data", "payload", "headers", "collapse_key", "category", "template", "vars",
		"locale", "topic", "condition", "channel_id"}[:count]
	for i, name := range names {
		names[i] = fmt.Sprintf("CASE WHEN content_bytes <= %s THEN %s END", limit, name)
	}
	return strings.Join(names, ", ")
}

const (
	campaignContent = 9
	rowContent      = 13
)

func readContent(c *columns, count int, p *push.Push) {
	for _, value := range c.values[:count] {
		p.Unreadable = p.Unreadable || !utf8.Valid(value)
	}
	m := &p.Message
	m.Title, m.Body, m.Data, m.Payload, p.RawHeaders = c.text(), c.text(), c.json(), c.json(), c.json()
	m.CollapseKey, m.Category, m.Template, m.Vars = c.text(), c.text(), c.text(), c.json()
	if count == rowContent {
		m.Locale, m.Topic, m.Condition, m.ChannelID = c.text(), c.text(), c.text(), c.text()
	}
}

// These are what readDevice takes, given the push as o and its device as d. They are two,
// since a claim spends time on each expression that it has, also when no row reaches it.
const (
	deviceFacts = `d.id, d.platform, d.provider, d.environment, d.token_host, d.is_active, d.last_used_at > now() - interval '1 hour', `
	// A push that names its device follows the device's token, and keeps quiet hours.
	namedDeviceColumns = deviceFacts + `o.user_id IS NULL OR d.user_id = o.user_id, d.device_token, d.token_digest, ` + deviceChoices + `,
		CASE WHEN o.claim_order > 0 AND d.quiet_start IS NOT NULL THEN push_quiet_until(d.quiet_start, d.quiet_end,
			coalesce(d.time_zone, (SELECT time_zone FROM push_users WHERE app_id = d.app_id AND user_id = d.user_id)), now()) END,
		CASE WHEN EXISTS (SELECT FROM push_users) THEN (
			SELECT ROW(` + userChoices + `, CASE WHEN o.claim_order > 0 AND d.quiet_start IS NULL AND u.quiet_start IS NOT NULL
				THEN push_quiet_until(u.quiet_start, u.quiet_end, coalesce(d.time_zone, u.time_zone), now()) END)
			FROM push_users u WHERE app_id = d.app_id AND user_id = d.user_id) END`
	// A token that is nobody's counts as the row's user's, unless it has had a user.
	tokensDeviceColumns = deviceFacts + `o.user_id IS NULL OR coalesce(d.user_id = o.user_id, d.had_user IS NOT TRUE),
		CASE WHEN o.token_problem IS NOT NULL THEN d.device_token END, NULL::uuid, ` + deviceChoices + `, NULL::timestamptz,
		CASE WHEN o.user_id IS NULL AND ` + choicesMatter + ` THEN (` + userOfToken + `app_id = d.app_id AND user_id = d.user_id) END`
	deviceColumnCount = 14

	// rowsUserColumn is the choices of the user whom a row names beside a token, registered or not.
	rowsUserColumn = `CASE WHEN o.user_id IS NOT NULL AND o.push_device_id IS NULL AND ` + choicesMatter + `
		THEN (` + userOfToken + `app_id = o.app_id AND user_id = o.user_id) END`

	choicesMatter = `coalesce(o.category, o.template) IS NOT NULL`
	deviceChoices = `CASE WHEN o.template IS NOT NULL THEN d.locale END, d.category_preferences -> o.category = 'false'`
	userChoices   = `u.locale, u.category_preferences -> o.category = 'false'`
	userOfToken   = `SELECT ROW(` + userChoices + `, NULL::timestamptz) FROM push_users u WHERE `
)

func readDevice(c *columns, p *push.Push) {
	d := &p.Device
	d.ID = c.uuid()
	d.Platform, d.Provider, d.Environment = outbox.Platform(c.word()), outbox.Provider(c.word()), outbox.Environment(c.word())
	d.Host, d.Active, d.RecentlyUsed, d.RightUser = c.text(), c.boolean(), c.boolean(), c.boolean()
	p.Message.DeviceToken, p.TokenDigest = cmp.Or(c.text(), p.Message.DeviceToken), cmp.Or(c.uuid(), p.TokenDigest)
	readChoices(c, d, "device")
	readUser(c, d)
}

func readUser(c *columns, d *push.Device) {
	var fields [3][]byte
	if user := c.record(fields[:0]); len(user.values) > 0 {
		readChoices(&user, d, "user")
	}
}

// readChoices takes a locale, an opt-out and the end of quiet hours. The first locale wins.
func readChoices(c *columns, d *push.Device, whose string) {
	if d.Locale = cmp.Or(d.Locale, c.text()); c.boolean() {
		d.OptedOutBy = whose
	}
	if c.values[0] == nil {
		c.next()
		return
	}
	d.QuietBy, d.QuietUntil = whose, c.time()
}

// readRow takes a claim's columns. Most rows share their lane with the previous one.
func readRow(c *columns, previous claimedRow) claimedRow {
	p := &push.Push{}
	row := claimedRow{Push: p, queue: previous.queue}
	if lane := c.next(); previous.Push != nil && string(lane) == previous.queue.Lane {
		p.Filed = previous.Filed
	} else {
		row.queue.Lane = string(lane)
		p.Filed = new(push.ParseDestination(row.queue.Lane))
	}
	row.queue.Priority = min(max(push.Priority(c.integer()), push.High), push.Low)

	m := &p.Message
	p.Place.Tuple, p.ID, p.Due, p.Attempts, p.FailingSince = c.tuple(), c.uuid(), c.time(), c.integer(), c.time()
	m.ID, m.AppID, m.Priority = push.Text(p.ID), p.Filed.App, row.queue.Priority.Name()
	p.Size, p.Parent = c.integer(), c.uuid()
	if id, status := c.uuid(), c.text(); id != (push.ID{}) {
		p.Campaign = &push.Campaign{ID: id, Paused: status == "paused" || status == "failed", Stopped: status == "cancelled"}
	}
	p.FollowsDevice, m.UserID = c.boolean(), c.text()
	m.Platform, m.Provider, m.Environment = outbox.Platform(c.word()), outbox.Provider(c.word()), outbox.Environment(c.word())
	m.ExpiresAt, m.Track, m.DeviceToken, p.TokenDigest, p.TokenProblem = c.time(), c.boolean(), c.text(), c.uuid(), c.text()
	readContent(c, rowContent, p)
	var fields [deviceColumnCount][]byte
	if device := c.record(fields[:0]); len(device.values) > 0 {
		readDevice(&device, p)
	}
	readUser(c, &p.Device)
	return row
}
