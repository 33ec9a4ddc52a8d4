package query

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/outbox"
)

// ChildrenCounted is how many of a row's children a list counts.
const ChildrenCounted = 1000

// Push is a row as a list shows it.
type Push struct {
	ID, ParentID, CampaignID, App, User string
	// Token is shortened as soon as it is read.
	Token, DeviceName string
	// Audience is the topic, condition or channel.
	Audience, Lane string
	Status         outbox.Status
	Code           outbox.Code
	Error          string
	Attempts       int
	NextAttempt    Timestamp
	Updated        Timestamp
	// Overdue is zero until the row is due.
	Overdue                 time.Duration
	Scheduled, LeaseExpired bool

	// Title and Body are what a template gave, once it has been rendered.
	Title, Body, Payload, Template, Event string
	// Children counts them up to ChildrenCounted, and the other three count those by their state.
	Children, Delivered, Failed, Open int
}

// Pushes returns the rows with these ids, the last changed first.
func Pushes(ctx context.Context, tx Tx, ids []string) ([]Push, error) {
	return readPushes(ctx, tx, `id = ANY ($1::uuid[])`, ids)
}

// Children returns some children of a user's row, and prefers those that were not delivered.
func Children(ctx context.Context, tx Tx, parentID string, limit int) ([]Push, error) {
	return readPushes(ctx, tx, `parent_id = $1 ORDER BY status = 'delivered', id LIMIT $2`, parentID, limit)
}

// readPushes reads the rows that the end of a query picks. Text is cut in the
// database, since a row may hold megabytes of it.
func readPushes(ctx context.Context, tx Tx, choice string, args ...any) ([]Push, error) {
	pushes, err := collect[Push](ctx, tx, `
		SELECT id::text, coalesce(parent_id::text, ''), coalesce(campaign_id::text, ''),
			app_id, coalesce(user_id, ''), coalesce(left(device_token, 4096), ''),
			coalesce((SELECT device_name FROM push_devices d WHERE d.id = o.push_device_id), ''),
			coalesce('topic ' || left(topic, 100), 'condition ' || left(condition, 100), 'channel ' || left(channel_id, 100), ''),
			lane, status, coalesce(left(error_code, 100), ''), coalesce(left(last_error, 2000), ''), attempts,
			next_attempt_at, updated_at, now() - least(next_attempt_at, now()),
			coalesce(send_at > now(), false), coalesce(lease_until < now(), false),
			coalesce(left(coalesce(rendered ->> 'title', title), 200), ''), coalesce(left(coalesce(rendered ->> 'body', body), 200), ''),
			CASE WHEN content_bytes <= 16384 AND payload IS NOT NULL THEN payload::text ELSE '' END,
			coalesce(left(template, 200), ''), coalesce(left(event_type, 200), ''), family.*
		FROM (SELECT * FROM push_outbox WHERE `+choice+`) o, LATERAL (
			SELECT count(*), count(*) FILTER (WHERE status = 'delivered'), count(*) FILTER (WHERE status = 'failed'),
				count(*) FILTER (WHERE finished_at IS NULL)
			FROM (SELECT status, finished_at FROM push_outbox WHERE parent_id = o.id LIMIT `+strconv.Itoa(ChildrenCounted)+`) children) family
		ORDER BY updated_at DESC, id DESC`, args...)
	if err != nil {
		return nil, fmt.Errorf("read pushes: %w", err)
	}
	for i := range pushes {
		p := &pushes[i]
		if p.Token != "" {
			p.Token = display.Address(p.Token)
		}
	}
	return pushes, nil
}
