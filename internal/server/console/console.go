// Package console is the web console: pages, rendered on the server, that say
// what became of a push and why.
package console

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"net/http"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/internal/query"
)

const (
	root = "/console/"

	readTimeout    = 5 * time.Second
	requestTimeout = 25 * time.Second
	maxForm        = 64 << 10
	// refreshHeader marks the requests of console.js.
	refreshHeader = "Console-Refresh"

	contentPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
		"form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)

// Config is what the console needs. Only Pool is required.
type Config struct {
	// Pool may lead to a pooler in transaction mode.
	Pool *pgxpool.Pool
	// Token is what signs in. Without one the console is open, so the caller
	// must listen on loopback only and refuse foreign Host headers.
	Token string
	// Inbox adds a page with what the simulators received.
	Inbox  *Inbox
	Logger *slog.Logger
}

type console struct {
	pool     *pgxpool.Pool
	sessions *sessions // nil without a token
	signIns  throttle
	inbox    *Inbox
	logger   *slog.Logger
}

// New returns a handler for /console and everything under it. It expects whole
// paths, with no prefix stripped.
func New(cfg Config) http.Handler {
	c := &console{pool: cfg.Pool, sessions: newSessions(cfg.Token), inbox: cfg.Inbox, logger: cmp.Or(cfg.Logger, slog.Default())}
	mux := http.NewServeMux()
	for pattern, serve := range map[string]handler{
		"GET /console/{$}":                      c.overview,
		"GET /console/search":                   c.search,
		"POST /console/search":                  c.search,
		"GET /console/pushes":                   c.listPushes,
		"GET /console/pushes/{id}":              c.showPush,
		"POST /console/pushes/{id}/requeue":     c.requeuePush,
		"POST /console/pushes/{id}/cancel":      c.cancelPush,
		"GET /console/requeue":                  c.confirmRequeue,
		"POST /console/requeue":                 c.requeueGroup,
		"GET /console/campaigns":                c.listCampaigns,
		"GET /console/campaigns/{id}":           c.showCampaign,
		"POST /console/campaigns/{id}/pause":    c.controlCampaign("pause-campaign", query.PauseCampaign),
		"POST /console/campaigns/{id}/resume":   c.controlCampaign("resume-campaign", query.ResumeCampaign),
		"POST /console/campaigns/{id}/cancel":   c.controlCampaign("cancel-campaign", query.CancelCampaign),
		"POST /console/campaigns/{id}/limit":    c.limitCampaign,
		"POST /console/campaigns/{id}/requeue":  c.requeueCampaign,
		"GET /console/devices":                  c.listDevices,
		"POST /console/devices/{id}/reactivate": c.reactivateDevice,
		"POST /console/choices":                 c.saveChoices,
		"GET /console/templates":                c.listTemplates,
		"GET /console/send":                     c.showSendForm,
		"POST /console/send":                    c.sendTest,
		"GET /console/inbox":                    c.showInbox,
		root:                                    func(http.ResponseWriter, *http.Request) error { return errNoPage },
	} {
		mux.Handle(pattern, c.handle(c.signedIn(serve)))
	}
	mux.Handle("GET /console/sign-in", c.handle(c.showSignIn))
	mux.Handle("POST /console/sign-in", c.handle(c.signIn))
	mux.Handle("POST /console/sign-out", c.handle(c.signOut))
	mux.Handle("GET /console/static/{name}", c.handle(serveStatic))

	sameSite := http.NewCrossOriginProtection()
	sameSite.SetDenyHandler(c.handle(func(http.ResponseWriter, *http.Request) error {
		return &problem{http.StatusForbidden, "This request came from another site", "Nothing was changed. Open the console and try again there."}
	}))
	return withHeaders(sameSite.Handler(mux))
}

func withHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		header := w.Header()
		header.Set("Content-Security-Policy", contentPolicy)
		header.Set("X-Content-Type-Options", "nosniff")
		header.Set("Referrer-Policy", "same-origin")
		header.Set("Cache-Control", "no-store")
		next.ServeHTTP(w, r)
	})
}

// handler writes a page, or returns an error before it has written anything.
type handler func(http.ResponseWriter, *http.Request) error

// problem is an error that the visitor can fix.
type problem struct {
	status        int
	Title, Advice string
}

func (p *problem) Error() string { return p.Title }

var errNoPage = &problem{http.StatusNotFound, "There is no such page", "Search for a user, a token, a row id or an idempotency key instead."}

func badRequest(advice string) *problem {
	return &problem{http.StatusBadRequest, "The console cannot read this request", advice}
}

func (c *console) handle(serve handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithTimeout(r.Context(), requestTimeout)
		defer cancel()
		err := readForm(w, r)
		if err == nil {
			err = serve(w, r.WithContext(ctx))
		}
		if err == nil || r.Context().Err() != nil {
			return
		}
		shown, ok := errors.AsType[*problem](err)
		if !ok {
			// The pattern, since a URL can hold a token.
			c.logger.Error("console: cannot serve a page", "route", r.Pattern, "error", err)
			shown = &problem{http.StatusServiceUnavailable, "The database did not answer", "Try again in a moment. The relay's log has the error."}
		}
		if err := c.render(w, r, shown.status, problemView, shown.Title, shown); err != nil {
			http.Error(w, shown.Title, shown.status)
		}
	})
}

// readForm refuses what PostgreSQL would, so that no page has to.
func readForm(w http.ResponseWriter, r *http.Request) error {
	r.Body = http.MaxBytesReader(w, r.Body, maxForm)
	err := r.ParseForm()
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge || len(r.URL.RawQuery) > maxForm {
		return &problem{http.StatusRequestEntityTooLarge, "That is too much text", "A form holds up to 64 KiB. Go back and shorten it."}
	}
	if err != nil {
		return badRequest("Its address or form is malformed. Start again from the overview.")
	}
	for _, values := range r.Form {
		for _, value := range values {
			if !utf8.ValidString(value) || strings.ContainsRune(value, 0) {
				return badRequest("It holds bytes that are not text. Type the value again.")
			}
		}
	}
	return nil
}

func (c *console) read(r *http.Request, read func(context.Context, query.Tx) error) error {
	return query.Read(r.Context(), c.pool, readTimeout, read)
}

func redirect(w http.ResponseWriter, r *http.Request, to string) error {
	http.Redirect(w, r, to, http.StatusSeeOther)
	return nil
}
