package telemetry

import (
	"context"
	"fmt"
	"strings"
	"time"

	"go.opentelemetry.io/otel"
	"go.opentelemetry.io/otel/attribute"
	otelcodes "go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/trace"

	"github.com/pushrelay/pushrelay/internal/server/telemetry/otlp"
	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

// tracer writes spans after the fact, so the way of a row knows nothing of tracing.
type tracer struct {
	provider *sdktrace.TracerProvider
	tracer   trace.Tracer
}

// newTracer returns nil if the environment does not ask for traces.
func newTracer(cfg Config) (*tracer, error) {
	client, err := otlp.FromEnvironment(cfg.Logger)
	if client == nil {
		return nil, err
	}
	// The SDK reports its other bad variables only to this handler, whose default
	// would write plain text between the lines of a JSON log.
	otel.SetErrorHandler(otel.ErrorHandlerFunc(func(err error) { cfg.Logger.Warn("traces: OpenTelemetry", "error", err) }))

	ctx := context.Background()
	service, err := resource.New(ctx, resource.WithTelemetrySDK(),
		resource.WithAttributes(attribute.String("service.name", "pushrelay"), attribute.String("service.version", cfg.Version)),
		resource.WithFromEnv())
	if err != nil {
		return nil, fmt.Errorf("OTEL_RESOURCE_ATTRIBUTES: write it as key=value,key=value: %w", err)
	}
	exporter, err := otlptrace.New(ctx, client)
	if err != nil {
		return nil, fmt.Errorf("start the trace exporter: %w", err)
	}
	provider := sdktrace.NewTracerProvider(sdktrace.WithResource(service), sdktrace.WithBatcher(exporter))
	return &tracer{provider, provider.Tracer("github.com/pushrelay/pushrelay")}, nil
}

// record writes a span from due to result and, inside it, one for the send.
func (t *tracer) record(o *relay.Outcome) {
	ctx := context.Background()
	if o.Traceparent != "" {
		// One that is malformed is ignored, and the span starts a trace of its own.
		ctx = propagation.TraceContext{}.Extract(ctx, propagation.MapCarrier{"traceparent": strings.TrimSpace(o.Traceparent)})
	}
	sent := !o.SentAt.IsZero()
	acted, end := o.SentAt, o.SentAt.Add(o.Latency)
	if !sent {
		acted = time.Now()
		end = acted
	}
	start := o.Due
	if start.IsZero() || start.After(acted) {
		start = acted
	}

	ctx, push := t.tracer.Start(ctx, "push", trace.WithSpanKind(trace.SpanKindConsumer), trace.WithTimestamp(start))
	defer push.End(trace.WithTimestamp(end))
	if !push.IsRecording() {
		return
	}
	provider := string(oneOf(providers, o.Provider))
	push.SetAttributes(
		attribute.String("messaging.system", "pushrelay"),
		attribute.String("messaging.message.id", o.ID),
		attribute.String("pushrelay.app", appLabel(o.App)),
		attribute.String("pushrelay.provider", provider),
		attribute.String("pushrelay.status", string(o.Status)))
	markResult(push, o)
	if sent {
		_, send := t.tracer.Start(ctx, "send "+provider, trace.WithSpanKind(trace.SpanKindClient), trace.WithTimestamp(o.SentAt))
		markResult(send, o)
		send.End(trace.WithTimestamp(end))
	}
}

func markResult(span trace.Span, o *relay.Outcome) {
	code := string(oneOf(codes, o.Code))
	if code != "" {
		span.SetAttributes(attribute.String("pushrelay.code", code))
	}
	if o.Status == outbox.StatusFailed || o.Status == outbox.StatusRetrying {
		span.SetStatus(otelcodes.Error, code)
	}
}

func (t *tracer) shutdown(ctx context.Context) error {
	if err := t.provider.Shutdown(ctx); err != nil {
		return fmt.Errorf("flush the traces: %w", err)
	}
	return nil
}
