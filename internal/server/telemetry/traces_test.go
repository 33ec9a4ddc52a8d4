package telemetry

import (
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	collectorpb "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/pushrelay/pushrelay/outbox"
	"github.com/pushrelay/pushrelay/outbox/relay"
)

const (
	appTrace = "0123456789abcdef0123456789abcdef"
	appSpan  = "00000000000000ab"
)

// export returns what a collector has after one outcome and a shutdown.
func export(t *testing.T, outcome relay.Outcome) (spans map[string]*tracepb.Span, service string) {
	t.Helper()
	var mu sync.Mutex
	spans = make(map[string]*tracepb.Span)
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		var request collectorpb.ExportTraceServiceRequest
		if err := proto.Unmarshal(body, &request); err != nil || r.URL.Path != "/v1/traces" {
			t.Errorf("%s: %v", r.URL, err)
		}
		mu.Lock()
		defer mu.Unlock()
		for _, resource := range request.ResourceSpans {
			service = attributeOf(resource.Resource.Attributes, "service.name")
			for _, span := range resource.ScopeSpans[0].Spans {
				spans[span.Name] = span
			}
		}
	}))
	defer collector.Close()
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", collector.URL)
	telemetry := start(t, Config{})
	telemetry.Observe(outcome)
	if err := telemetry.Shutdown(t.Context()); err != nil {
		t.Fatal(err)
	}
	return spans, service
}

func attributeOf(attributes []*commonpb.KeyValue, key string) string {
	for _, attribute := range attributes {
		if attribute.Key == key {
			return attribute.Value.GetStringValue()
		}
	}
	return ""
}

func TestASendJoinsTheAppsTrace(t *testing.T) {
	outcome := delivered()
	outcome.Traceparent = "00-" + appTrace + "-" + appSpan + "-01"
	spans, service := export(t, outcome)
	push, send := spans["push"], spans["send apns"]
	if push == nil || send == nil || service != "pushrelay" {
		t.Fatalf("service %q, spans %v", service, spans)
	}
	if hex.EncodeToString(push.TraceId) != appTrace || hex.EncodeToString(push.ParentSpanId) != appSpan ||
		string(send.ParentSpanId) != string(push.SpanId) {
		t.Errorf("wrong parents: %v", spans)
	}
	after := func(nanos uint64) time.Duration { return time.Unix(0, int64(nanos)).Sub(due) }
	got := [4]time.Duration{after(push.StartTimeUnixNano), after(send.StartTimeUnixNano), after(send.EndTimeUnixNano), after(push.EndTimeUnixNano)}
	if want := [4]time.Duration{0, 2 * time.Second, 2250 * time.Millisecond, 2250 * time.Millisecond}; got != want {
		t.Errorf("times %v, want %v", got, want)
	}
	if attributeOf(push.Attributes, "messaging.message.id") != "row-1" || push.Status.GetCode() != tracepb.Status_STATUS_CODE_UNSET {
		t.Errorf("span %v", push)
	}
}

func TestAnUnsentFailureWithAJunkTraceparent(t *testing.T) {
	t.Setenv("OTEL_SERVICE_NAME", "notifications")
	spans, service := export(t, relay.Outcome{Status: outbox.StatusFailed, Code: outbox.CodeExpired, Traceparent: "00-junk\xff"})
	push := spans["push"]
	if len(spans) != 1 || service != "notifications" || len(push.ParentSpanId) != 0 ||
		push.Status.GetCode() != tracepb.Status_STATUS_CODE_ERROR || attributeOf(push.Attributes, "pushrelay.code") != "expired" {
		t.Errorf("service %q, spans %v", service, spans)
	}
}

func TestAnUnsampledTraceStaysUnsampled(t *testing.T) {
	outcome := delivered()
	outcome.Traceparent = "00-" + appTrace + "-" + appSpan + "-00"
	if spans, _ := export(t, outcome); len(spans) != 0 {
		t.Errorf("spans %v", spans)
	}
}

func TestTracingIsOffByDefault(t *testing.T) {
	if telemetry := start(t, Config{}); telemetry.tracer != nil || telemetry.Shutdown(t.Context()) != nil {
		t.Error("tracing is on")
	}
}

func TestNewRefusesGRPC(t *testing.T) {
	t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", "http://127.0.0.1:4317")
	t.Setenv("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc")
	if _, err := New(Config{Pool: silentDatabase(t)}); err == nil || !strings.Contains(err.Error(), "http/protobuf") {
		t.Errorf("error %v", err)
	}
}
