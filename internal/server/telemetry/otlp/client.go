// Package otlp posts spans to a collector, as OTLP over HTTP with protobuf. It
// stands in for OpenTelemetry's otlptracehttp, which links all of gRPC into a
// binary.
package otlp

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"sync/atomic"
	"time"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"
)

const firstRetry = 250 * time.Millisecond

// Client is an otlptrace.Client.
type Client struct {
	url     string
	headers http.Header
	gzip    bool
	timeout time.Duration
	http    *http.Client
	logger  *slog.Logger
	failing atomic.Bool
}

// Start does nothing: the first upload dials.
func (c *Client) Start(context.Context) error { return nil }

// Stop drops the connections.
func (c *Client) Stop(context.Context) error {
	c.http.CloseIdleConnections()
	return nil
}

// UploadTraces sends one batch, or drops it. It logs the start and the end of an
// outage itself, since the SDK would log every batch.
func (c *Client) UploadTraces(ctx context.Context, spans []*tracepb.ResourceSpans) error {
	// On the wire this is an ExportTraceServiceRequest, whose package needs gRPC.
	body, err := proto.Marshal(&tracepb.TracesData{ResourceSpans: spans})
	if err != nil {
		return fmt.Errorf("encode spans: %w", err)
	}
	if c.gzip {
		var packed bytes.Buffer
		packer := gzip.NewWriter(&packed)
		_, err := packer.Write(body)
		if err = errors.Join(err, packer.Close()); err != nil {
			return fmt.Errorf("compress spans: %w", err)
		}
		body = packed.Bytes()
	}
	err = c.deliver(ctx, body)
	switch wasFailing := c.failing.Swap(err != nil); {
	case err != nil && !wasFailing:
		c.logger.Warn("traces: dropping spans until the collector takes them: check OTEL_EXPORTER_OTLP_ENDPOINT and its headers", "error", err)
	case err == nil && wasFailing:
		c.logger.Info("traces: the collector takes spans again")
	}
	return nil
}

// deliver retries for as long as the timeout allows.
func (c *Client) deliver(ctx context.Context, body []byte) error {
	if c.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, c.timeout)
		defer cancel()
	}
	for delay := firstRetry; ; delay *= 2 {
		wait, err := c.post(ctx, body, delay)
		if deadline, ok := ctx.Deadline(); wait == 0 || ok && time.Until(deadline) < wait {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(wait):
		}
	}
}

// post returns how long to wait before another try, or zero for no other.
func (c *Client) post(ctx context.Context, body []byte, delay time.Duration) (time.Duration, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url, bytes.NewReader(body))
	if err != nil {
		return 0, err
	}
	request.Header = c.headers.Clone()
	response, err := c.http.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err // Without the URL, which may hold a key.
	}
	if err != nil {
		return delay, err
	}
	defer response.Body.Close()
	_, _ = io.CopyN(io.Discard, response.Body, 64<<10) // So that the connection is used again.
	if response.StatusCode/100 == 2 {
		return 0, nil
	}
	err = fmt.Errorf("the collector answered %d", response.StatusCode)
	switch response.StatusCode {
	case http.StatusTooManyRequests, http.StatusBadGateway, http.StatusServiceUnavailable, http.StatusGatewayTimeout:
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 16)
		return max(delay, time.Duration(seconds)*time.Second), err
	}
	return 0, err
}
