package main

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/rpc"
	"os"
	"os/exec"
	"time"
)

// sinkRole is the argument that makes this program a sink. It is steered by
// net/rpc over its standard streams, which is why these types are exported.
const sinkRole = "internal-sink"

// SinkConfig says what a sink stands for.
type SinkConfig struct {
	CertPEM, KeyPEM []byte
	Delay           time.Duration
	// DeadPercent of the devices are answered as unregistered.
	DeadPercent int
	// ByPayload counts pushes by their payload's number, and not by their device's.
	ByPayload bool
	// Texts, if set, has what the body for device n must contain, at n modulo their number.
	Texts []string
}

// Endpoints are a sink's URLs.
type Endpoints struct{ APNs, FCM string }

// Listen starts the sink.
func (s *sink) Listen(cfg SinkConfig, urls *Endpoints) error {
	certificate, err := tls.X509KeyPair(cfg.CertPEM, cfg.KeyPEM)
	if err != nil {
		return err
	}
	s.SinkConfig = cfg
	apns, fcm := providers()
	for url, as := range map[*string]provider{&urls.APNs: apns, &urls.FCM: fcm} {
		listener, err := tls.Listen("tcp", "127.0.0.1:0", &tls.Config{Certificates: []tls.Certificate{certificate}, NextProtos: []string{"h2"}})
		if err != nil {
			return err
		}
		*url = "https://" + listener.Addr().String()
		go s.accept(listener, as)
	}
	return nil
}

type pipes struct {
	io.Reader
	io.WriteCloser
}

// exitOnEOF ends the sink with its parent, even in the middle of a call.
type exitOnEOF struct{ io.Reader }

func (r exitOnEOF) Read(p []byte) (int, error) {
	n, err := r.Reader.Read(p)
	if err != nil {
		os.Exit(0)
	}
	return n, nil
}

func serveSink() {
	s := &sink{arrivals: arrivals{timedAt: map[int]time.Time{}}}
	s.changed.L = &s.mu
	if err := rpc.RegisterName("Sink", s); err != nil {
		panic(err)
	}
	rpc.ServeConn(pipes{exitOnEOF{os.Stdin}, os.Stdout})
}

// sinkProcess is the parent's end of a sink.
type sinkProcess struct {
	cmd    *exec.Cmd
	client *rpc.Client
	Endpoints
}

func startSink(ctx context.Context, c *credentials, cfg SinkConfig) (*sinkProcess, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	s := &sinkProcess{cmd: exec.Command(self, sinkRole)}
	s.cmd.Stderr = os.Stderr
	in, err := s.cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	out, err := s.cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := s.cmd.Start(); err != nil {
		return nil, fmt.Errorf("start the sink: %w", err)
	}
	s.client = rpc.NewClient(pipes{out, in})
	cfg.CertPEM, cfg.KeyPEM = c.certPEM, c.keyPEM
	if s.Endpoints, err = call[Endpoints](ctx, s, "Listen", cfg); err != nil {
		s.close()
		return nil, err
	}
	return s, nil
}

func call[Reply, Args any](ctx context.Context, s *sinkProcess, method string, args Args) (Reply, error) {
	var reply, none Reply
	select {
	case done := <-s.client.Go("Sink."+method, args, &reply, nil).Done:
		return reply, done.Error
	case <-ctx.Done():
		return none, fmt.Errorf("wait for the sink: %w", ctx.Err())
	}
}

func (s *sinkProcess) await(ctx context.Context, pushes int) (Tally, error) {
	return call[Tally](ctx, s, "Await", pushes)
}

// verify fails unless each number has come as often as wanted, each of the timed rows once, and nothing else.
func (s *sinkProcess) verify(ctx context.Context, want []uint8, timed int) error {
	_, err := call[bool](ctx, s, "Verify", Expected{want, timed})
	return err
}

func (s *sinkProcess) close() {
	_ = s.client.Close()
	_ = s.cmd.Wait() // It has nothing more to say.
}
