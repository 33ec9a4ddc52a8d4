// Package relayproc runs the pushrelay binary as a process of its own, for the
// benchmark and the crash tests.
package relayproc

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
)

// Build compiles the checkout's pushrelay into dir, and returns its path.
func Build(ctx context.Context, dir string, tags ...string) (string, error) {
	binary := filepath.Join(dir, "pushrelay")
	build := exec.CommandContext(ctx, "go", "build", "-buildvcs=false", "-tags", strings.Join(tags, ","), "-o", binary,
		"github.com/pushrelay/pushrelay/cmd/pushrelay")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build pushrelay, which needs Go and a checkout: %w: %s", err, output)
	}
	return binary, nil
}

// Process is a running `pushrelay serve`.
type Process struct {
	cmd    *exec.Cmd
	exited chan struct{}
	err    error

	mu     sync.Mutex
	log    bytes.Buffer
	logged chan struct{}
}

// Start runs a relay with these variables, and none of the caller's settings.
func Start(binary string, settings ...string) (*Process, error) {
	p := &Process{cmd: exec.Command(binary, "serve"), exited: make(chan struct{}), logged: make(chan struct{})}
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "PUSH_") || strings.HasPrefix(variable, "DATABASE_URL=") || strings.HasPrefix(variable, "OTEL_")
	})
	p.cmd.Env = slices.Concat(inherited, []string{"PUSH_HTTP_ADDR=off"}, settings)
	p.cmd.Stdout, p.cmd.Stderr = logWriter{p}, logWriter{p}
	if err := p.cmd.Start(); err != nil {
		return nil, fmt.Errorf("start a relay: %w", err)
	}
	go func() {
		p.err = p.cmd.Wait()
		close(p.exited)
	}()
	return p, nil
}

type logWriter struct{ *Process }

func (w logWriter) Write(text []byte) (int, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	close(w.logged)
	w.logged = make(chan struct{})
	return w.log.Write(text)
}

// Log returns all that the relay has written.
func (p *Process) Log() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.log.String()
}

// AwaitLog waits until the log has text in it.
func (p *Process) AwaitLog(ctx context.Context, text string) error {
	for {
		p.mu.Lock()
		found, logged := strings.Contains(p.log.String(), text), p.logged
		p.mu.Unlock()
		if found {
			return nil
		}
		select {
		case <-logged:
			continue
		case <-p.exited:
		case <-ctx.Done():
		}
		if log := p.Log(); !strings.Contains(log, text) {
			return fmt.Errorf("the relay never logged %q:\n%s", text, log)
		}
	}
}

// Pid returns the process id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Signal sends a signal, and does not wait.
func (p *Process) Signal(signal os.Signal) error { return p.cmd.Process.Signal(signal) }

// Stop sends SIGTERM, and waits.
func (p *Process) Stop() error {
	_ = p.Signal(syscall.SIGTERM) // If it has exited already, its status tells.
	return p.Wait()
}

// Wait fails unless the relay exits with status 0.
func (p *Process) Wait() error {
	<-p.exited
	if p.err != nil {
		return fmt.Errorf("the relay ended with %w:\n%s", p.err, p.Log())
	}
	return nil
}

// Kill ends the relay as a crash does. It may be called again.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It fails only if the process is gone.
	<-p.exited
}
