package console

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/pushrelay/pushrelay/internal/query"
	"github.com/pushrelay/pushrelay/outbox"
)

var (
	statuses = []outbox.Status{
		outbox.StatusPending, outbox.StatusQueued, outbox.StatusRetrying, outbox.StatusDelivered,
		outbox.StatusFailed, outbox.StatusSkipped, outbox.StatusCancelled,
	}
	providers = []outbox.Provider{
		outbox.ProviderAPNs, outbox.ProviderFCM, outbox.ProviderExpo, outbox.ProviderHuawei,
		outbox.ProviderWebPush, outbox.ProviderEmail, outbox.ProviderTelegram, outbox.ProviderWebhook,
	}
	// The row of an event has a lane of its own.
	rowProviders = append(slices.Clone(providers), "events")
)

// filter is what a list was asked for. With a user or a token, the list is that
// recipient's page.
type filter struct {
	query.Filter
	// FirstDay and LastDay are dates in UTC, as the form has them.
	FirstDay, LastDay string
	// Cursor is where an earlier list stopped, if this one goes on from there.
	Cursor query.Timestamp
	Page   int
}

func readFilter(form url.Values) (filter, error) {
	f := filter{FirstDay: form.Get("from"), LastDay: form.Get("to"), Filter: query.Filter{
		User: form.Get("user"), App: strings.TrimSpace(form.Get("app")), Status: outbox.Status(form.Get("status")),
		Code: form.Get("code"), Campaign: form.Get("campaign"),
		Provider: form.Get("provider"), Category: strings.TrimSpace(form.Get("category")),
	}}
	if !emptyOrAmong(f.Status, statuses) || !emptyOrAmong(outbox.Provider(f.Provider), rowProviders) {
		return f, badRequest("It names an unknown status or provider. Pick one from the list of pushes.")
	}
	if f.Campaign != "" && (f.User != "" || form.Has("token") || !uuidShape.MatchString(f.Campaign)) {
		return f, errNoCampaign
	}
	if token := form.Get("token"); token != "" {
		f.Digests = strings.Split(token, ",")
	}
	if len(f.Digests) > 2 || slices.ContainsFunc(f.Digests, func(digest string) bool { return !uuidShape.MatchString(digest) }) {
		return f, badRequest("To look a token up, put it in the search box.")
	}
	page, _ := strconv.Atoi(form.Get("page"))
	f.Page = min(max(page, 1), maxPages)
	return f, f.readTimes(form.Get("before"))
}

func (f *filter) readTimes(cursor string) (err error) {
	errDate := badRequest("It has a date that cannot be read. Write it as 2030-01-31.")
	if f.FirstDay != "" {
		if f.From, err = time.Parse(time.DateOnly, f.FirstDay); err != nil {
			return errDate
		}
	}
	if f.LastDay != "" {
		last, err := time.Parse(time.DateOnly, f.LastDay)
		switch {
		case err != nil:
			return errDate
		case last.Before(f.From):
			return badRequest("The date in From is after the date in To. Go back and swap them.")
		}
		f.Before = last.AddDate(0, 0, 1)
	}
	if cursor != "" {
		if f.Before, err = time.Parse(time.RFC3339Nano, cursor); err != nil {
			return errDate
		}
		f.Cursor = query.Timestamp{Time: f.Before, Valid: true}
	}
	return nil
}

func (f filter) Token() string { return strings.Join(f.Digests, ",") }

// onlyByApp reports whether the list has all of a recipient's rows in an app.
func (f filter) onlyByApp() bool {
	f.App = ""
	return !f.Narrowed()
}

// IsFailureGroup reports whether the list is just what a re-queue by code would change.
func (f filter) IsFailureGroup() bool {
	isGroup := f.Status == outbox.StatusFailed && f.Code != "" && !f.ForRecipient()
	f.Status, f.Code = "", ""
	return isGroup && f.onlyByApp()
}

// Link leads to the page that is so many further on.
func (f filter) Link(further int) string { return f.link(f.Page+further, f.Cursor.Time) }

func (f filter) link(page int, cursor time.Time) string {
	var before string
	if !cursor.IsZero() {
		before = cursor.UTC().Format(time.RFC3339Nano)
	}
	return link("pushes", "user", f.User, "token", f.Token(), "app", f.App, "status", string(f.Status), "code", f.Code,
		"campaign", f.Campaign, "provider", f.Provider, "category", f.Category, "from", f.FirstDay, "to", f.LastDay, "before", before, "page", strconv.Itoa(page))
}
