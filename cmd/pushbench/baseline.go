package main

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"github.com/sideshow/apns2"
	"github.com/sideshow/apns2/token"
	"golang.org/x/net/http2"
	"golang.org/x/sync/errgroup"

	"github.com/pushrelay/pushrelay/apns/apnstest"
)

const (
	baselineID         = "baseline"
	baselineGoroutines = 500
	// baselinePushes is enough for a steady rate, and leaves the run's time to the other cases.
	baselinePushes = 100_000
)

func baselineTrial(s sizes) trial {
	pushes := min(s.rows, baselinePushes)
	return trial{id: baselineID, label: "apns2 library, no database", reference: true, noRelay: true,
		measure: func(ctx context.Context, r *rig) (figures, error) { return baseline(ctx, r, pushes) }}
}

// baseline sends one payload to many devices, with the apns2 library and no database.
func baseline(ctx context.Context, r *rig, pushes int) (figures, error) {
	key := r.credentials.key
	client := apns2.NewTokenClient(&token.Token{AuthKey: key.Private, KeyID: key.ID, TeamID: key.TeamID})
	client.Host = r.sink.APNs
	transport, ok := client.HTTPClient.Transport.(*http2.Transport) //nolint:staticcheck // It is the library's choice.
	if !ok {
		return nil, errors.New("apns2 has changed its transport")
	}
	transport.TLSClientConfig = &tls.Config{RootCAs: r.credentials.roots} //nolint:staticcheck // As above.
	defer client.CloseIdleConnections()

	sender, sink := os.Getpid(), r.sink.cmd.Process.Pid
	senderBefore, sinkBefore := processStat(sender).cpu, processStat(sink).cpu
	payload := fmt.Appendf(nil, apnsPayload, "0000000")
	var next atomic.Int64
	var senders errgroup.Group
	for range baselineGoroutines {
		senders.Go(func() error {
			for n := next.Add(1) - 1; n < int64(pushes) && ctx.Err() == nil; n = next.Add(1) - 1 {
				response, err := client.Push(&apns2.Notification{DeviceToken: fmt.Sprintf("%064d", n), Topic: apnstest.BundleID, Payload: payload})
				if err != nil {
					return err
				}
				if !response.Sent() {
					return fmt.Errorf("the sink answered %d", response.StatusCode)
				}
			}
			return ctx.Err()
		})
	}
	if err := senders.Wait(); err != nil {
		return nil, fmt.Errorf("send with apns2: %w", err)
	}
	tally, err := r.sink.await(ctx, pushes)
	if err != nil {
		return nil, err
	}
	took := tally.Last.Sub(tally.First).Seconds()
	f := figures{pushRate: float64(pushes) / took, seconds: took}
	if used := processStat(sender).cpu - senderBefore; used > 0 {
		f[senderCPU], f[sinkCPU] = perPush(used, pushes), perPush(processStat(sink).cpu-sinkBefore, pushes)
	}
	return f, r.sink.verify(ctx, each(pushes, 1), 0)
}
