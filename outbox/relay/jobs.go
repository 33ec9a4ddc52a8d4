package relay

import (
	"context"
	"database/sql"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5/stdlib"
	"github.com/riverqueue/river"
	"github.com/riverqueue/river/riverdriver/riverdatabasesql"

	"github.com/pushrelay/pushrelay/migrations"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/push"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/store"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/upkeep"
	"github.com/pushrelay/pushrelay/outbox/relay/internal/wake"
)

const (
	// Any relay takes the jobs of these queues. Each relay also has one of its own, for dispatch.
	upkeepQueue   = "upkeep"
	campaignQueue = "campaigns"
	confirmQueue  = "confirmations"

	// dispatchSpan is how long a dispatch job works before its successor is queued.
	dispatchSpan = 10 * time.Second
	// jobPatience is how long River may take to queue a job, or to stop.
	jobPatience = 5 * time.Second
)

type dispatchArgs struct{}

func (dispatchArgs) Kind() string { return "push_dispatch" }

type upkeepArgs struct{}

func (upkeepArgs) Kind() string { return "push_upkeep" }

type expandArgs struct {
	Campaign push.ID `json:"campaign"`
}

func (expandArgs) Kind() string { return "push_expand_campaign" }

type confirmArgs struct {
	App      string          `json:"app"`
	Provider outbox.Provider `json:"provider"`
}

func (confirmArgs) Kind() string { return "push_confirm" }

// jobs runs the relay's work on River.
type jobs struct {
	store  *store.Store
	db     *sql.DB
	client *river.Client[*sql.Tx]
	queue  string
	// endLatest ends the dispatch job that started last.
	endLatest atomic.Pointer[context.CancelFunc]
	started   wake.Signal
}

// newJobs gives each worker the relay's context and not the job's: it is the relay that stops them.
func newJobs(ctx context.Context, name string, cfg Config, db *store.Store,
	dispatch func(context.Context), expand func(context.Context, push.ID) error, confirm func(context.Context, push.Destination) error,
) (*jobs, error) {
	j := &jobs{store: db, db: stdlib.OpenDBFromPool(db.Pool()), queue: "dispatch_" + name, started: wake.NewSignal()}
	keeper := upkeep.New(db, upkeep.Retention{Finished: cfg.Retention, Failed: cfg.RetentionFailed, InactiveDevices: cfg.RetentionInactive})

	workers := river.NewWorkers()
	river.AddWorker(workers, river.WorkFunc(func(context.Context, *river.Job[dispatchArgs]) error {
		// A job works until its successor has begun, so there is no gap, however long the database is away.
		span, end := context.WithCancel(ctx)
		if endPrevious := j.endLatest.Swap(&end); endPrevious != nil {
			(*endPrevious)()
		}
		j.started.Raise()
		dispatch(span)
		return nil
	}))
	river.AddWorker(workers, river.WorkFunc(func(context.Context, *river.Job[upkeepArgs]) error { return keeper.Run(ctx) }))
	river.AddWorker(workers, river.WorkFunc(func(_ context.Context, job *river.Job[expandArgs]) error {
		return expand(ctx, job.Args.Campaign)
	}))
	river.AddWorker(workers, river.WorkFunc(func(_ context.Context, job *river.Job[confirmArgs]) error {
		return confirm(ctx, push.Destination{App: job.Args.App, Provider: job.Args.Provider})
	}))

	// This driver keeps no listener. It starts a job as soon as this process queues it, also through a pooler.
	var err error
	j.client, err = river.NewClient(riverdatabasesql.New(j.db), &river.Config{
		ID:      name,
		Schema:  migrations.RiverSchema,
		Logger:  slog.New(debugHandler{cfg.Logger.Handler()}),
		Workers: workers,
		Queues: map[string]river.QueueConfig{
			j.queue:       {MaxWorkers: 4, FetchPollInterval: 10 * time.Second},
			campaignQueue: {MaxWorkers: 3, FetchPollInterval: 10 * time.Second},
			confirmQueue:  {MaxWorkers: 8, FetchPollInterval: time.Minute},
			upkeepQueue:   {MaxWorkers: 1, FetchPollInterval: 2 * time.Second},
		},
		PeriodicJobs: []*river.PeriodicJob{river.NewPeriodicJob(river.PeriodicInterval(keeper.Interval()),
			func() (river.JobArgs, *river.InsertOpts) { return upkeepArgs{}, &river.InsertOpts{Queue: upkeepQueue} },
			&river.PeriodicJobOpts{RunOnStart: true})},
		FetchCooldown: time.Millisecond,
		// A job holds no state, so a failed one is not worth repeating or keeping.
		MaxAttempts:                 1,
		JobTimeout:                  -1,
		CompletedJobRetentionPeriod: time.Minute,
		DiscardedJobRetentionPeriod: time.Hour,
		ReindexerSchedule:           river.NeverSchedule(),
	})
	if err != nil {
		return nil, fmt.Errorf("set up River: %w", err)
	}
	return j, nil
}

func (j *jobs) start(ctx context.Context) error { return j.client.Start(context.WithoutCancel(ctx)) }

func (j *jobs) stop() {
	ctx, cancel := context.WithTimeout(context.Background(), jobPatience)
	defer cancel()
	// River can only be late in recording the end of jobs, which hold no state.
	_ = j.client.Stop(ctx)
	_ = j.db.Close()
}

func (j *jobs) insert(ctx context.Context, args river.JobArgs, queue string) error {
	ctx, cancel := context.WithTimeout(ctx, jobPatience)
	defer cancel()
	_, err := j.client.Insert(ctx, args, &river.InsertOpts{Queue: queue})
	return j.store.Note(err)
}

func (j *jobs) askToExpand(ctx context.Context, campaign push.ID) error {
	return j.insert(ctx, expandArgs{campaign}, campaignQueue)
}

func (j *jobs) askToConfirm(ctx context.Context, to push.Destination) error {
	return j.insert(ctx, confirmArgs{to.App, to.Provider}, confirmQueue)
}

// keepDispatching queues one dispatch job after another, until ctx ends.
func (j *jobs) keepDispatching(ctx context.Context) {
	for pause := (wake.Backoff{}); ctx.Err() == nil; {
		if j.insert(ctx, dispatchArgs{}, j.queue) != nil {
			wake.Sleep(ctx, pause.Next())
			continue
		}
		select {
		case <-j.started:
			pause = wake.Backoff{}
			wake.Sleep(ctx, dispatchSpan)
		case <-time.After(time.Second):
		case <-ctx.Done():
		}
	}
}

// debugHandler lowers River's lines to the debug level: it logs every failed
// statement of an outage, which the relay reports once.
type debugHandler struct{ next slog.Handler }

func (h debugHandler) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.next.Enabled(ctx, slog.LevelDebug)
}

func (h debugHandler) Handle(ctx context.Context, record slog.Record) error {
	record.Level = slog.LevelDebug
	return h.next.Handle(ctx, record)
}

func (h debugHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return debugHandler{h.next.WithAttrs(attrs)}
}

func (h debugHandler) WithGroup(name string) slog.Handler {
	return debugHandler{h.next.WithGroup(name)}
}
