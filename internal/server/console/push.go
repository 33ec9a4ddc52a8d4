package console

import (
	"cmp"
	"context"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/pushrelay/pushrelay/internal/display"
	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

// lateAfter is how long a row may be due before that is worth a remark.
const lateAfter = time.Minute

// push is a row with a sentence that says what has become of it.
type push struct {
	query.Push
	Why string
}

func readPushes(ctx context.Context, tx query.Tx, lanes []query.Lane, ids ...string) ([]push, error) {
	rows, err := query.Pushes(ctx, tx, ids)
	return explained(rows, lanes), err
}

func readChildren(ctx context.Context, tx query.Tx, lanes []query.Lane, parent push) ([]push, error) {
	if parent.Children == 0 {
		return nil, nil
	}
	rows, err := query.Children(ctx, tx, parent.ID, pageSize)
	return explained(rows, lanes), err
}

func explained(rows []query.Push, lanes []query.Lane) []push {
	pushes := make([]push, len(rows))
	for i, row := range rows {
		pushes[i].Push = row
		pushes[i].Why = pushes[i].explain(lanes)
	}
	return pushes
}

// Headline is the row's text in one line.
func (p push) Headline() string {
	if p.Event != "" {
		return "Event " + p.Event
	}
	shown := newPreview(p.Title, p.Body, p.Payload)
	if shown.Title+shown.Body == "" && p.Template != "" {
		return "Template " + p.Template
	}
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

func (p push) explain(lanes []query.Lane) string {
	switch {
	case p.Status == outbox.StatusDelivered && p.Children > 0:
		return fmt.Sprintf("Accepted for %s of %s.", display.Number(p.Delivered), p.devices())
	case p.Status == outbox.StatusDelivered && p.Event != "":
		return "Your events URL accepted it."
	case p.Status == outbox.StatusDelivered:
		return "The provider accepted it."
	case p.Status == outbox.StatusCancelled:
		return "It was cancelled."
	case p.Status.Final():
		return sentence(cmp.Or(p.Error, string(p.Code), "no reason was recorded"))
	case p.Children > 0:
		return fmt.Sprintf("Waiting for %s of %s.", display.Number(p.Open), p.devices())
	case p.CampaignID != "" && p.NextAttempt.InfinityModifier == pgtype.Infinity:
		return "Waiting, because its campaign is paused."
	case p.Scheduled:
		return "Scheduled by send_at: due " + relative(p.NextAttempt) + "."
	case p.Status == outbox.StatusQueued && p.LeaseExpired:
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
	case p.Error != "":
		return "Put off: " + strings.TrimSuffix(p.Error, ".") + ". It is due " + relative(p.NextAttempt) + "."
	case p.Overdue == 0 && time.Until(p.NextAttempt.Time) > time.Second:
		return "Put off by quiet hours or a limit on the recipient's rate: due " + relative(p.NextAttempt) + "."
	}
	return "Waiting for a relay to take it."
}

func (p push) devices() string {
	if p.Children == query.ChildrenCounted {
		return "the " + plural(p.Children, "device", "devices") + " that were counted"
	}
	return plural(p.Children, "device", "devices")
}

// heldLane finds the row's lane among those that relays report. The row may leave
// its environment open.
func (p push) heldLane(lanes []query.Lane) (query.Lane, bool) {
	parts := strings.SplitN(p.Lane, "/", 4)
	if len(parts) < 4 {
		return query.Lane{}, false
	}
	provider, environment, host := parts[0], parts[1], parts[2]
	for _, lane := range query.HeldFor(lanes, p.App) {
		if lane.Provider == provider && lane.Host == host &&
			(environment == "" || lane.Environment == "" || lane.Environment == environment) {
			return lane, true
		}
	}
	return query.Lane{}, false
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
