package console

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/server/telemetry/peek"
	"github.com/pushrelay/pushrelay/outbox"
)

// lateAfter is how long a row may be due before that is worth a remark.
const lateAfter = time.Minute

// push is a row as a list shows it.
type push struct {
	ID, ParentID, App, User string
	// Token is shortened as soon as it is read.
	Token, DeviceName string
	// Audience is the topic, condition or channel.
	Audience, Lane string
	Status         outbox.Status
	Code           outbox.Code
	Error          string
	Attempts       int
	NextAttempt    moment
	Updated        moment
	// Overdue is zero until the row is due.
	Overdue              time.Duration
	Scheduled, Abandoned bool

	Title, Body, Payload string
	// Children counts them all, and the other three by their state.
	Children, Delivered, Failed, Open int

	// Why says in a sentence what has become of the row.
	Why string `db:"-"`
}

// readPushes reads the rows that the end of a query picks. Text is cut in the
// database, since a row may hold megabytes of it.
func readPushes(ctx context.Context, tx peek.Tx, lanes []peek.Lane, choice string, args ...any) ([]push, error) {
	pushes, err := peek.Rows[push](ctx, tx, `
		SELECT id::text, coalesce(parent_id::text, ''), app_id, coalesce(user_id, ''), coalesce(left(device_token, 4096), ''),
			coalesce((SELECT device_name FROM push_devices d WHERE d.id = o.push_device_id), ''),
			coalesce('topic ' || left(topic, 100), 'condition ' || left(condition, 100), 'channel ' || left(channel_id, 100), ''),
			lane, status, coalesce(left(error_code, 100), ''), coalesce(left(last_error, 2000), ''), attempts,
			next_attempt_at, updated_at, now() - least(next_attempt_at, now()),
			coalesce(send_at > now(), false), coalesce(lease_until < now(), false),
			coalesce(left(title, 200), ''), coalesce(left(body, 200), ''),
			CASE WHEN content_bytes <= 16384 AND payload IS NOT NULL THEN payload::text ELSE '' END, family.*
		FROM (SELECT * FROM push_outbox WHERE `+choice+`) o, LATERAL (
			SELECT count(*), count(*) FILTER (WHERE status = 'delivered'), count(*) FILTER (WHERE status = 'failed'),
				count(*) FILTER (WHERE finished_at IS NULL)
			FROM (SELECT status, finished_at FROM push_outbox WHERE parent_id = o.id LIMIT 1000) children) family
		ORDER BY updated_at DESC, id DESC`, args...)
	if err != nil {
		return nil, fmt.Errorf("read pushes: %w", err)
	}
	for i := range pushes {
		p := &pushes[i]
		if p.Token != "" {
			p.Token = display.Address(p.Token)
		}
		p.Why = p.explain(lanes)
	}
	return pushes, nil
}

// readChildren puts first those that were not delivered.
func readChildren(ctx context.Context, tx peek.Tx, lanes []peek.Lane, parent push) ([]push, error) {
	if parent.Children == 0 {
		return nil, nil
	}
	return readPushes(ctx, tx, lanes, `parent_id = $1 ORDER BY status = 'delivered', id LIMIT $2`, parent.ID, pageSize)
}

// Headline is the row's text in one line.
func (p push) Headline() string {
	shown := newPreview(p.Title, p.Body, p.Payload)
	return cmp.Or(display.Clip(cmp.Or(shown.Title, shown.Body), 120), "(no text)")
}

// CanRequeue is false where a re-queue would send nothing, or send twice.
func (p push) CanRequeue() bool {
	if p.Children > 0 {
		return p.Status.Final() && p.Failed > 0
	}
	return p.Status.Final() && p.Status != outbox.StatusDelivered
}

// Remedy is for a row that needs one, which a retrying row does not yet.
func (p push) Remedy() string {
	if p.Status != outbox.StatusFailed && p.Status != outbox.StatusSkipped {
		return ""
	}
	return remedy(p.Code)
}

func (p push) explain(lanes []peek.Lane) string {
	switch {
	case p.Status == outbox.StatusDelivered && p.Children > 0:
		return fmt.Sprintf("Accepted for %s of %s.", number(p.Delivered), plural(p.Children, "device", "devices"))
	case p.Status == outbox.StatusDelivered:
		return "The provider accepted it."
	case p.Status == outbox.StatusCancelled:
		return "It was cancelled."
	case p.Status.Final():
		return sentence(cmp.Or(p.Error, string(p.Code), "no reason was recorded"))
	case p.Children > 0:
		return fmt.Sprintf("Waiting for %s of %s.", number(p.Open), plural(p.Children, "device", "devices"))
	case p.Scheduled:
		return "Scheduled by send_at: due " + relative(p.NextAttempt) + "."
	case p.Status == outbox.StatusQueued && p.Abandoned:
		return "The relay that claimed it has stopped. Any running relay takes it over."
	case p.Status == outbox.StatusQueued:
		return "On its way to the provider."
	}
	if lane, held := p.heldLane(lanes); held {
		return "Waiting, because its lane is held: " + sentence(cmp.Or(lane.Reason, lane.Code))
	}
	switch {
	case p.Overdue > lateAfter:
		return "Due for " + span(p.Overdue) + ", and no relay has taken it. Check that one is running, and the backlog."
	case p.Status == outbox.StatusRetrying:
		return strings.TrimSpace(sentence(p.Error) + " The next attempt is due " + relative(p.NextAttempt) + ".")
	case p.Overdue == 0 && time.Until(p.NextAttempt.Time) > time.Second:
		return "Put off by quiet hours or a limit on the recipient's rate: due " + relative(p.NextAttempt) + "."
	}
	return "Waiting for a relay to take it."
}

// heldLane finds the row's lane among those that relays report. These go by the
// app whose credentials serve it, and by an environment that the row may leave open.
func (p push) heldLane(lanes []peek.Lane) (peek.Lane, bool) {
	parts := strings.SplitN(p.Lane, "/", 4)
	if len(parts) < 4 {
		return peek.Lane{}, false
	}
	provider, environment, host, app := parts[0], parts[1], parts[2], "default"
	for _, lane := range lanes {
		if lane.App == p.App {
			app = p.App
		}
	}
	for _, lane := range lanes {
		if lane.Held() && lane.App == app && lane.Provider == provider && lane.Host == host &&
			(environment == "" || lane.Environment == "" || lane.Environment == environment) {
			return lane, true
		}
	}
	return peek.Lane{}, false
}

// plainStart tells a word from a name such as device_token, which keeps its case.
var plainStart = regexp.MustCompile(`^(the|this|an?|it|no) `)

func sentence(text string) string {
	if plainStart.MatchString(text) {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	if text == "" || strings.HasSuffix(text, ".") {
		return text
	}
	return text + "."
}
