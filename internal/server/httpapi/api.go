// Package httpapi serves the relay's HTTP API, as openapi.yaml describes it.
package httpapi

import (
	"cmp"
	"context"
	_ "embed"
	"log/slog"
	"net/http"
	"strings"

	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/pushrelay/pushrelay/hasura"
	"github.com/pushrelay/pushrelay/internal/server/httpapi/jsonhttp"
)

//go:embed openapi.yaml
var openAPI []byte

// Config needs only Pool.
type Config struct {
	Pool *pgxpool.Pool
	// Token is the bearer token. Without one, only requests that name a loopback
	// host and come from no other origin are served, so listen on loopback.
	Token string
	// Wake tells the relay that rows are waiting. It must not block.
	Wake func()
	// Ready says why the relay cannot work. Nil pings the database.
	Ready func(context.Context) error
	// Metrics is served at /metrics, behind the token.
	Metrics http.Handler
	// Console gets every path under /console/, unstripped and unchecked by the
	// token: it has its own sign-in.
	Console http.Handler
	Logger  *slog.Logger
}

type api struct {
	Config
	// largeBody lets one large request at a time take the memory that it needs.
	largeBody chan struct{}
}

type route struct {
	method, path string
	handler      http.Handler
	open         bool // needs no token
}

// New returns the handler of every route.
func New(cfg Config) http.Handler {
	a := newAPI(cfg)
	mux := http.NewServeMux()
	methods, open := map[string][]string{}, map[string]bool{}
	for _, r := range a.routes() {
		mux.Handle(r.method+" "+r.path, a.guard(r.open, r.handler))
		methods[r.path], open[r.path] = append(methods[r.path], r.method), r.open
	}
	// ServeMux's own 404 and 405 are not JSON.
	for path, allowed := range methods {
		mux.Handle(path, a.guard(open[path], a.wrongMethod(strings.Join(allowed, ", "))))
	}
	mux.Handle("/", a.guard(false, a.handle(notFound)))
	if a.Console != nil {
		mux.Handle("/console/", a.guard(true, a.Console))
	}
	return mux
}

func newAPI(cfg Config) *api {
	cfg.Logger = cmp.Or(cfg.Logger, slog.Default())
	if cfg.Wake == nil {
		cfg.Wake = func() {}
	}
	if cfg.Ready == nil {
		cfg.Ready = cfg.Pool.Ping
	}
	return &api{cfg, make(chan struct{}, 1)}
}

func (a *api) routes() []route {
	routes := []route{
		{method: http.MethodPost, path: "/push/dispatch", handler: hasura.NewHandler(a.Pool, a.Wake, a.Logger)},
		{method: http.MethodPost, path: "/push/devices", handler: a.handle(a.register)},
		{method: http.MethodDelete, path: "/push/devices", handler: a.handle(a.unregister)},
		{method: http.MethodPost, path: "/push/send", handler: a.handle(a.send)},
		{method: http.MethodGet, path: "/push/outbox/{id}", handler: a.handle(a.row)},
		{method: http.MethodPost, path: "/push/campaigns", handler: a.handle(a.createCampaign)},
		{method: http.MethodGet, path: "/push/campaigns/{id}", handler: a.handle(a.campaign)},
		{method: http.MethodPatch, path: "/push/campaigns/{id}", handler: a.handle(a.changeCampaign)},
		{method: http.MethodPost, path: "/push/receipts", handler: a.handle(a.recordReceipt)},
		{method: http.MethodGet, path: "/push/feedback", handler: a.handle(a.feedback)},
		{method: http.MethodGet, path: "/push/users/{user_id}", handler: a.handle(a.user)},
		{method: http.MethodPut, path: "/push/users/{user_id}", handler: a.handle(a.saveUser)},
		{method: http.MethodGet, path: "/push/templates", handler: a.handle(a.templates)},
		{method: http.MethodGet, path: "/push/templates/{name}", handler: a.handle(a.template)},
		{method: http.MethodPut, path: "/push/templates/{name}", handler: a.handle(a.saveTemplate)},
		{method: http.MethodDelete, path: "/push/templates/{name}", handler: a.handle(a.deleteTemplate)},
		{method: http.MethodGet, path: "/openapi.yaml", handler: http.HandlerFunc(describe)},
		{method: http.MethodGet, path: "/health", handler: a.handle(health), open: true},
		{method: http.MethodGet, path: "/ready", handler: a.handle(a.ready), open: true},
	}
	if a.Metrics != nil {
		routes = append(routes, route{method: http.MethodGet, path: "/metrics", handler: a.Metrics})
	}
	return routes
}

func (a *api) handle(handler func(http.ResponseWriter, *http.Request) error) http.Handler {
	return jsonhttp.Handle(a.Logger, handler)
}

func (a *api) wrongMethod(allowed string) http.Handler {
	return a.handle(func(w http.ResponseWriter, _ *http.Request) error {
		w.Header().Set("Allow", allowed)
		return jsonhttp.Errorf(http.StatusMethodNotAllowed, "this route takes only %s", allowed)
	})
}

func notFound(http.ResponseWriter, *http.Request) error {
	return jsonhttp.Errorf(http.StatusNotFound, "no such route: /openapi.yaml lists them")
}

func describe(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set("Content-Type", "application/yaml")
	_, _ = w.Write(openAPI)
}

func health(w http.ResponseWriter, _ *http.Request) error {
	return jsonhttp.Write(w, http.StatusOK, jsonhttp.Status{Status: "ok"})
}

func (a *api) ready(w http.ResponseWriter, r *http.Request) error {
	ctx, cancel := jsonhttp.DatabaseContext(r)
	defer cancel()
	switch err := a.Ready(ctx); {
	case err == nil:
		return health(w, r)
	case a.authorised(r):
		return jsonhttp.Errorf(http.StatusServiceUnavailable, "not ready: %v", err)
	}
	// The reason can name the database's host and user.
	return jsonhttp.Errorf(http.StatusServiceUnavailable, "not ready: ask with the token to see why")
}
